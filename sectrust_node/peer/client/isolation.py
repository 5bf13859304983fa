"""Notices when no other peer answers, and says so once."""

import asyncio
import logging
from collections.abc import Callable

from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.trust.turn import NEVER, PROBES

log = logging.getLogger(__name__)

_WITNESSES = 1 + PROBES  # a peer that fails, and the liveness probes that follow


class Isolation:
    """A peer is isolated once several peers, or all that it knows, fail and none answers.

    This sends nothing: it follows the hellos and asks that are sent anyway.
    """

    def __init__(self, local: LocalPeer) -> None:
        self._local = local
        self.isolated = False
        self.on_change: Callable[[], None] = lambda: None
        self._failed: set[str] = set()  # since the last answer; `_WITNESSES` at most
        self._answered_at = NEVER
        self._timer: asyncio.TimerHandle | None = None
        self._closed = False

    def failed(self, peer: str, started_at: float) -> None:
        """Take note of a request that brought no valid response."""
        book = self._local.address_book
        if self._timer or self._closed or started_at < self._answered_at or peer not in book:
            return
        self._failed.add(peer)
        if len(self._failed) >= min(_WITNESSES, len(book)):
            # Dead addresses fail at once, so the requests sent with them get time to be answered.
            left_s = started_at + self._local.limits.ask_timeout_s - now()
            self._timer = asyncio.get_running_loop().call_later(left_s, self._begin)

    def answered(self) -> None:
        """Take note of a signed reply from another peer."""
        self._answered_at = now()
        self._failed.clear()
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self.isolated:
            self.isolated = False
            log.info("no longer isolated: a peer has answered")
            self.on_change()

    def close(self) -> None:
        self._closed = True
        if self._timer:
            self._timer.cancel()

    def _begin(self) -> None:
        self.isolated = True
        log.warning(
            "isolated: no peer answers (%d known); choices rest on earlier reports and outcomes",
            len(self._local.address_book),
        )
        self.on_change()
