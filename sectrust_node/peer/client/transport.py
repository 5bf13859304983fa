"""Outgoing HTTP: bytes to a URL and bytes back, within bounds."""

import asyncio
import errno
import io
import os
import socket
import sys
from collections.abc import Awaitable, Callable
from typing import NamedTuple
from weakref import WeakValueDictionary

import aiohttp

from sectrust_node.common.errors import SectrustError
from sectrust_node.peer.aiohttp_internals import BAD_HTTP, BoundedConnector
from sectrust_node.peer.client.resolver import Resolver
from sectrust_node.peer.deadline import Deadline
from sectrust_node.peer.limits import MIB, Limits
from sectrust_node.wire.refusal import MessageError

CONTENT_TYPE = "application/msgpack"

_OUT_OF_RESOURCES = errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM
_NO_ROUTE = errno.ENETUNREACH, errno.ENETDOWN, errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT
_WINDOWS_NO_ROUTE = 1231  # ERROR_NETWORK_UNREACHABLE


class LocalError(SectrustError):
    """The fault is on this machine."""


class NoRouteError(LocalError):
    """This machine has no way to the address: its link is down, or it lacks that family."""


class NoResponseError(SectrustError):
    """No complete HTTP response came back."""


class UnresolvedError(NoResponseError):
    """Its name gave no address, which may be the local resolver's fault."""


class Response(NamedTuple):
    status: int
    body: bytes
    resent: bool
    retry_later: bool = False  # it has a Retry-After header


class Transport:
    def __init__(self, limits: Limits, resolver: Resolver) -> None:
        self._limits, self._resolver = limits, resolver
        self._slots = asyncio.Semaphore(limits.max_outgoing)
        self._moves = 0  # changes of this machine's address
        self._slots_per_url = limits.max_outgoing // 2
        self._url_slots: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    def open(self) -> None:
        self._connector = BoundedConnector(self._limits, self._resolver)
        self._session = aiohttp.ClientSession(
            connector=self._connector,
            headers={"Content-Type": CONTENT_TYPE},
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
            max_headers=32,
        )

    async def close(self) -> None:
        await self._session.close()

    def hang_up(self, url: str) -> None:
        """Close the idle connections to a peer."""
        self._connector.hang_up(url)

    def reconnect(self) -> None:
        """Give up the connections from this machine's former address, and blame no peer for it."""
        self._moves += 1
        self._connector.sources.clear()
        self._connector.hang_up()

    async def post(
        self,
        url: str,
        kind: str,
        body: bytes,
        max_bytes: int,
        timeout_s: float,
        on_slow: Callable[[], None] | None = None,
        delay: Callable[[], Awaitable[None]] | None = None,
    ) -> Response:
        """Raises LocalError, NoResponseError, or MessageError for a body that is not to be read."""
        url_slots = self._url_slots.get(url)
        if url_slots is None:
            url_slots = self._url_slots[url] = asyncio.Semaphore(self._slots_per_url)
        deadline, moves = Deadline(timeout_s, on_slow), self._moves
        try:
            # The clock starts after the wait for a slot, which is no fault of the peer's.
            async with url_slots, self._slots, deadline:
                if delay:
                    await delay()
                try:
                    return await self._post(url, kind, body, max_bytes, resent=False)
                except aiohttp.ClientConnectorError:
                    raise
                except aiohttp.ClientConnectionError:
                    # It may have restarted, or closed an idle connection just as it was reused.
                    # The same bytes are safe to send again: no transaction is served twice.
                    self.hang_up(url)
                    return await self._post(url, kind, body, max_bytes, resent=True)
        except MessageError:
            raise
        except aiohttp.ClientConnectorDNSError as error:
            raise UnresolvedError(f"its name cannot be used, as {error.strerror}") from None
        except (aiohttp.ClientError, *BAD_HTTP, OSError, ValueError) as error:
            if self._session.closed:
                raise LocalError("the node has stopped") from None
            if deadline.stalled:
                raise LocalError("this process is stalled") from None
            if any(map(_is_former_address, self._connector.sources)):
                self.reconnect()  # only a peer that advertises its machine's address follows it
            if moves != self._moves:
                raise LocalError("this machine's address has changed") from None
            raise _classify(error) from None

    async def _post(
        self, url: str, kind: str, body: bytes, max_bytes: int, resent: bool
    ) -> Response:
        if self._session.closed:
            raise LocalError("the node has stopped")
        data = body if len(body) <= MIB else io.BytesIO(body)  # or aiohttp warns
        target = f"{url}/sectrust/v1/{kind}"
        async with self._session.post(target, data=data, allow_redirects=False) as response:
            try:
                if "Content-Encoding" in response.headers:
                    raise MessageError("compressed")
                if (response.content_length or 0) > max_bytes:
                    raise MessageError("too-large")
                body = await read_body(response.content, max_bytes)
            except MessageError:
                if response.status == 200:
                    raise
                body = b""  # an error page, of which only the status matters
            return Response(response.status, body, resent, "Retry-After" in response.headers)


async def read_body(
    stream: aiohttp.StreamReader, max_bytes: int, on_size: Callable[[int], None] | None = None
) -> bytes:
    body = bytearray()
    while not stream.at_eof():
        body += await stream.readany()
        if len(body) > max_bytes:
            raise MessageError("too-large", f"more than {max_bytes} bytes")
        if on_size:
            on_size(len(body))
    return bytes(body)


def _is_former_address(address: str) -> bool:
    """Return whether this machine no longer has an address. Its connections then just hang."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.bind((address, 0))
    except OSError as error:
        return error.errno == errno.EADDRNOTAVAIL
    return False


def _classify(error: Exception) -> LocalError | NoResponseError:
    if isinstance(error, aiohttp.ClientSSLError):
        return NoResponseError("the TLS handshake failed")
    if isinstance(error, aiohttp.ClientConnectorError):
        error = error.os_error
    if isinstance(error, OSError):
        if error.errno in _NO_ROUTE or getattr(error, "winerror", None) == _WINDOWS_NO_ROUTE:
            return NoRouteError("this machine has no route to it")
        # Linux may report a full neighbour table as EINVAL. Windows gives that to most failures.
        if error.errno in _OUT_OF_RESOURCES or (error.errno, sys.platform) == (
            errno.EINVAL,
            "linux",
        ):
            return LocalError(_describe(error))
    return NoResponseError(_describe(error))


def _describe(error: Exception) -> str:
    """Describe an error without aiohttp's text, which may quote what the other side sent."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    if isinstance(error, aiohttp.ClientConnectionError | aiohttp.ClientPayloadError):
        return "the connection was cut"
    return "it does not speak this protocol"
