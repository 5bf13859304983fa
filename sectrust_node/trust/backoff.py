"""Exponential back-off from peers that failed or refused."""

from collections.abc import Sequence

FIRST_S, LONGEST_S = 2.0, 300.0
_GROWTH = 4  # reaches the longest pause after five failures
_MAX_PEERS = 4096


class Backoff:
    """Peers to leave alone for a while, for longer after each consecutive failure."""

    def __init__(self, first_s: float = FIRST_S, longest_s: float = LONGEST_S) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self._pauses: dict[str, tuple[float, float]] = {}  # peer: (since, length_s)

    def holds(self, peer: str, now: float) -> bool:
        pause = self._pauses.get(peer)
        return pause is not None and 0 <= now - pause[0] < pause[1]

    def failed(self, peer: str, now: float) -> None:
        """Begin the next pause. Failures during a pause count as the one that began it."""
        if self.holds(peer, now):
            return
        _, last_s = self._pauses.pop(peer, (0.0, 0.0))
        self._pauses[peer] = now, min(self._longest_s, _GROWTH * last_s or self._first_s)
        if len(self._pauses) > _MAX_PEERS:
            del self._pauses[next(iter(self._pauses))]

    def clear(self, peer: str) -> bool:
        """Forget a peer's failures. Return whether it had any."""
        return self._pauses.pop(peer, None) is not None

    def prefer(self, candidates: Sequence[str], now: float) -> Sequence[str]:
        """Return the candidates not under back-off, or all of them if there is no other."""
        return [peer for peer in candidates if not self.holds(peer, now)] or candidates
