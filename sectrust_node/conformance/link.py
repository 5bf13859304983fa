"""HTTP to the one URL under test: a request at a time, with bounded waits and reads."""

import asyncio
import os
import socket
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from ipaddress import ip_address
from urllib.parse import urlsplit

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult

from sectrust_node.common.errors import InputError
from sectrust_node.conformance.errors import CutError, DepartureError, UndecidedError
from sectrust_node.peer.aiohttp_internals import BAD_HTTP
from sectrust_node.peer.client.resolver import Resolver
from sectrust_node.peer.client.transport import CONTENT_TYPE, read_body
from sectrust_node.peer.discovery.networks import KINDS, Networks
from sectrust_node.wire.fields import MAX_REPLY_BYTES, MAX_SMALL_BYTES
from sectrust_node.wire.records import IPAddress
from sectrust_node.wire.refusal import MessageError

WAIT_S = 10.0  # for a connection or a response: the protocol's longest deadline
MAX_BODY_BYTES = MAX_REPLY_BYTES + MAX_SMALL_BYTES  # of a transaction's reply, the longest
_MOST_SILENCES = 2  # in a row, after which nothing more is sent
_MOST_ADDRESSES = 3  # of a name; enough for one of each family and a spare


@dataclass(frozen=True)
class Request:
    kind: str
    body: bytes
    secret: bytes = b""  # with which the reply is encrypted, if it is
    method: str = "POST"
    version: str = "v1"
    headers: Mapping[str, str] = field(default_factory=dict)

    @property
    def path(self) -> str:
        return f"/sectrust/{self.version}/{self.kind}"


@dataclass(frozen=True)
class Response:
    status: int
    headers: Mapping[str, str]
    body: bytes
    took_s: float


class Link:
    """It follows no redirect, and dials no address that the peer names."""

    def __init__(self, url: str, session: aiohttp.ClientSession, own_address: IPAddress) -> None:
        self._url, self._session = url, session
        self.own_address = own_address  # this machine's, as the peer would reach it
        self.requests = 0
        self.lost = False  # the peer has stopped answering
        self._silences = 0

    async def send(self, request: Request) -> Response:
        """Raises DepartureError for no usable response, and UndecidedError for no connection."""
        self.requests += 1
        silences, self._silences = self._silences, 0
        try:
            async with asyncio.timeout(WAIT_S):
                return await self._send(request)
        except TimeoutError:
            self._silences = silences + 1
            self.lost = self._silences >= _MOST_SILENCES
            raise DepartureError(f"no complete response in {WAIT_S:g} s") from None
        except MessageError:
            raise DepartureError(f"a body of more than {MAX_BODY_BYTES:,} bytes") from None
        except aiohttp.ClientConnectorError as error:
            self.lost = True
            raise UndecidedError(_describe(error)) from None
        except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, OSError):
            raise CutError("the connection was cut before a complete response") from None
        except (aiohttp.ClientError, *BAD_HTTP, ValueError):
            raise DepartureError("something that is not HTTP") from None

    async def _send(self, request: Request) -> Response:
        started_at = time.monotonic()
        async with self._session.request(
            request.method,
            self._url + request.path,
            data=request.body,
            headers={"Content-Type": CONTENT_TYPE, **request.headers},
            allow_redirects=False,
        ) as response:
            body = await read_body(response.content, MAX_BODY_BYTES)
        return Response(response.status, response.headers, body, time.monotonic() - started_at)


@asynccontextmanager
async def open_link(url: str) -> AsyncIterator[Link]:
    """Raises InputError if nothing takes a connection there."""
    address, own_address = await _reach(url)
    async with aiohttp.ClientSession(
        # A connection for each request, so that one that is left broken spoils no other check.
        connector=aiohttp.TCPConnector(resolver=_Pinned(address), force_close=True),
        skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(),
        auto_decompress=False,
    ) as session:
        yield Link(url, session, own_address)


async def _reach(url: str) -> tuple[ResolveResult, IPAddress]:
    """Return the first of the host's addresses that takes a connection, and this end's."""
    parts = urlsplit(url)
    port = parts.port or (443 if parts.scheme == "https" else 80)
    try:
        addresses = await Resolver(Networks(KINDS), ()).resolve(parts.hostname or "", port)
    except OSError as error:
        raise InputError(f"cannot reach {url}: {error.strerror}") from None
    for address in addresses[:_MOST_ADDRESSES]:
        try:
            async with asyncio.timeout(WAIT_S):
                _, writer = await asyncio.open_connection(address["host"], port)
        except OSError as error:
            cause = _describe(error)
        else:
            writer.close()
            return address, ip_address(writer.get_extra_info("sockname")[0])
    raise InputError(f"cannot reach {url}: {cause}")


class _Pinned(AbstractResolver):
    """A service's name may lead to many peers, and every check must meet the same one."""

    def __init__(self, address: ResolveResult) -> None:
        self._address = address

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        return [self._address]

    async def close(self) -> None:
        """There is nothing to release."""


def _describe(error: OSError) -> str:
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "its TLS certificate is not trusted"
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed"
    return os.strerror(error.errno).lower() if error.errno else f"no connection in {WAIT_S:g} s"
