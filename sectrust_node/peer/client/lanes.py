"""Waiting for room at a provider that this node's own requests have filled."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from sectrust_node.trust.turn import NEVER


@dataclass(eq=False)
class Lane:
    """This node's requests to one provider. It lives as long as a transaction holds it."""

    in_flight: set[object] = field(default_factory=set)
    free: int = 0  # places that answers have left, and that no request has taken since
    answered_at: float = NEVER


class Lanes:
    """Each answer lets one refused request go again, so a provider gets what it can take."""

    def __init__(self) -> None:
        self._lanes: WeakValueDictionary[str, Lane] = WeakValueDictionary()
        self._changed = asyncio.Event()

    def enter(self, provider: str, request: object) -> Lane:
        lane = self._lanes.setdefault(provider, Lane())
        lane.in_flight.add(request)
        lane.free = max(0, lane.free - 1)
        return lane

    def leave(self, lane: Lane, request: object, answered_at: float | None = None) -> None:
        """End a request. Only the first call for it counts."""
        if request in lane.in_flight:
            lane.in_flight.remove(request)
            if answered_at is not None:
                lane.free, lane.answered_at = lane.free + 1, answered_at
            self._changed.set()
            self._changed.clear()

    async def room(self, refused: Mapping[str, tuple[Lane, float]]) -> list[str]:
        """Return the providers that have made room since the time of the request that they refused.

        The list is empty once none has a request of this node's in hand, and so none will.
        """
        while True:
            ready = [x for x, (lane, at) in refused.items() if lane.free and lane.answered_at >= at]
            if ready or not any(lane.in_flight for lane, _ in refused.values()):
                return ready
            await self._changed.wait()
