"""The cost of a pick. The baseline is the choice of the most trusted, and its record."""

import time
from collections.abc import Callable
from functools import partial
from itertools import count
from random import Random

from sectrust_node.lab.bench.measure import Effort, Measure, alternate
from sectrust_node.trust.balancer import Balancer
from sectrust_node.trust.engine import TrustEngine
from sectrust_node.trust.values import Opinion, Report

_CANDIDATES = [f"peer-{number}" for number in range(20)]
_TICK_S = 1e-4  # between two readings of the clock, so that every provider is equally fast


async def picking(effort: Effort) -> list[Measure]:
    async def cpu_us(turn: Callable[[], None]) -> float:
        turns, before_s = effort.scaled(200), time.process_time()
        for _ in range(turns):
            turn()
        return (time.process_time() - before_s) / turns * 1e6

    measures = []
    for witnesses in 0, 8:
        balancer = Balancer(_engine(effort.model, witnesses), seed=1)
        pick = partial(cpu_us, partial(_pick, balancer))
        choose = partial(cpu_us, partial(_choose, _engine(effort.model, witnesses)))
        title = f"pick and done against choose and record, 20 candidates with {witnesses} witnesses"
        measures.append(Measure(title, "µs", *await alternate(pick, choose, effort), 1.0))
    return measures


def _pick(balancer: Balancer) -> None:
    balancer.pick(_CANDIDATES).done(1.0)


def _choose(engine: TrustEngine) -> None:
    engine.record(engine.choose(_CANDIDATES), 1.0)


def _engine(model: str, witnesses: int) -> TrustEngine:
    rng, ticks = Random(1), count()
    engine = TrustEngine("me", model, clock=lambda: _TICK_S * next(ticks), seed=1)
    for subject in _CANDIDATES * 3:
        engine.record(subject, 1.0)
    for issuer in _CANDIDATES[:witnesses]:
        said = {subject: rng.uniform(0.8, 1) for subject in _CANDIDATES if subject != issuer}
        engine.hear(Report(issuer, {x: Opinion(good, good, 10) for x, good in said.items()}))
    return engine
