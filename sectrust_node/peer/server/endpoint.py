"""Incoming HTTP: a bounded body in, a reply or a named refusal out."""

import asyncio
import re

from aiohttp import web

from sectrust_node.peer.aiohttp_internals import BAD_HTTP
from sectrust_node.peer.client.transport import CONTENT_TYPE
from sectrust_node.peer.local import LocalPeer
from sectrust_node.peer.server.bodies import Bodies
from sectrust_node.peer.server.responder import Responder
from sectrust_node.wire.fields import MAX_SMALL_BYTES
from sectrust_node.wire.messages import REQUESTS, Request, Transact
from sectrust_node.wire.refusal import STATUS, MessageError

ROUTE = "/sectrust/{version}/{kind}"
REFUSAL_HEADER = "Sectrust-Refusal"

_PATH = re.compile(r"/sectrust/([^/]+)/([^/]+)\Z")


class Endpoint:
    """The same on the peer's own socket and mounted on an application's."""

    def __init__(self, local: LocalPeer, responder: Responder) -> None:
        self._local, self.responder = local, responder
        self._bodies = Bodies(local.limits)
        self.open = False
        self.answering: set[asyncio.BaseTransport | None] = set()  # connections with work in hand

    async def handle(self, request: web.BaseRequest) -> web.Response:
        body, transport = None, request.transport
        try:
            kind = _kind_of(request)
            body = await self._read(request, self._max_bytes(request, kind))
            if not self.open:
                raise MessageError("busy")
            self.answering.add(transport)
            reply = await self.responder.answer(kind, body)
            return web.Response(body=reply, content_type=CONTENT_TYPE)
        except MessageError as error:
            return self._refuse(error.reason, body)
        finally:
            self._bodies.release(body or b"")
            self.answering.discard(transport)

    def _max_bytes(self, request: web.BaseRequest, kind: type[Request]) -> int:
        most = MAX_SMALL_BYTES + (self._local.limits.max_data_bytes if kind is Transact else 0)
        stated = request.content_length
        if stated is not None and stated > most:
            raise MessageError("too-large")
        return most if stated is None else stated

    async def _read(self, request: web.BaseRequest, max_bytes: int) -> bytes:
        try:
            return await self._bodies.read(request.content, max_bytes)
        except TimeoutError:
            raise MessageError("too-slow") from None
        except (OSError, *BAD_HTTP):
            raise MessageError("malformed") from None

    def _refuse(self, reason: str, body: bytes | None) -> web.Response:
        """Signed if the request was read: there is nothing else to bind a signature to."""
        self._local.counters.requests_refused[reason] += 1
        response = web.Response(
            status=STATUS[reason],
            reason=reason,
            headers={REFUSAL_HEADER: reason},
            body=b"" if body is None else self.responder.refusal(reason, body),
            content_type=CONTENT_TYPE,
        )
        if body is None:
            response.force_close()
        return response


def _kind_of(request: web.BaseRequest) -> type[Request]:
    path = _PATH.search(request.path)
    if path and path[1] != "v1":
        raise MessageError("unknown-version")
    if not path or path[2] not in REQUESTS or request.method != "POST":
        raise MessageError("unknown-type")
    if "Content-Encoding" in request.headers:
        raise MessageError("compressed")
    return REQUESTS[path[2]]
