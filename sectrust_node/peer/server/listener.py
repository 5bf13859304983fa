"""The peer's own socket, and a bound on the connections to it."""

import asyncio
import logging
import os
import socket
from typing import Any, Protocol

from aiohttp import web
from aiohttp.http import HttpProcessingError

from sectrust_node.common.errors import InputError
from sectrust_node.peer.context import now
from sectrust_node.peer.limits import Limits
from sectrust_node.peer.tasks import GRACE_S

_ACCEPTS_AT_ONCE = 8
_BACKLOG = 1024
_LINGER_S = 1.0  # reading on after a refusal, so that its sender sees it instead of a reset


class Answerer(Protocol):
    answering: set[asyncio.BaseTransport | None]  # connections with work in hand

    async def handle(self, request: web.BaseRequest) -> web.Response: ...


class _Quiet(logging.LoggerAdapter[logging.Logger]):
    """aiohttp logs a traceback for bad HTTP, which would let strangers fill the log."""

    def exception(self, msg: object, *args: object, **kwargs: Any) -> None:
        theirs = isinstance(kwargs.get("exc_info"), HttpProcessingError | web.RequestPayloadError)
        self.log(logging.DEBUG if theirs else logging.ERROR, msg, *args, **kwargs)


def bind(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise InputError(f"cannot listen on {host}:{port}: {cause.lower()}") from None


class Listener(web.Server):
    """When full, it drops the connection that has waited longest, never one being answered."""

    def __init__(self, endpoint: Answerer, limits: Limits) -> None:
        super().__init__(
            self._handle,
            handler_cancellation=True,
            auto_decompress=False,
            access_log=None,
            logger=_Quiet(logging.getLogger(__name__)),
            keepalive_timeout=limits.idle_timeout_s,
            lingering_time=_LINGER_S,
            max_line_size=2048,
            max_field_size=2048,
            max_headers=32,
            read_bufsize=2**15,
        )
        self._endpoint, self._limits = endpoint, limits
        self._open: dict[web.RequestHandler, tuple[asyncio.Transport, float]] = {}  # oldest first

    async def start(self, sock: socket.socket) -> None:
        # asyncio takes one number for both the kernel's queue, which must hold a whole swarm
        # joining at once, and the accepts in one go, which must not use up the descriptors.
        self._server = await self._loop.create_server(self, sock=sock, backlog=_ACCEPTS_AT_ONCE)
        with socket.fromfd(self._server.sockets[0].fileno(), sock.family, sock.type) as same:
            same.listen(_BACKLOG)
        self._sweep()

    async def close(self) -> None:
        self._sweeper.cancel()
        self._server.close()
        self.pre_shutdown()
        transports = [transport for transport, _ in self._open.values()]
        await self.shutdown(GRACE_S)
        for transport in transports:
            transport.abort()

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        self._open[handler] = transport, now()
        if len(self._open) > self._limits.max_incoming:
            busy = self._endpoint.answering
            self._drop(next(one for one, (link, _) in self._open.items() if link not in busy))

    def connection_lost(
        self, handler: web.RequestHandler, exc: BaseException | None = None
    ) -> None:
        super().connection_lost(handler, exc)
        self._open.pop(handler, None)

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        self._touch(request.protocol)
        response = await self._endpoint.handle(request)
        self._touch(request.protocol)
        return response

    def _touch(self, handler: web.RequestHandler) -> None:
        if entry := self._open.pop(handler, None):
            self._open[handler] = entry[0], now()

    def _drop(self, handler: web.RequestHandler) -> None:
        self._open.pop(handler)[0].abort()

    def _sweep(self) -> None:
        """aiohttp waits for ever for a client that does not read its reply."""
        timeout_s = self._limits.idle_timeout_s
        for handler, (transport, used_at) in list(self._open.items()):
            if transport.get_write_buffer_size() and now() - used_at > timeout_s:
                self._drop(handler)
        self._sweeper = self._loop.call_later(timeout_s / 2, self._sweep)
