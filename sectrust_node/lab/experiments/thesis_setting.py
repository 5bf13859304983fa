"""The swarm of the thesis's section 4.2, in the thesis's own terms."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.simulator import SimulatedPeer, Simulation
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.schema import Scenario, parse_scenario

T = TypeVar("T")

RIVALS = "sftrust", "fctrust", "reco-trust", "user-trust", "mas-trust", "peertrust"
MODELS = "sectrust", *RIVALS, "alone"
PUBLISHED_SEEDS = 30


@dataclass(frozen=True)
class Setting:
    """One swarm of the thesis's experiments. The defaults are those of Table 4.1."""

    peers: int = 100  # N
    rounds: int = 100
    malicious: float = 0.4  # mal
    lying_rate: float = 1.0  # mres
    colluding: float = 0.0  # cm_rate
    candidates: int = 5  # res_rate of 100 peers; 1 is the "random setting"
    oscillating: bool = False  # in four equal spells, starting good
    model: str = "sectrust"
    ask: int | str = "all"

    def scenario(self, seed: int) -> Scenario:
        attackers = round(self.peers * self.malicious)
        colluders = round(attackers * self.colluding)
        lying = {"rate": self.lying_rate}
        lone, options = "liar", lying
        if self.oscillating:
            lone, options = "oscillator", lying | dict.fromkeys(("good", "bad"), self.rounds // 4)
        groups = [
            {"name": "honest", "size": self.peers - attackers},
            {"name": lone, "behaviour": lone, "size": attackers - colluders, "options": options},
            {"name": "colluder", "behaviour": "colluder", "size": colluders, "options": lying},
        ]
        workload = {"rounds": self.rounds, "candidates": self.candidates, "ask": self.ask}
        data = {"seed": seed, "workload": workload, "groups": groups}
        return vary(parse_scenario(data, "the thesis's setting"), {"model": self.model})

    def describe(self) -> str:
        choice = "random deals" if self.candidates == 1 else f"best of {self.candidates}"
        return f"{self.peers} peers, {self.rounds} rounds, {choice}."


Layout = Mapping[Any, Mapping[str, Setting]]
"""A table's rows, with the setting that each cell is to measure."""


def run_settings(
    bench: Bench, trial: Callable[[Setting, int], T], settings: Iterable[Setting], seeds: int = 3
) -> dict[Setting, list[T]]:
    """Return each setting's results of `trial(setting, seed)`, one for each seed."""
    cases = [(setting,) for setting in settings]
    runs = bench.repeat(trial, cases, PUBLISHED_SEEDS if bench.full else seeds)
    return {setting: results for (setting,), results in runs.items()}


def settings_in(*layouts: Layout) -> list[Setting]:
    return [setting for layout in layouts for row in layout.values() for setting in row.values()]


def shares(bench: Bench, usual: Sequence[float], last: int) -> Sequence[float]:
    """Return the points of an axis: in full, every tenth from 0.1 to `last` tenths."""
    return bench.size(usual, (usual[0], usual[-1]), [tenth / 10 for tenth in range(1, last + 1)])


def honest_peers(simulation: Simulation) -> list[SimulatedPeer]:
    return [peer for peer in simulation.peers if not peer.behaviour.malicious]
