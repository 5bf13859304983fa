"""Decides when the members of a swarm that is not in lock-step may begin.

Hundreds of containers take minutes to start. If the first traded meanwhile, they would slow the
rest down and have a head start, and Compose starts the small groups of attackers first. If all
then began at once, their greetings would swamp the machine, so they set off in a random order.
"""

import random

_LEAST_QUIET_S, _MOST_QUIET_S = 3.0, 30.0
_QUIET_SHARE = 0.5  # of the time so far: the slower the start, the longer the gaps between members
_SPREAD_PER_MEMBER_S = 0.1  # so about ten members start each second
# Beyond this many, those that already trade leave the newcomers less of the processor.
_CROWD, _SPREAD_IN_CROWD_S = 300, 0.25
_AWAITED_QUIET_S = 90.0  # while members are known to be missing: a node may be pulling the image
_LONGEST_S = 900.0  # in case a failing container is restarted for ever


class StartBarrier:
    """Opens once all that are `expected` have arrived, or no new member has for a while.

    It then releases members one by one.
    """

    def __init__(self, now: float, expected: int | None = None) -> None:
        self._began_at, self._expected = now, expected
        self._arrivals = 0
        self._latest_end = self._ends_at = float("inf")

    def arrive(self, now: float) -> None:
        if now < self._ends_at:
            self._arrivals += 1
            self._latest_end = min(self._latest_end, now + _LONGEST_S)
            quiet_s = min(_MOST_QUIET_S, _LEAST_QUIET_S + _QUIET_SHARE * (now - self._began_at))
            if self._expected:
                quiet_s = _AWAITED_QUIET_S if self._arrivals < self._expected else 0.0
            self._ends_at = min(self._latest_end, now + quiet_s)

    def end(self, now: float) -> None:
        self._ends_at = min(self._ends_at, now)

    def releases(self, member: str, now: float) -> bool:
        crowd = max(0, self._arrivals - _CROWD)
        spread_s = _SPREAD_PER_MEMBER_S * (self._arrivals - crowd - 1) + _SPREAD_IN_CROWD_S * crowd
        return now >= self._ends_at + spread_s * random.Random(member).random()

    @property
    def hold_s(self) -> float:
        """The time between a waiting member's calls. It grows with their number."""
        return 0.5 + self._arrivals / 20
