"""The Balancer's rule: the provider of least expected cost, and now and then a trial of another.

docs/guides/balancing.md explains it. Times are compared with observed times, so that the same
constants serve from milliseconds to minutes.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Sequence
from itertools import filterfalse
from random import Random
from typing import Literal, NamedTuple

from sectrust_node.trust.assessment import TRUST_POWER, Assessments
from sectrust_node.trust.choice import ACCEPTABLE, Policy
from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.observations import LEAST_S, Observed
from sectrust_node.trust.warning_checks import WarningChecks

MAX_PROVIDERS = 4096  # observed in one context; the least recently picked make way
MAX_OPEN = 8192  # unfinished picks that count as load in one context; the oldest make way
REGULARS = 8  # the latest providers of a good answer, which a Node always considers

# Cost
SPEED_FLOOR = 0.25  # of the usual latency, added to every wait, so that speed cannot buy trust
STRIKE_COST = 1.0  # each strike adds this share to the cost
USUAL_SAMPLES = 50.0  # the usual latency is a mean over about this many good answers
NOISE_SAMPLES = 20.0, 200.0  # least and most answers behind the favourites' share of bad ones
NOISE_DISCOUNT = 0.5  # of the power of trust, where bad answers are common and so scores jumpy
TELLING_NOISE = 0.01  # at that share, a bad answer is worth half a strike

# Trials
FIRST_TRIALS, MOST_TRIALS = 2.0, 4.0  # in hand at the start, and at most
EARLY_SHARE, LEAST_SHARE = 0.7, 0.02  # each pick earns EARLY_SHARE / √picks of a trial, or this
OPTIMISM = 0.3  # times √ln picks: by how many deviations a latency may be better than it seemed
SAMPLE_DEVIATION, POPULATION_DEVIATION = 1.0, 2.5  # of the logarithm of a latency
WRONG_TRIAL = 1.0  # the trials that a bad answer to a trial forfeits
WARY_PICKS = 400.0  # after a rest, in which only a far faster provider gets a second chance
LESSER_SHARE = 0.25  # of the trials, for newcomers or for the rest, so that neither is starved
SLOWER = 1.1  # times the wait at the best provider; a smaller difference may be jitter

Motive = Literal[
    "best", "silent", "suspect", "trial", "probe", "check", "dispute", "explore", "spread"
]
_TIERS: tuple[Motive, ...] = "best", "silent", "suspect"  # any of one comes before all of the next

_Hope = tuple[float, float, str, Observed]  # the least cost hoped for, a tie-breaker, and whose
_UNSEEN = Observed()  # stands for every provider without a row, and is never changed


class Selection(NamedTuple):
    subject: str
    motive: Motive
    cost: float = math.inf  # what another must hope to beat, to be worth a trial
    # Expected of the best candidate. A trial that matches both was free.
    wait_s: float = 0.0
    quality: float = 1.0


class Picker:
    """The observations and the trial budget of one context.

    `is_silent` names the providers that are known by other means not to answer just now.
    """

    def __init__(self, ledger: Ledger, rng: Random, is_silent: Callable[[str], bool]) -> None:
        self.ledger, self.assessments = ledger, Assessments(ledger)
        self.observed: OrderedDict[str, Observed] = OrderedDict()  # least recently picked first
        self.regulars: dict[str, None] = {}
        self.picks = 0
        self.usual_s = 0.0
        self._surprise = 1.0  # how much one bad answer says, at that share
        self._noise = 0.0  # the share of bad answers from favourites
        self._erring: set[str] = set()  # the first two favourites to give one
        self._rng, self._is_silent, self._trials = rng, is_silent, FIRST_TRIALS
        self._checks = WarningChecks(ledger, self.assessments, rng)
        self._open: OrderedDict[int, Observed] = OrderedDict()  # by the pick's number
        self._answers = self._first_answers = 0
        self._untried_s = LEAST_S  # the geometric mean of the providers' first latencies

    # Choosing

    def select(self, candidates: Collection[str], policy: Policy, now: float) -> Selection:
        """Choose among candidates that are not banned. Raises NoChoiceError."""
        self.picks += 1
        earned = max(LEAST_SHARE, EARLY_SHARE / math.sqrt(self.picks))
        self._trials = min(MOST_TRIALS, self._trials + earned)
        self.assessments.refresh(self.picks, now)
        best = self._best(candidates, policy, now)
        if policy.explore and self._rng.random() < policy.explore:
            for subject in self._acceptable(candidates, policy):
                if self.ledger.is_newcomer(subject):
                    return Selection(subject, "explore")
        if accused := self._accused(candidates, policy):
            return Selection(
                accused, "dispute" if self._checks.begin(accused, self.picks) else "check"
            )
        known = self.observed.get(best.subject, _UNSEEN).tried  # or picking it is trial enough
        if known and self._trials >= 1 and (trial := self._trial(candidates, best, policy, now)):
            self._trials -= 1
            return trial
        if policy.spread and best.motive == "best":
            return self._spread(self._acceptable(candidates, policy), policy.spread)
        return best

    def _best(self, candidates: Collection[str], policy: Policy, now: float) -> Selection:
        usual_s, observed, random = self.usual_s, self.observed, self._rng.random
        floor_s, entries = SPEED_FLOOR * usual_s, []
        for subject in candidates:
            row = observed.get(subject, _UNSEEN)
            wait_s = row.wait_s(row.latency_s or self._untried_s, usual_s, now)
            bound = (wait_s + floor_s) * (1 + STRIKE_COST * row.strikes)
            entries.append((bound, random(), subject, wait_s, row))
        best, least = None, (len(_TIERS), math.inf)
        for bound, _, subject, wait_s, row in sorted(entries):
            if (0, bound) >= least:  # no risk is under 1, so the rest need no score
                break
            trust, risk, suspect, _ = self.assessments[subject]
            risk **= 1 - NOISE_DISCOUNT * (1 - self._surprise)
            tier = 2 if suspect else 1 if row.is_down(now) or self._is_silent(subject) else 0
            if (tier, bound * risk) < least and policy.accepts(self.ledger, subject, trust):
                least = tier, bound * risk
                cost = math.inf if tier else bound * risk
                best = Selection(subject, _TIERS[tier], cost, wait_s, row.quality)
        if best is None:
            trusts = [(subject, self.assessments[subject].trust) for subject in candidates]
            raise policy.nobody(self.ledger, trusts)
        return best

    def _accused(self, candidates: Collection[str], policy: Policy) -> str | None:
        """Return an untried candidate whose bad reputation is due to be checked, if any."""
        untried = filterfalse(self.observed.__contains__, candidates)
        for subject in self._checks.due(untried, self.picks):
            trust = self.assessments[subject].trust
            if policy.accepts(self.ledger, subject, trust) and not self._is_silent(subject):
                return subject
        return None

    def _trial(
        self, candidates: Collection[str], best: Selection, policy: Policy, now: float
    ) -> Selection | None:
        """Return the candidate with the best hope of beating `best`, if any has one."""
        floor_s, picks, hopes = SPEED_FLOOR * self.usual_s, self.picks, []
        optimism = OPTIMISM * math.sqrt(math.log(picks + 1))
        untried_s = self._untried_s * math.exp(-optimism * POPULATION_DEVIATION)
        for subject in candidates:
            row = self.observed.get(subject, _UNSEEN)
            if row.bad and self.ledger.is_newcomer(subject):  # the engine was told to forget it
                row.pardon()
            if row.open or now < row.paused_until or picks < row.rests_until_pick:
                continue
            hope_s = untried_s * (1 + row.failures)
            if row.samples:
                deviation = SAMPLE_DEVIATION / math.sqrt(row.confidence(picks))
                hope_s = row.latency_s * math.exp(-optimism * min(POPULATION_DEVIATION, deviation))
            hope = (hope_s + floor_s) / row.quality**TRUST_POWER
            if row.bad_run and picks < row.rests_until_pick + WARY_PICKS:
                hope *= 1 + STRIKE_COST * row.strikes
            if hope < best.cost and subject != best.subject:
                hopes.append((hope, self._rng.random(), subject, row))
        if (found := self._by_turns(hopes, best, policy)) is None:
            return None
        motive: Motive = "probe" if self.observed.get(found, _UNSEEN).failures else "trial"
        if self.assessments[found].suspect:  # its trials are never free
            return Selection(found, motive)
        return best._replace(subject=found, motive=motive)

    def _by_turns(self, hopes: list[_Hope], best: Selection, policy: Policy) -> str | None:
        """Newcomers get a share of the trials: the greater one, if all the others are slow."""
        known = [hope for hope in hopes if hope[-1].samples]
        new = [hope for hope in hopes if not hope[-1].samples]
        all_slow = all(row.latency_s > SLOWER * best.wait_s for *_, row in known)
        lesser, greater = (known, new) if all_slow else (new, [])  # with [], nobody is first
        first = lesser if self._rng.random() < LESSER_SHARE else greater
        return self._most_hopeful(first, policy) or self._most_hopeful(hopes, policy)

    def _most_hopeful(self, hopes: list[_Hope], policy: Policy) -> str | None:
        found, least = None, math.inf
        for hope, _, subject, row in sorted(hopes):
            if hope >= least:
                break
            trust, risk, suspect, warned = self.assessments[subject]
            if suspect and (not row.tried or (row.strikes and warned)):
                continue
            # Among those that have never served well, the recommended come first.
            hope *= 1 if row.samples else risk
            welcome = policy.accepts(self.ledger, subject, trust) and not self._is_silent(subject)
            if hope < least and welcome:
                found, least = subject, hope
        return found

    def _acceptable(self, candidates: Collection[str], policy: Policy) -> list[str]:
        """Return, in random order, the candidates that are up and trusted enough."""
        subjects = [
            subject
            for subject in candidates
            if not (self.observed.get(subject, _UNSEEN).failures or self._is_silent(subject))
            and policy.accepts(self.ledger, subject, self.assessments[subject].trust)
        ]
        self._rng.shuffle(subjects)
        return subjects

    def _spread(self, shuffled: Sequence[str], spread: float) -> Selection:
        trusts = {subject: self.assessments[subject].trust for subject in shuffled}
        enough = max(trusts.values()) * (1 - spread)
        return Selection(next(x for x, trust in trusts.items() if trust >= enough), "spread")

    # Learning

    def begin(self, subject: str, now: float) -> Observed:
        """Count the latest pick as load on its provider, and return the provider's row."""
        if row := self.observed.get(subject):
            self.observed.move_to_end(subject)
        else:
            row = self.observed[subject] = Observed()
            if len(self.observed) > MAX_PROVIDERS:
                self.observed.popitem(last=False)
        row.open[self.picks], self._open[self.picks] = now, row
        if len(self._open) > MAX_OPEN:
            self.end(next(iter(self._open)))
        return row

    def end(self, number: int) -> None:
        if row := self._open.pop(number, None):
            row.open.pop(number, None)

    def expected_s(self, row: Observed, now: float) -> float:
        """Return how long a provider should take. It is 0 before any provider has answered."""
        return row.wait_s(row.latency_s or self.usual_s, self.usual_s, now)

    def answered(
        self, selection: Selection, row: Observed, took_s: float, outcome: float, now: float
    ) -> None:
        took_s, trial = max(LEAST_S, took_s), selection.motive in ("trial", "probe")
        if selection.motive == "best" and row.samples and not row.bad_run:
            self._learn_noise(selection.subject, outcome < ACCEPTABLE)
        elif selection.motive in ("check", "dispute") and outcome < ACCEPTABLE:
            self._checks.borne_out(selection.motive == "dispute", self.picks)
        self.regulars.pop(selection.subject, None)
        if outcome >= ACCEPTABLE:
            self.regulars[selection.subject] = None
            if len(self.regulars) > REGULARS:
                del self.regulars[next(iter(self.regulars))]
            self._answers += 1
            self.usual_s += (took_s - self.usual_s) / min(self._answers, USUAL_SAMPLES)
            if not row.samples:
                self._first_answers += 1
                step = 1 / min(self._first_answers, USUAL_SAMPLES)
                self._untried_s = self._untried_s ** (1 - step) * took_s**step
            elif trial and took_s <= selection.wait_s and outcome >= selection.quality:
                self._trials += 1
        elif trial:
            self._trials -= WRONG_TRIAL
        row.answered(took_s, outcome, self._surprise, self.picks, now)

    def _learn_noise(self, favourite: str, bad: bool) -> None:
        """It takes two erring favourites to make noise, or a cheat would excuse itself."""
        least, most = NOISE_SAMPLES
        self._noise += (bad - self._noise) / min(most, least + self._answers)
        if bad and len(self._erring) < 2:
            self._erring.add(favourite)
        if len(self._erring) == 2:
            self._surprise = 1 / (1 + (self._noise / TELLING_NOISE) ** 2)

    def heard_from(self, subject: str) -> None:
        """End a provider's pause and allow a probe, as it has answered some other request."""
        row = self.observed.get(subject)
        if row and row.failures and row.samples:
            row.paused_until, self._trials = -math.inf, max(1.0, self._trials)
