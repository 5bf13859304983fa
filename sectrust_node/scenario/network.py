"""The rules of a scenario's network and service times. Live and simulated peers both follow these.

Peers that the network treats alike share a zone, which is only a number. A group has a zone of
its own if it has its own link, is ever cut off, or runs the user's own program.
"""

import heapq
import math
from random import Random
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from sectrust_node.trust.turn import ASK_TIMEOUT_S, TRANSACT_TIMEOUT_S

COMMON_ZONE = 0  # of every other group, and of any peer that is not known
_MS = 1e-3  # seconds
_LONGEST_WAIT = 0.5  # in a queue, as a share of the time-out; the rest is for service and network

# So that a wait in a queue and the service stay within the minute that a Node gives its handler.
Milliseconds = Annotated[float, Field(ge=0, le=30_000)]
Timeout = Annotated[float, Field(ge=0.1, le=60)]
Loss = Annotated[float, Field(ge=0, le=1)]
Capacity = Annotated[int, Field(ge=1, le=256)]  # a Node runs no more handlers at once


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)


class Zone(_Part):
    delay_ms: Milliseconds = 0  # one way
    jitter_ms: Milliseconds = 0
    loss: Loss = 0
    partitions: list[tuple[int, int | None]] = []  # each from a round, up to another or for ever
    external: bool = False  # its peers apply none of this, so those that they call must

    def is_cut_off(self, round: float) -> bool:
        return any(
            start <= round and (end is None or round < end) for start, end in self.partitions
        )


class Conditions(_Part):
    """What one group's peers work under: the whole network, their zone, and how they serve."""

    zones: list[Zone] = [Zone()]
    zone: int = COMMON_ZONE
    timeout_s: Timeout = TRANSACT_TIMEOUT_S
    service_ms: Milliseconds = 0
    capacity: Capacity | None = None

    @property
    def ask_timeout_s(self) -> float:
        return min(self.timeout_s, ASK_TIMEOUT_S)

    def reach(self, zone: int, round: float) -> float:
        """Return the chance that a request between this zone and that one gets its response."""
        mine, theirs = self.zones[self.zone], self.zones[zone]
        if zone != self.zone and (mine.is_cut_off(round) or theirs.is_cut_off(round)):
            return 0.0
        return 1 - max(mine.loss, theirs.loss)

    def round_trip_s(self, zone: int, round: float, rng: Random) -> float:
        """Draw one request's time on the network: infinity if it is lost. The worse end decides."""
        if rng.random() >= self.reach(zone, round):
            return math.inf
        mine, theirs = self.zones[self.zone], self.zones[zone]
        delay, jitter = max(mine.delay_ms, theirs.delay_ms), max(mine.jitter_ms, theirs.jitter_ms)
        return _MS * sum(max(0.0, delay + rng.uniform(-jitter, jitter)) for _ in ("out", "back"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 <= self.zone < len(self.zones):
            raise ValueError("its zone is not among the zones")
        return self


class ServiceQueue:
    """One provider's transactions: `capacity` at once, and the others in order of arrival."""

    def __init__(self, conditions: Conditions) -> None:
        self._service_s = conditions.service_ms * _MS
        self._longest_wait_s = _LONGEST_WAIT * conditions.timeout_s
        self._free_at = [-math.inf] * (conditions.capacity or 0)  # a heap; empty for no limit

    def admit(self, now: float) -> float | None:
        """Return the seconds until a new transaction is served, or None to refuse it as busy."""
        if not self._free_at:
            return self._service_s
        wait_s = max(0.0, self._free_at[0] - now)
        if wait_s > self._longest_wait_s:
            return None
        heapq.heapreplace(self._free_at, now + wait_s + self._service_s)
        return wait_s + self._service_s
