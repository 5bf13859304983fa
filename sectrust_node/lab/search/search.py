"""Searches a space of attacks, shortlists the best, and measures those on fresh seeds.

The best of many noisy runs owes much to luck, so only the last stage's figures are reported.
"""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from random import Random
from statistics import fmean
from typing import NamedTuple

from sectrust_node.common.data import Data
from sectrust_node.common.errors import SectrustError
from sectrust_node.common.machine import core_count
from sectrust_node.lab.runner import Runner
from sectrust_node.lab.search.samplers import RandomSampler, best_sampler, mutated
from sectrust_node.lab.search.space import Attack, Space
from sectrust_node.lab.simulator import Simulation
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.schema import Scenario

BASELINE = "alone"
BATCH = 8  # trials that are proposed together, so that they can run at once
PARENTS = 8  # leading attacks whose neighbours are tried
MUTATIONS = 50  # drawn in search of a new attack; many change nothing
TRIALS_PER_PLACE = 10  # on the shortlist
RECHECKS = 2, 3  # further seeds for the whole shortlist, and then for its better half
PER_FAMILY = 3  # places on the shortlist for one mix of behaviours, while others want them
LEAST_SEEDS = 3  # that confirm a find, even when time is up
SEEDS_APART = 1000  # a search with seed N confirms from seed 1000 N + 1 up
SEARCH_SEEDS = range(10**10, 2 * 10**10)  # none of which ever confirms

# A harmless attack ties with the baseline, which beats most real ones. It is marked down by up to
# this much, or the search would settle there.
HARMLESS = 0.04


class Goal(NamedTuple):
    """The figure of the summary to minimise. If `paired`, the baseline's is taken from it."""

    measure: str
    paired: bool


GOALS = {
    "below-alone": Goal("success_rate", True),
    "success": Goal("success_rate", False),
    "harm": Goal("victim_load", False),
}


class Result(NamedTuple):
    """The goal's figure on one seed, for the model and, if it was run, for the baseline."""

    model: float
    alone: float | None


class RunError(SectrustError):
    """A user's model or behaviour raised an exception in this scenario."""

    def __init__(self, problem: str, scenario: Scenario) -> None:
        super().__init__(problem, scenario)  # both, so that it can leave a worker
        self.problem, self.scenario = problem, scenario


@dataclass
class Find:
    """An attack, and its results on the seeds from `seed` up. `fresh` ones did not select it."""

    attack: Attack
    seed: int
    choices: Data = field(default_factory=dict)  # that drew it
    fresh: bool = False
    results: list[Result] = field(default_factory=list)


