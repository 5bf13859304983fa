"""The blocking client's methods, as coroutines."""

import asyncio
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from sectrust_node.sidecar.client import SidecarClient
from sectrust_node.sidecar.link import DEFAULT_ADDRESS, TIMEOUT_S

P = ParamSpec("P")
T = TypeVar("T")

CALLS_AT_ONCE = 32  # a sidecar has one thread, so more would only wait there instead of here


def _awaited(
    method: Callable[Concatenate[SidecarClient, P], T],
) -> Callable[Concatenate["AsyncSidecarClient", P], Coroutine[Any, Any, T]]:
    @wraps(method)
    async def call(self: "AsyncSidecarClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        # The loop goes on changing a live collection, such as a dict's keys, so copy it now.
        copies: Any = map(_copied, args)
        named: Any = {name: _copied(value) for name, value in kwargs.items()}
        return await self._run(partial(method, self._client, *copies, **named))

    return call


def _copied(argument: object) -> object:
    if isinstance(argument, Iterable) and not isinstance(argument, str | bytes):
        return list(argument)
    return argument


class AsyncSidecarClient:
    """`SidecarClient` for asyncio: the same methods, arguments and errors, awaited.

    Up to 32 calls run at once, in threads of its own, and the rest wait their turn. Any number of
    event loops may share one. A call that is cancelled may still count, unless it was waiting.

    Args:
        address: The sidecar's `--api`, as HOST:PORT or a URL.
        token: Its `--api-token`, if it has one.
        timeout_s: The longest that a call may take, with the wait for its turn.

    Raises:
        SidecarError: From any method, if the sidecar refuses the call or does not answer.
        ValueError: Here or from any method, for a bad argument that is caught before sending.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        token: str | None = None,
        *,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self._client = SidecarClient(address, token, timeout_s=timeout_s)
        # Not the loop's executor, in which slow calls would hold up the application's own work.
        self._threads = ThreadPoolExecutor(CALLS_AT_ONCE, "sectrust-sidecar")

    status = _awaited(SidecarClient.status)
    is_ready = _awaited(SidecarClient.is_ready)
    metrics = _awaited(SidecarClient.metrics)
    pick = _awaited(SidecarClient.pick)
    done = _awaited(SidecarClient.done)
    failed = _awaited(SidecarClient.failed)
    cancel = _awaited(SidecarClient.cancel)
    record = _awaited(SidecarClient.record)
    record_many = _awaited(SidecarClient.record_many)
    choose = _awaited(SidecarClient.choose)
    rank = _awaited(SidecarClient.rank)
    check = _awaited(SidecarClient.check)
    explain = _awaited(SidecarClient.explain)
    subjects = _awaited(SidecarClient.subjects)
    ban = _awaited(SidecarClient.ban)
    unban = _awaited(SidecarClient.unban)
    forget = _awaited(SidecarClient.forget)
    conceal = _awaited(SidecarClient.conceal)

    async def _run(self, call: Callable[[], T]) -> T:
        link = self._client._link
        try:
            async with asyncio.timeout(link.timeout_s):
                return await asyncio.wrap_future(self._threads.submit(call))
        except TimeoutError:
            raise link.no_answer("timed out") from None
