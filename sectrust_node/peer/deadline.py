"""A time-out that does not count the time in which this process was stalled."""

import asyncio
from collections.abc import Callable
from types import TracebackType
from typing import Self

_STEPS = 4
_MAX_STEPS = 12


class Deadline:
    """Like `asyncio.timeout`, but waits in steps, and repeats a step that ended late.

    A step ends late when this process was paused, starved of CPU or blocked by its application.
    If that keeps happening the wait ends all the same, with `stalled` set.
    `on_slow` is called once, after the first step.
    """

    def __init__(self, timeout_s: float, on_slow: Callable[[], None] | None = None) -> None:
        self.stalled = False
        self._step_s, self._on_slow = timeout_s / _STEPS, on_slow
        self._steps = self._punctual_steps = 0
        self._timeout = asyncio.timeout(None)
        self._loop = asyncio.get_running_loop()

    async def __aenter__(self) -> Self:
        await self._timeout.__aenter__()
        self._begin_step()
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._timer.cancel()
        await self._timeout.__aexit__(kind, error, traceback)

    def expire(self) -> None:
        """End the wait now."""
        self._timer.cancel()
        if not self._timeout.expired():
            self._timeout.reschedule(self._loop.time())

    def _begin_step(self) -> None:
        due = self._loop.time() + self._step_s
        self._timer = self._loop.call_at(due, self._end_step, due)

    def _end_step(self, due: float) -> None:
        now = self._loop.time()
        self._steps += 1
        self._punctual_steps += now - due < max(0.01, self._step_s / 8)
        if self._steps == 1 and self._on_slow:
            self._on_slow()
        if self._punctual_steps < _STEPS and self._steps < _MAX_STEPS:
            self._begin_step()
        else:
            self.stalled = self._punctual_steps < _STEPS
            self.expire()
