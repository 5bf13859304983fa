"""The subjects that are banned, and until when."""

import heapq
import math

from sectrust_node.trust.values import FullError

MAX_BANS = 65_536  # about 10 MB; none is ever evicted, since that would pardon a cheat


class Bans:
    """The owner calls `expire` once the time reaches `next_end`."""

    def __init__(self) -> None:
        self.ends: dict[str, float] = {}  # by subject; infinite for a permanent ban
        self._queue: list[tuple[float, str]] = []  # a heap, with stale entries for changed bans

    @property
    def next_end(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def add(self, subject: str, end: float) -> None:
        if len(self.ends) >= MAX_BANS and subject not in self.ends:
            raise FullError(f"at most {MAX_BANS:,} subjects can be banned at once; unban one")
        self.ends[subject] = end
        if end < math.inf:
            heapq.heappush(self._queue, (end, subject))
        if len(self._queue) > 2 * len(self.ends):
            self._queue = sorted((at, x) for x, at in self.ends.items() if at < math.inf)

    def remove(self, subject: str) -> bool:
        """Return whether the subject was banned."""
        return self.ends.pop(subject, None) is not None

    def expire(self, now: float) -> list[str]:
        """Remove the bans that have ended, and return their subjects."""
        freed = []
        while self.next_end <= now:
            end, subject = heapq.heappop(self._queue)
            if self.ends.get(subject) == end:
                del self.ends[subject]
                freed.append(subject)
        return freed
