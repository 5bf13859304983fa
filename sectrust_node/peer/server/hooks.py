"""Running the application's code on behalf of strangers, within bounds."""

import asyncio
import inspect
import logging
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from sectrust_node.common.errors import SectrustError
from sectrust_node.peer.limits import Limits
from sectrust_node.peer.tasks import Tasks
from sectrust_node.trust.values import Report
from sectrust_node.wire.refusal import MessageError

log = logging.getLogger(__name__)

T = TypeVar("T")

Handler = Callable[[str, bytes], bytes | Awaitable[bytes]]
Judge = Callable[[bytes, bytes], float | Awaitable[float | None] | None]
Reporter = Callable[[str, Report], Report | Awaitable[Report | None] | None]


class Busy(SectrustError):
    """Raise this in a handler to refuse. The asker tries another peer and records no outcome."""


class Hooks:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._tasks = Tasks()
        self._running: Counter[str] = Counter()

    async def close(self) -> None:
        await self._tasks.close()

    async def run(
        self, hook: Callable[[str, T], Any], asker: str, argument: T, body_bytes: int = 0
    ) -> object:
        """Return the hook's result. Raises MessageError, a refusal, for whatever goes wrong.

        A large body takes several of its asker's places, so that an asker with a quarter of the
        places holds no more than about a quarter of the room for bodies.
        """
        most = self._limits.max_hooks
        if len(self._tasks) >= most or self._running[asker] >= max(1, most // 4):
            raise MessageError("busy")
        try:
            result = hook(asker, argument)
        except Exception as error:
            raise _refusal_for(error) from None
        if not inspect.isawaitable(result):
            return result

        # A task of its own keeps its place in the count even if it ignores being cancelled.
        task = self._tasks.spawn(_settle(result))
        places = 1 + body_bytes * most // self._limits.max_buffered_bytes
        self._running[asker] += places
        task.add_done_callback(lambda _: self._release(asker, places))
        try:
            await asyncio.wait([task], timeout=self._limits.hook_timeout_s)
        finally:
            task.cancel()
        if not task.done() or task.cancelled():
            raise MessageError("busy")
        if isinstance(result := task.result(), MessageError):
            raise result
        return result

    def _release(self, asker: str, places: int) -> None:
        self._running[asker] -= places
        if not self._running[asker]:
            del self._running[asker]


async def _settle(pending: Awaitable[object]) -> object:
    try:
        return await pending
    except Exception as error:
        return _refusal_for(error)


def _refusal_for(error: Exception) -> MessageError:
    if isinstance(error, Busy):
        return MessageError("busy")
    log.error("a hook failed, so its request was declined", exc_info=error)
    return MessageError("declined")
