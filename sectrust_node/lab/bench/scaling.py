"""Costs that must not grow with the network. The baseline is the work at a tenth of the size."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from random import Random

from sectrust_node.lab.bench.measure import Effort, Measure, alternate
from sectrust_node.lab.simulator import SimulatedPeer, Simulation
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.catalogue import load_scenario, vary
from sectrust_node.trust.engine import TrustEngine
from sectrust_node.trust.turn import REPORT_OPINIONS
from sectrust_node.trust.values import Opinion, Report
from sectrust_node.wire.reports import encode_report

_WITNESSES = 10  # of each subject
_OPINIONS = 50  # in each report
_ROUNDS = 10


async def engine(effort: Effort) -> list[Measure]:
    rng, count = Random(1), effort.scaled(300)
    large, small = (_filled_engine(effort.model, effort.scaled(n)) for n in (10_000, 1_000))

    async def cpu_us(
        operation: Callable[[TrustEngine, str], object], engine: TrustEngine, subjects: list[str]
    ) -> float:
        sample, before_s = rng.choices(subjects, k=count), time.process_time()
        for subject in sample:
            operation(engine, subject)
        return (time.process_time() - before_s) / count * 1e6

    operations: dict[str, Callable[[TrustEngine, str], object]] = {
        "score": TrustEngine.score,
        "record": lambda engine, subject: engine.record(subject, 1.0),
        "report": lambda engine, subject: engine.report(first=[subject], limit=_OPINIONS),
    }
    measures = []
    for name, operation in operations.items():
        trials = partial(cpu_us, operation, *large), partial(cpu_us, operation, *small)
        title = f"{name}, {len(large[1]):,} subjects against {len(small[1]):,}"
        measures.append(Measure(title, "µs", *await alternate(*trials, effort), 1.5))
    return measures


async def traffic(effort: Effort) -> list[Measure]:
    sizes = (300, 100) if effort.quick else (10_000, 1_000)
    large, small = (_traffic(effort.model, peers) for peers in sizes)
    among = f"a decision, {sizes[0]:,} simulated peers against {sizes[1]:,}"
    return [
        Measure(f"requests {among}", "requests", large[0], small[0], 1.05),
        Measure(f"bytes of opinions {among}", "bytes", large[1], small[1], 1.05),
    ]


def _filled_engine(model: str, size: int) -> tuple[TrustEngine, list[str]]:
    engine, subjects = TrustEngine("me", model), [f"peer-{number}" for number in range(size)]
    for subject in subjects:
        engine.record(subject, 1.0)
    stride, said = _OPINIONS // _WITNESSES, Opinion(1.0, 0.8, 3)
    for start in range(0, size, stride):
        named = [subjects[(start + 1 + offset) % size] for offset in range(_OPINIONS)]
        engine.hear(Report(subjects[start], dict.fromkeys(named, said)))
    return engine, subjects


class _Metered(Simulation):
    sent_bytes = 0

    def _advice(
        self, peer: SimulatedPeer, issuer: str, asker: SimulatedPeer, first: Sequence[str]
    ) -> Report | None:
        report = super()._advice(peer, issuer, asker, first)
        if report and not asker.behaviour.malicious:
            self.sent_bytes += len(encode_report(report, REPORT_OPINIONS))
        return report


def _traffic(model: str, peers: int) -> tuple[float, float]:
    simulation = _Metered(
        vary(load_scenario(), {"peers": peers, "rounds": _ROUNDS, "model": model})
    )
    summary = summarise(simulation.run())
    return summary["requests_per_decision"], simulation.sent_bytes / summary["transactions"]
