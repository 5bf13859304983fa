"""Long loops that let the event loop breathe."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

T = TypeVar("T")

SLICE_S = 0.005


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """Pauses only between dealing with one item and making the next."""
    pause_at = time.monotonic() + SLICE_S
    for item in items:
        yield item
        if time.monotonic() >= pause_at:
            await asyncio.sleep(0)
            pause_at = time.monotonic() + SLICE_S
