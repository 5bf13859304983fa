"""Everything that depends on undocumented parts of aiohttp. Check it on each upgrade of that.

aiohttp has no public way to bound idle connections, to word its own errors, or to send a late
`100 Continue` from a low-level server.
"""

import asyncio
import logging
import socket
from collections.abc import Callable
from typing import Any, Protocol

import aiohttp
from aiohttp import web
from aiohttp.abc import AbstractResolver
from aiohttp.connector import Connection
from aiohttp.http import HttpProcessingError

from sectrust_node.peer.limits import Limits
from sectrust_node.peer.local import now
from sectrust_node.peer.tasks import GRACE_S

BACKLOG = 1024  # holds a whole swarm that joins at once
BAD_HTTP = HttpProcessingError, web.RequestPayloadError  # the sender's fault

_ACCEPTS_AT_ONCE = 8
_LINGER_S = 1.0  # reading on after a refusal, so that its sender sees it instead of a reset


async def send_continue(request: web.BaseRequest) -> None:
    await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    request.writer.output_size = 0  # the response itself has yet to begin


class Answerer(Protocol):
    answering: set[asyncio.BaseTransport | None]  # connections with work in hand

    async def handle(self, request: web.BaseRequest) -> web.Response: ...


class _Quiet(logging.LoggerAdapter[logging.Logger]):
    """aiohttp logs a traceback for bad HTTP, which would let strangers fill the log."""

    def exception(self, msg: object, *args: object, **kwargs: Any) -> None:
        theirs = isinstance(kwargs.get("exc_info"), BAD_HTTP)
        self.log(logging.DEBUG if theirs else logging.ERROR, msg, *args, **kwargs)


class BoundedServer(web.Server):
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
            same.listen(BACKLOG)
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


class WordedServer(BoundedServer):
    """Lets `word` answer even what aiohttp refuses before any route, such as an overlong URL."""

    def __init__(
        self, endpoint: Answerer, limits: Limits, word: Callable[[int], web.Response]
    ) -> None:
        super().__init__(endpoint, limits)
        self._kwargs["max_field_size"] = 8190  # proxies add headers that no peer would send

        class Handler(web.RequestHandler):
            def handle_error(self, request: Any, status: int = 500, *a: Any, **k: Any) -> Any:
                super().handle_error(request, status, *a, **k)
                return word(status)

        self._handler_type = Handler

    def __call__(self) -> web.RequestHandler:
        return self._handler_type(self, loop=self._loop, **self._kwargs)


class BoundedConnector(aiohttp.TCPConnector):
    """Bounds idle connections, which aiohttp's own limit does not count."""

    def __init__(self, limits: Limits, resolver: AbstractResolver) -> None:
        super().__init__(
            limit=0,
            keepalive_timeout=limits.idle_timeout_s / 2,
            resolver=resolver,
            use_dns_cache=False,
        )
        self._max_idle = limits.max_idle
        self._idle: dict[asyncio.Transport, str] = {}
        self.sources: set[str] = set()  # this machine's addresses, that connections came from

    async def connect(self, req: aiohttp.ClientRequest, *args: Any, **kwargs: Any) -> Connection:
        connection = await super().connect(req, *args, **kwargs)
        if transport := connection.transport:
            url = str(req.url)
            if not self._idle.pop(transport, None) and (
                source := transport.get_extra_info("sockname")
            ):
                self.sources.add(source[0])
            connection.add_callback(lambda: self._rest(transport, url))
        return connection

    def _rest(self, transport: asyncio.Transport, url: str) -> None:
        if len(self._idle) >= self._max_idle:
            self._idle = {idle: to for idle, to in self._idle.items() if not idle.is_closing()}
        # Partners are asked in turn, so dropping the oldest would drop each just before its use.
        if len(self._idle) >= self._max_idle or transport.get_write_buffer_size():
            transport.abort()
        else:
            self._idle[transport] = url

    def hang_up(self, url: str | None = None) -> None:
        """Close the idle connections to one peer, or to all."""
        for transport, to in self._idle.items():
            if url is None or to.startswith(url + "/"):
                transport.abort()
