"""The swarm of the thesis's section 4.2. Its two forerunner papers use the same one."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from sectrust_node.common.options import split_spec
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.schema import Scenario, parse_scenario

T = TypeVar("T")

RESPONSE_RATE = 0.05  # res_rate: the share of peers that are candidates for a transaction
LEAST_CANDIDATES = 5  # as at 100 peers; 5% of a quick run's swarm would leave no choice
SPELLS = 4  # an oscillator is good, bad, good and bad, for equal times


@dataclass(frozen=True)
class Setting:
    """One swarm, in which everyone asks everyone. The defaults are those of Table 4.1."""

    peers: int = 100  # N
    rounds: int = 100
    malicious: float = 0.4  # mal
    lying_rate: float = 1.0  # mres
    always_cheats: bool = False  # whether mres is the rate of false feedback alone
    colluding: float = 0.0  # cm_rate
    candidates: int | None = None  # None is RESPONSE_RATE, and 1 the "random setting"
    oscillating: bool = False
    model: str = "sectrust"
    liar: str = "liar"  # the behaviour of those who neither collude nor oscillate

    @property
    def responders(self) -> int:
        return self.candidates or max(LEAST_CANDIDATES, round(RESPONSE_RATE * self.peers))

    def lying(self, rate: float, always_cheats: bool) -> "Setting":
        """Return this setting at a lying rate. At 1 its two readings are the same run."""
        return replace(self, lying_rate=rate, always_cheats=always_cheats and rate < 1)

    def scenario(self, seed: int) -> Scenario:
        attackers = round(self.peers * self.malicious)
        colluders = round(attackers * self.colluding)
        lying = {"rate": self.lying_rate} | ({"service": 1.0} if self.always_cheats else {})
        spell = self.rounds // SPELLS
        oscillator = f"oscillator:good={spell},bad={spell}"
        lone, own = split_spec(oscillator if self.oscillating else self.liar)
        options = {**lying, **own}
        groups = [
            {"name": "honest", "size": self.peers - attackers},
            {"name": "lone", "behaviour": lone, "size": attackers - colluders, "options": options},
            {"name": "colluder", "behaviour": "colluder", "size": colluders, "options": lying},
        ]
        workload = {"rounds": self.rounds, "candidates": self.responders, "ask": "all"}
        data = {"seed": seed, "workload": workload, "groups": groups}
        return vary(parse_scenario(data, "the thesis's setting"), {"model": self.model})

    def describe(self) -> str:
        choice = "random transactions" if self.responders == 1 else f"best of {self.responders}"
        return f"{self.peers:,} peers, {self.rounds:,} rounds, {choice}."


Layout = Mapping[Any, Mapping[str, Setting]]
"""A table's rows, with the setting that each cell is to measure."""


@dataclass(frozen=True)
class Paper:
    """What differs between the three papers' experiments."""

    model: str
    rivals: tuple[str, ...]
    seeds: int  # runs behind each published figure

    @property
    def models(self) -> tuple[str, ...]:
        """Its own model, its rivals, and our control."""
        return self.model, *self.rivals, "alone"

    def by_model(self, setting: Setting) -> dict[str, Setting]:
        return {model: replace(setting, model=model) for model in self.models}

    def run(
        self,
        bench: Bench,
        trial: Callable[[Setting, int], T],
        settings: Iterable[Setting],
        seeds: int,
    ) -> dict[Setting, list[T]]:
        """Return each setting's results of `trial(setting, seed)`, one for each seed."""
        cases = [(setting,) for setting in settings]
        runs = bench.repeat(trial, cases, self.seeds if bench.full else seeds)
        return {setting: results for (setting,), results in runs.items()}


_RIVALS = "peertrust", "sftrust", "fctrust", "reco-trust", "user-trust"
THESIS = Paper("sectrust", (*_RIVALS, "mas-trust"), seeds=30)
DYNAMIC = Paper("dynamic", (*_RIVALS, "mas-trust"), seeds=30)
FAST_ADAPTIVE = Paper("fast-adaptive", _RIVALS, seeds=10)


def choosing_setting(bench: Bench) -> Setting:
    """Return section 4.6's setting, in which a peer takes the most trusted responder."""
    return bench.size(Setting(), Setting(10, 8))


def random_setting(bench: Bench, model: str) -> Setting:
    """Return section 4.4's setting, in which each pair transacts about five times."""
    peers = bench.size(100, 6)
    return Setting(peers, 5 * peers, candidates=1, model=model)


def settings_in(*layouts: Layout) -> list[Setting]:
    return [setting for layout in layouts for row in layout.values() for setting in row.values()]


def shares(bench: Bench, usual: Sequence[float], last: int) -> Sequence[float]:
    """Return the points of an axis: in full, every tenth from 0.1 to `last` tenths."""
    ends = sorted({usual[0], usual[-1]})
    return bench.size(usual, ends, [tenth / 10 for tenth in range(1, last + 1)])
