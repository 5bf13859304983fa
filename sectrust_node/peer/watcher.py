"""Checking an engine's watches from the event loop, for as long as its Node runs."""

import asyncio

from sectrust_node.peer.pacing import SLICE_S
from sectrust_node.trust.watches import Watches

ROUND_S = 1.0  # between checks of every watch, for the changes that no call announces
REST = 9.0  # times as long as a slice of checks took, so that they get a tenth of the time at most


class Watcher:
    """Callbacks run from the loop, never inside the node's own steps. It has no timer when idle."""

    def __init__(self, watches: Watches) -> None:
        self._watches, self._loop = watches, asyncio.get_running_loop()
        self._slice: asyncio.TimerHandle | None = None
        self._round: asyncio.TimerHandle | None = None
        self._rests_until = 0.0
        watches.defer = self._wake
        watches.check_all()

    def close(self) -> None:
        if self._watches.defer == self._wake:  # or another node has taken the engine over
            self._watches.defer = None
        for timer in self._slice, self._round:
            if timer:
                timer.cancel()

    def _wake(self) -> None:
        self._slice = self._slice or self._loop.call_at(self._rests_until, self._check_slice)
        self._round = self._round or self._loop.call_later(ROUND_S, self._begin_round)

    def _begin_round(self) -> None:
        self._round = None
        self._watches.check_all()  # those still due keep their place, so none is starved

    def _check_slice(self) -> None:
        watches, now = self._watches, self._loop.time
        began_at = now()
        try:
            for _ in range(len(watches.due)):
                watches.check_next()
                if not watches.due or now() - began_at >= SLICE_S:
                    break
        finally:
            # A slice that was held up, as by a suspended machine, must not earn a long rest.
            self._slice, self._rests_until = None, now() + min(ROUND_S, REST * (now() - began_at))
            if watches.due:
                self._wake()
