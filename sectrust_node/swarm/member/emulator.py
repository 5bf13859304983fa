"""Applies a scenario's network to one member's requests, in its own process."""

import asyncio
import time
from collections.abc import Mapping
from random import Random

from sectrust_node.peer.managed import ManagedNode
from sectrust_node.scenario.network import COMMON_ZONE, Conditions


class Emulator:
    """Holds each request for its round trip before it is sent, or a lost one until it times out.

    It stands for the wire: neither the engine nor the behaviour sees what it knows. It does nothing
    before the first round, so that the swarm can form.
    """

    def __init__(self, conditions: Conditions, rng: Random) -> None:
        self.conditions, self._rng = conditions, rng
        self.zones: Mapping[str, int] = {}  # by id, from the observer
        self._round: tuple[int, float, float] | None = None  # since when, and at what pace

    def attach(self, node: ManagedNode) -> None:
        node.delay_requests(self._outgoing, self._incoming)

    def set_round(self, round: int, rounds_per_s: float = 0.0) -> None:
        """Say which round it is. With a pace, later rounds follow by the clock."""
        self._round = round, time.monotonic(), rounds_per_s

    def reach(self, peer: str) -> float:
        """Return the chance that a request to this peer would get through now."""
        round = self._round_now()
        return 1.0 if round is None else self.conditions.reach(self._zone_of(peer), round)

    async def _outgoing(self, peer: str | None) -> None:
        await asyncio.sleep(self._round_trip_s(peer))

    async def _incoming(self, asker: str) -> None:
        """Do for the user's own program what a member does for itself."""
        if self.conditions.zones[self._zone_of(asker)].external:
            delay_s, timeout_s = self._round_trip_s(asker), self.conditions.timeout_s
            await asyncio.sleep(min(delay_s, timeout_s))
            if delay_s >= timeout_s:
                raise asyncio.CancelledError  # which closes the connection with no response

    def _round_trip_s(self, peer: str | None) -> float:
        round = self._round_now()
        if round is None:
            return 0.0
        return self.conditions.round_trip_s(self._zone_of(peer), round, self._rng)

    def _zone_of(self, peer: str | None) -> int:
        zone = self.zones.get(peer or "", COMMON_ZONE)
        return zone if zone < len(self.conditions.zones) else COMMON_ZONE  # another run's observer

    def _round_now(self) -> float | None:
        if self._round is None:
            return None
        round, since, rounds_per_s = self._round
        return round + (time.monotonic() - since) * rounds_per_s
