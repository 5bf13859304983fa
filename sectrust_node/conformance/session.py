"""A conversation with the peer under test: making requests, and judging what comes back."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from random import Random
from typing import Any, TypeVar

from sectrust_node.conformance.errors import (
    DepartureError,
    NotApplicableError,
    TransientError,
    UndecidedError,
)
from sectrust_node.conformance.link import MAX_BODY_BYTES, Link, Request, Response
from sectrust_node.peer import workload
from sectrust_node.peer.server.endpoint import REFUSAL_HEADER
from sectrust_node.wire.codec import VERSION, pack, read_envelope, signed_bytes
from sectrust_node.wire.encryption import decrypt_reply, encrypt_request
from sectrust_node.wire.fields import MAX_REPLY_BYTES, NONCE_BYTES, SECRET_BYTES
from sectrust_node.wire.identity import Identity, sign
from sectrust_node.wire.messages import AskReply, HelloReply, Refusal, Reply, TransactReply
from sectrust_node.wire.records import Record, read_record
from sectrust_node.wire.refusal import STATUS, MessageError, unsigned_reason
from sectrust_node.wire.swarms import signed_type, swarm_of
from sectrust_node.wire.validation import validate_reply

ABSENT = object()  # as a field's value, leaves the field out

Fields = dict[Any, object]
Parts = list[Any]  # of an envelope: version, key, payload and signature
ReplyT = TypeVar("ReplyT", bound=Reply)

_REPLIES: dict[str, type[Reply]] = {"hello": HelloReply, "ask": AskReply, "transact": TransactReply}
_QUOTED = 60  # bytes or characters of what the peer sent, in a message


@dataclass(frozen=True)
class Exchange:
    request: Request
    response: Response

    @cached_property
    def refusal(self) -> Refusal | None:
        """The refusal in the body, if there is one. Its signature has not been verified."""
        if self.response.status != 200:
            with suppress(MessageError):
                return Refusal.decode(read_envelope(self.response.body, MAX_BODY_BYTES).payload)
        return None

    @property
    def reason(self) -> str | None:
        """The class of refusal, wherever it is given. Other checks hold the peer to the form."""
        status, headers = self.response.status, self.response.headers
        if self.refusal:
            return self.refusal.reason
        if status == 200:
            return None
        return headers.get(REFUSAL_HEADER) or unsigned_reason(status, "Retry-After" in headers)

    def __str__(self) -> str:
        status, body = self.response.status, self.response.body
        if self.reason:
            return f"status {status}, refused as `{self.reason[:_QUOTED]}`"
        if status == 200:
            return "status 200: it was served"
        return f"status {status}, with no class of refusal and the body {quoted(body)}"


class Session:
    """`record` and `token` are set by the checks of the first reply, which all others need."""

    record: Record
    token: bytes

    def __init__(self, link: Link, swarm_id: str | None, cleanup: AsyncExitStack) -> None:
        self.link, self.cleanup = link, cleanup
        self.swarm_id, self.swarm = swarm_id, swarm_of(swarm_id)
        self.identity = Identity.generate()
        self.encrypts = False  # whether the peer requires it
        self.exchanges: list[Exchange] = []
        self.last: Exchange | None = None  # the one that a verdict is about
        self.stand_in: tuple[Identity, Record] | None = None  # a peer that it has been told of

    def request(
        self,
        kind: str,
        fields: Mapping[Any, object] | None = None,
        *,
        signer: Identity | None = None,
        signed_as: str | None = None,
        encrypted: bool | None = None,
        payload: Callable[[Fields], bytes] = pack,
        envelope: Callable[[Parts], bytes] = pack,
    ) -> Request:
        """Return a valid request, but for what the arguments change.

        `payload` and `envelope` encode those two documents, and may do it wrongly.
        """
        signer = signer or self.identity
        encrypted = self.encrypts if encrypted is None else encrypted
        secret = os.urandom(SECRET_BYTES) if encrypted else b""
        valid: Fields = {
            "to": self.record.id,
            "nonce": os.urandom(NONCE_BYTES),
            "swarm": self.swarm or ABSENT,
            "reply_secret": secret or ABSENT,
        }
        if kind == "transact":
            valid |= {"token": self.token, "data": workload.make_request(Random())}
        given = valid | dict(fields or {})
        data = payload({name: value for name, value in given.items() if value is not ABSENT})
        signature = sign(signer, signed_bytes(signed_as or signed_type(kind, self.swarm), data))
        body = envelope([VERSION, signer.public_key, data, signature])
        if encrypted:
            with judging("a record with an encryption key that"):
                body = encrypt_request(self.record.encryption_key, kind, body)
        return Request(kind, body, secret)

    async def send(self, request: Request) -> Exchange:
        """Raises UndecidedError if the peer is busy."""
        self.last = None
        exchange = self.last = Exchange(request, await self.link.send(request))
        if exchange.reason in ("busy", "rate-limited"):
            raise UndecidedError(str(exchange))
        self.exchanges.append(exchange)
        return exchange

    async def expect_reply(self, request: Request) -> Reply:
        """Send a request that must be served, and return its valid reply."""
        exchange = await self.send(request)
        if exchange.reason == "declined" and request.kind != "hello":
            raise NotApplicableError(f"the peer declines `{request.kind}`, as it may")
        if exchange.response.status != 200:
            raise self._unexpected(exchange)
        body = exchange.response.body
        most = MAX_BODY_BYTES if request.kind == "transact" else MAX_REPLY_BYTES
        with judging("a reply that"):
            if request.secret:
                body = decrypt_reply(request.secret, request.body, body)
            _, reply = validate_reply(
                body, _REPLIES[request.kind], request.body, self.record.id, most
            )
        self.token = reply.token
        return reply

    async def expect(self, kind: type[ReplyT], request: Request) -> ReplyT:
        """The same as `expect_reply`, for a caller that reads the reply's own fields."""
        reply = await self.expect_reply(request)
        assert isinstance(reply, kind)
        return reply

    async def expect_refusal(self, request: Request, *reasons: str) -> Exchange:
        """Send a request that must be refused for one of these reasons."""
        exchange = await self.send(request)
        if (exchange.reason, exchange.response.status) not in [(x, STATUS[x]) for x in reasons]:
            raise self._unexpected(exchange)
        return exchange

    def _unexpected(self, exchange: Exchange) -> DepartureError:
        """Return the error for a response. A peer may retire a token or a key at any time."""
        refusal = exchange.refusal
        if refusal and refusal.reason == "stale-token":
            self.token = refusal.token
            return TransientError(str(exchange))
        if refusal and refusal.reason == "stale-key" and refusal.record:
            with suppress(MessageError):
                fresh = read_record(refusal.record).encryption_key or self.record.encryption_key
                self.record = self.record._replace(encryption_key=fresh)
                return TransientError(str(exchange))
        return DepartureError(str(exchange))


@contextmanager
def judging(what: str) -> Iterator[None]:
    """Turn this package's refusal of something that the peer sent into a departure."""
    try:
        yield
    except MessageError as error:
        detail = f" ({error.args[1]})" if error.args[1] else ""
        raise DepartureError(f"{what} is refused as `{error.reason}`{detail}") from None


def quoted(data: bytes | str) -> str:
    """Return the start of something that the peer sent, with its escapes."""
    return repr(data[:_QUOTED]).removeprefix("b") + "..." * (len(data) > _QUOTED)
