"""A live swarm's results as plain data, made at a bounded cost to the swarm."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic_core import to_json

from sectrust_node.common.data import Data
from sectrust_node.results import runs
from sectrust_node.results.totals import PeerRecord
from sectrust_node.scenario.schema import Scenario
from sectrust_node.swarm.observer.observer import Observer

_MIN_REFRESH_S = 0.5
_CPU_SHARE = 0.005  # of one core, however many pages are open
_QUESTIONS_AT_ONCE = 32  # their answers must fit in one check-in


@dataclass
class Watch:
    observer: Observer
    scenario: Scenario | str
    stopped: bool = False  # before its last round
    _snapshot: bytes = field(default=b"", init=False, repr=False)
    _fresh_until: float = field(default=0.0, init=False)

    def summary(self) -> Data:
        return runs.named_summary(self.observer.totals, self.scenario)

    def run_data(self) -> Data:
        observer = self.observer
        state: runs.State = "running" if observer.totals.rounds else "starting"
        if observer.finished or self.stopped:
            state = "finished" if observer.finished else "stopped"
        return runs.run_data(observer.totals, self.scenario, state, switches=observer.switches)

    def snapshot(self) -> bytes:
        """Return the run as JSON. The more it costs to make, the longer it is reused."""
        if time.monotonic() >= self._fresh_until:
            began_s = time.thread_time()
            data = self.run_data() | {"switched_off": sorted(self.observer.switched_off)}
            self._snapshot = to_json(data)  # several times as fast as json.dumps
            cost_s = time.thread_time() - began_s
            self._fresh_until = time.monotonic() + max(_MIN_REFRESH_S, cost_s / _CPU_SHARE)
        return self._snapshot

    def switch(self, group: str, active: bool) -> None:
        self.observer.switch(group, active)
        self._fresh_until = 0.0

    async def explain(self, viewer: PeerRecord, subject: PeerRecord, max_witnesses: int) -> Data:
        answer = await self.observer.explain(viewer, subject.ids[0])
        return runs.explanation(self.observer.totals, viewer, subject, answer, max_witnesses)

    async def full_run_data(self, timeout_s: float) -> Data:
        """Return the run, with as much of its sample of explanations as arrives in time."""
        explanations: list[Data] = []

        async def ask(viewer: PeerRecord, subject: PeerRecord) -> None:
            with suppress(TimeoutError):
                explanations.append(await self.explain(viewer, subject, runs.MAX_SAVED_WITNESSES))

        async def ask_in_batches(viewer: PeerRecord, subjects: list[PeerRecord]) -> None:
            for start in range(0, len(subjects), _QUESTIONS_AT_ONCE):
                batch = subjects[start : start + _QUESTIONS_AT_ONCE]
                await asyncio.gather(*(ask(viewer, subject) for subject in batch))

        sample = list(runs.sample_to_explain(self.observer.totals))
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await asyncio.gather(*(ask_in_batches(*pair) for pair in sample))
        return self.run_data() | {"explanations": explanations}
