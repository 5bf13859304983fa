"""Telling one provider's outage from the peer's own, when some other peer still answers.

A liveness probe shows only that somebody is within reach. With the uplink down, that may be a
neighbour; on a slow link, probes pass while every large reply times out. What gives these away is
that most providers fail together.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

TOGETHER_S = 120.0  # silences this close may have one cause: a dozen time-outs, one after another
MANY = 3  # two providers can fail together by chance
_REMEMBERED = 64  # providers of each kind


@dataclass(slots=True)
class _Silence:
    first_at: float
    last_at: float
    retractions: list[Callable[[], None]] = field(default_factory=list)


class Silences:
    """Who has lately served a transaction, and who has left one unanswered and not served since."""

    def __init__(self) -> None:
        self._silent: dict[str, _Silence] = {}
        self._served_at: dict[str, float] = {}

    def served(self, peer: str, now: float) -> None:
        self._silent.pop(peer, None)
        self._served_at.pop(peer, None)
        self._served_at[peer] = now
        if len(self._served_at) > _REMEMBERED:
            del self._served_at[next(iter(self._served_at))]

    def is_widespread(self, peer: str, started_at: float, now: float) -> bool:
        """Note a silence. If most providers share it, retract their outcomes and return True."""
        since = started_at - TOGETHER_S
        silent = self._silent = {x: one for x, one in self._silent.items() if one.last_at >= since}
        silent.setdefault(peer, _Silence(now, now)).last_at = now
        if len(silent) > _REMEMBERED:
            del silent[next(iter(silent))]
        began_at = max(since, min(silence.first_at for silence in silent.values()))
        serving = sum(at >= began_at and x not in silent for x, at in self._served_at.items())
        if len(silent) < MANY or len(silent) <= serving:
            return False
        for silence in silent.values():
            while silence.retractions:
                silence.retractions.pop()()
        return True

    def provisional(self, peer: str, retract: Callable[[], None]) -> None:
        """Keep the way to retract the outcome that a noted silence was given."""
        retractions = self._silent[peer].retractions
        retractions.append(retract)
        del retractions[:-_REMEMBERED]
