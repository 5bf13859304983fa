"""Single runs of a `Setting`. Each returns every measure, so that experiments share saved runs."""

import math
import time
from statistics import fmean
from typing import NamedTuple

from sectrust_node.lab.experiments.thesis_setting import Setting
from sectrust_node.lab.simulator import SimulatedPeer, Simulation
from sectrust_node.results.summary import summarise

GOOD_TRUST = 0.5  # above this a peer counts as good; section 4.7 names no threshold
_SAMPLES = 100  # points on a curve of trust over time


class Choices(NamedTuple):
    """How honest peers chose."""

    success: float
    random_rate: float
    oracle_rate: float
    cpu_s: float
    chose_malicious: list[float]  # the share of their transactions, in each round


class Judgement(NamedTuple):
    """One honest peer's final trust in all the others."""

    error: float  # root mean square, against 1 for honest peers and 0 for malicious ones
    trust_in_honest: float  # the mean
    honest_counted_good: int
    malicious_counted_good: int


def compete(setting: Setting, seed: int) -> Choices:
    simulation, shares = Simulation(setting.scenario(seed)), []
    records, before = simulation.totals.records, (0, 0)
    start_s = time.process_time()
    while simulation.round < setting.rounds:
        simulation.step()
        malicious = sum(record.served for record in records if record.group.malicious)
        everyone = sum(record.served for record in records)
        shares.append((malicious - before[0]) / (everyone - before[1]))
        before = malicious, everyone
    cpu_s = time.process_time() - start_s
    summary = summarise(simulation.totals)
    rates = summary["success_rate"], summary["random_rate"], summary["oracle_rate"]
    return Choices(*rates, cpu_s, shares)


def judge(setting: Setting, seed: int) -> list[Judgement]:
    """Return each honest peer's judgement. The papers draw one judge from each run."""
    simulation = Simulation(setting.scenario(seed))
    simulation.run()
    honest, malicious = _sides(simulation)
    judgements = []
    for peer in honest:
        good = [_trust(peer, other) for other in honest if other is not peer]
        bad = [_trust(peer, other) for other in malicious]
        error = math.sqrt(fmean([(1 - trust) ** 2 for trust in good] + [x**2 for x in bad]))
        counts = (sum(trust > GOOD_TRUST for trust in trusts) for trusts in (good, bad))
        judgements.append(Judgement(error, fmean(good) if good else 0.0, *counts))
    return judgements


def trust_over_time(setting: Setting, seed: int) -> dict[int, float]:
    """Return the honest peers' mean trust in the one malicious peer, by round."""
    simulation, trusts = Simulation(setting.scenario(seed)), {}
    honest, (subject,) = _sides(simulation)
    while simulation.round < setting.rounds:
        simulation.step()
        if simulation.round % max(1, setting.rounds // _SAMPLES) == 0:
            trusts[simulation.round] = fmean(_trust(peer, subject) for peer in honest)
    return trusts


def _sides(simulation: Simulation) -> tuple[list[SimulatedPeer], list[SimulatedPeer]]:
    """Return the honest peers and the malicious ones."""
    honest = [peer for peer in simulation.peers if not peer.behaviour.malicious]
    return honest, [peer for peer in simulation.peers if peer.behaviour.malicious]


def _trust(peer: SimulatedPeer, subject: SimulatedPeer) -> float:
    return peer.engine.score(subject.engine.me).trust