@dataclass(frozen=True)
class Budget:
    """Seconds for all three stages, or else a number of trials, which makes a search repeatable."""

    time_s: float = 300.0
    trials: int | None = None
    finds: int = 3
    seeds: int = 8  # that confirm each

    def places(self, trials: int) -> int:
        return max(self.finds, trials // TRIALS_PER_PLACE)

    def checks(self, trials: int) -> int:
        """Return about how many results the two later stages need, after this many trials."""
        places = self.places(trials)
        better = max(self.finds, places // 2)
        return places * RECHECKS[0] + better * RECHECKS[1] + self.finds * self.seeds


class Search:
    """Call `run`. If that is interrupted, `finds` still gives the best so far."""

    def __init__(self, model: str, space: Space, goal: Goal, budget: Budget, seed: int = 1) -> None:
        space.scenario(Attack((), space.peers, 0.0), model, seed)  # refuses a mistake in the model
        if goal.measure == "victim_load":
            space = space.with_victims()
        self.model, self.space, self.goal, self.budget, self.seed = model, space, goal, budget, seed
        self.sampler = best_sampler(seed)
        self.tried: list[Find] = []
        self._leaders: list[Find] = []
        self._confirmed: list[Find] = []
        self._results = 0
        self._rng = Random(seed)

    def run(self, runner: Runner) -> None:
        budget, self._started_at = self.budget, time.monotonic()
        if budget.trials:
            display = runner.progress(budget.trials + budget.checks(budget.trials), "attack run")
        else:
            display = runner.progress(max(1, round(budget.time_s)), "second")
        with display as self._update, runner.map() as self._map:
            self._explore(BATCH if budget.trials else max(BATCH, runner.jobs or core_count()))
            self._shortlist()
            self._confirm()

    def finds(self) -> list[Find]:
        """Return the attacks that do the most harm, the worst first."""
        if self._confirmed and all(find.results for find in self._confirmed):
            return sorted(self._confirmed, key=self._figure)
        return self._best(self._leaders or self.tried, self.budget.finds, per_family=1)

    def _explore(self, batch: int) -> None:
        proposals = self._proposals()
        while True:
            trials = [self.sampler.ask(fixed) for fixed in islice(proposals, batch)]
            finds = [
                Find(self.space.draw(trial), self._rng.choice(SEARCH_SEEDS), trial.choices)
                for trial in trials
            ]
            for trial, find in zip(trials, self._measure(finds), strict=True):
                trial.tell(self._score(find))
                self.tried.append(find)
                best = min(self.tried, key=self._score)
                self._show(f"{len(self.tried)} tried; {self._figure(best):.3f} by {best.attack}")
                if self._has_explored():
                    return

    def _proposals(self) -> Iterator[Data]:
        """Yield the choices that are fixed in each trial. The sampler makes the rest.

        With a few hundred noisy trials, the sampler alone seldom hits a narrow weakness, as it
        changes every choice at once. So every other trial changes one thing in a leading attack.
        """
        yield from self.space.starting_points()
        while True:
            yield {}
            if self.tried:
                yield self._neighbour()

    def _neighbour(self) -> Data:
        rng, known = self._rng, {find.attack for find in self.tried}
        leaders = self._best(self.tried, PARENTS, per_family=1)
        [parent] = rng.choices(leaders, [1 / rank for rank in range(1, len(leaders) + 1)])
        for _ in range(MUTATIONS):
            trial = RandomSampler(rng.getrandbits(32)).ask(mutated(parent.choices, rng))
            if self.space.draw(trial) not in known:
                return trial.choices
        return {}

    def _has_explored(self) -> bool:
        budget, trials, spent_s = self.budget, len(self.tried), self._spent_s()
        if budget.trials:
            return trials >= budget.trials
        checks_s = budget.checks(trials) * spent_s / trials
        return spent_s + min(checks_s, budget.time_s / 2) >= budget.time_s

    def _shortlist(self) -> None:
        places, self._leaders = self.budget.places(len(self.tried)), self.tried
        for seeds in RECHECKS:
            self._leaders = self._best(self._leaders, places, PER_FAMILY)
            if len(self._leaders) > self.budget.finds:
                for _ in self._measure(self._leaders, seeds):
                    self._show(f"trying the best {len(self._leaders)} again")
                    if self._is_late():
                        return
            places = max(self.budget.finds, places // 2)

    def _confirm(self) -> None:
        seed = SEEDS_APART * self.seed + 1
        self._confirmed = finds = [Find(find.attack, seed, fresh=True) for find in self.finds()]
        for find in self._measure(finds, self.budget.seeds):
            self._show(f"confirming the best {len(finds)} on fresh seeds")
            if find is finds[-1] and len(find.results) >= LEAST_SEEDS and self._is_late():
                return

    def _measure(self, finds: Sequence[Find], seeds: int = 1) -> Iterator[Find]:
        """Run each find on its next seeds, and yield it as each result is added."""
        turns = [(x, x.seed + len(x.results) + step) for step in range(seeds) for x in finds]
        models = [self.model, BASELINE] if self.goal.paired or finds[0].fresh else [self.model]
        scenarios = [
            self.space.scenario(find.attack, model, seed)
            for find, seed in turns
            for model in models
        ]
        summaries = self._map(_simulate, scenarios)
        for find, _ in turns:
            # Where an attack singles nobody out, there is no victims' load: nobody has lost any.
            figures = [next(summaries)[self.goal.measure] for _ in models]
            mine, *alone = (1.0 if figure is None else figure for figure in figures)
            find.results.append(Result(mine, alone[0] if alone else None))
            self._results += 1
            yield find

    def _figure(self, find: Find) -> float:
        paired = self.goal.paired
        return fmean(mine - (alone or 0.0) if paired else mine for mine, alone in find.results)

    def _score(self, find: Find) -> float:
        if not self.goal.paired:
            return self._figure(find)
        harm = 1 - find.attack.failure_rate - fmean(result.model for result in find.results)
        return self._figure(find) + min(HARMLESS, max(0.0, HARMLESS - harm))

    def _best(self, finds: Sequence[Find], count: int, per_family: int) -> list[Find]:
        """Return the best distinct attacks. A family exceeds its places only to fill the list."""
        distinct: dict[Attack, Find] = {}
        for find in sorted(finds, key=self._score):
            distinct.setdefault(find.attack, find)
        seen: Counter[frozenset[str]] = Counter()
        first: list[Find] = []
        spare: list[Find] = []
        for attack, find in distinct.items():
            seen[attack.family] += 1
            (first if seen[attack.family] <= per_family else spare).append(find)
        return sorted((first + spare)[:count], key=self._score)

    def _spent_s(self) -> float:
        return time.monotonic() - self._started_at

    def _is_late(self) -> bool:
        return not self.budget.trials and self._spent_s() >= self.budget.time_s

    def _show(self, note: str) -> None:
        budget = self.budget
        done = self._results if budget.trials else int(min(self._spent_s(), budget.time_s))
        self._update(done, note)


def _simulate(scenario: Scenario) -> Data:
    try:
        summary = summarise(Simulation(scenario).run())
    except Exception as error:  # a user's class may raise anything
        raise RunError(f"{type(error).__name__}: {error}", scenario) from None
    return {goal.measure: summary[goal.measure] for goal in GOALS.values()}
