"""Request rates, so that one noisy peer cannot starve the others."""

from dataclasses import dataclass

from sectrust_node.peer.limits import Limits

_BURST_S = 2.0
_MAX_ASKERS = 4096


@dataclass(slots=True)
class _Allowance:
    per_s: float
    left: float
    at: float

    def has_one(self, now: float) -> bool:
        self.left = min(_BURST_S * self.per_s, self.left + (now - self.at) * self.per_s)
        self.at = now
        return self.left >= 1


class Throttle:
    """An allowance for each key, and a shared one for new keys, since keys cost nothing.

    `allows` comes before the signature is verified and `charge` after, so that refusing is
    cheap and nobody can spend another's allowance by naming its key.
    """

    def __init__(self, limits: Limits, now: float) -> None:
        self._per_s = limits.requests_per_s
        self._strangers = _Allowance(limits.strangers_per_s, _BURST_S * limits.strangers_per_s, now)
        self._askers: dict[str, _Allowance] = {}  # least recent first

    def allows(self, peer: str, familiar: bool, now: float) -> bool:
        if allowance := self._askers.get(peer):
            return allowance.has_one(now)
        return familiar or self._strangers.has_one(now)

    def charge(self, peer: str, familiar: bool, now: float, cost: int = 1) -> None:
        allowance = self._askers.pop(peer, None)
        if allowance is None:
            allowance = _Allowance(self._per_s, _BURST_S * self._per_s, now)
            self._strangers.left -= 0 if familiar else cost
        allowance.left -= cost
        self._askers[peer] = allowance
        if len(self._askers) > _MAX_ASKERS:
            del self._askers[next(iter(self._askers))]
