"""One signed request and its checked reply. `Attribution` decides whose fault a failure is.

A request is encrypted to the recipient's latest key. It goes in plain text only after the recipient
has said that it has none, in a reply bound to a request of this run: a record alone may be old.
"""

import os
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, cast

from sectrust_node.common.errors import SectrustError
from sectrust_node.peer.client.isolation import Isolation
from sectrust_node.peer.client.transport import (
    LocalError,
    NoResponseError,
    NoRouteError,
    Response,
    Transport,
    UnresolvedError,
)
from sectrust_node.peer.discovery.address_book import Contact
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.trust.turn import NEVER, Failure
from sectrust_node.wire.codec import read_envelope
from sectrust_node.wire.encryption import decrypt_reply, encrypt_request
from sectrust_node.wire.fields import MAX_REPLY_BYTES, MAX_SMALL_BYTES, SECRET_BYTES
from sectrust_node.wire.messages import HelloReply, Refusal, Reply, TransactReply
from sectrust_node.wire.records import Record, read_record
from sectrust_node.wire.refusal import MessageError, unsigned_reason
from sectrust_node.wire.validation import ReplyT, sign_request, validate_reply

_EXPLAINED = {
    "cannot-encrypt": "it cannot encrypt, and this peer requires encryption",
    "encryption-required": "it requires encryption, which is off here",
    "wrong-swarm": "it is in another swarm: its swarm id is not this peer's",
}


class RpcError(SectrustError):
    """A request failed. `unresolved` says that no address or no route to the peer was found."""

    def __init__(self, failure: Failure, cause: str, unresolved: bool = False) -> None:
        refused = failure == "refused"
        super().__init__(_EXPLAINED.get(cause, f"it refused ({cause})") if refused else cause)
        self.failure, self.cause, self.unresolved = failure, cause, unresolved


@dataclass(slots=True)
class _Call(Generic[ReplyT]):
    """A request, and the latest that is known of its recipient."""

    url: str
    peer: str | None  # None until somebody answers at a join address
    kind: str
    fields: Mapping[str, object]
    reply_type: type[ReplyT]
    max_bytes: int
    timeout_s: float
    on_slow: Callable[[], None] | None = None
    joining: bool = False
    key: bytes | None = None  # to encrypt to: empty if it has none, None if that is not known
    token: bytes | None = None


class RpcClient:
    def __init__(self, local: LocalPeer, transport: Transport) -> None:
        self._local, self.transport = local, transport
        self.answered_at = NEVER  # the last signed reply from anybody else
        self.heard_at = NEVER  # the last report
        self.isolation = Isolation(local)
        self.delay: Callable[[str | None], Awaitable[None]] | None = None  # a swarm's network
        self._joined: dict[str, str | None] = {}  # who is at each join address; None if it varies

    async def hello(self, url: str, peer: str | None, **fields: object) -> tuple[str, HelloReply]:
        """Return who answered, and the reply. `peer` is None for a join address."""
        book, timeout_s = self._local.address_book, self._local.limits.ask_timeout_s
        if known := fields.get("known"):
            fields["variants"] = book.variants_of(cast(bytes, known))
        call = _Call(url, peer, "hello", fields, HelloReply, MAX_REPLY_BYTES, timeout_s)
        if peer:
            return await self._call(call)
        call.joining = True
        if usual := self._joined.get(url):  # naming it saves asking for its key first
            try:
                return await self._call(replace(call, peer=usual))
            except RpcError as error:
                if error.failure != "replaced":
                    raise
                self._joined[url] = None
        signer, reply = await self._call(call)
        self._joined.setdefault(url, signer)
        return signer, reply

    async def transact(
        self,
        contact: Contact,
        fields: Mapping[str, object],
        timeout_s: float,
        on_slow: Callable[[], None],
    ) -> TransactReply:
        most_data = self._local.limits.max_data_bytes
        fields = {**fields, "wait_s": timeout_s, "max_data": most_data}
        most = most_data + MAX_SMALL_BYTES
        call = _Call(
            contact.url, contact.id, "transact", fields, TransactReply, most, timeout_s, on_slow
        )
        call.token = contact.token
        try:
            return (await self._call(call))[1]
        except RpcError as error:
            if (error.failure, error.cause) != ("refused", "stale-token"):
                raise
        return (await self._call(call))[1]  # with the token that the refusal brought

    async def call(
        self,
        url: str,
        peer: str | None,
        kind: str,
        fields: Mapping[str, object],
        reply_type: type[ReplyT],
        max_bytes: int,
        timeout_s: float,
        on_slow: Callable[[], None] | None = None,
    ) -> tuple[str, ReplyT]:
        return await self._call(
            _Call(url, peer, kind, fields, reply_type, max_bytes, timeout_s, on_slow)
        )

    def unusable(self, error: MessageError) -> RpcError:
        counters = self._local.counters
        counters.replies_refused[error.reason] += 1
        counters.unanswered += 1
        return RpcError("silent", f"its reply is unusable ({error.reason})")

    async def _call(self, call: _Call[ReplyT]) -> tuple[str, ReplyT]:
        started_at = now()
        try:
            return await self._call_with_key(call)
        except RpcError as error:
            # A transaction may fail in the handler of a peer that answers all else.
            if call.peer and call.kind != "transact" and error.failure in ("silent", "local"):
                self.isolation.failed(call.peer, started_at)
            raise

    # Which key to encrypt to

    async def _call_with_key(self, call: _Call[ReplyT]) -> tuple[str, ReplyT]:
        if self._local.encryption == "off":
            return await self._send(call)
        call.key = call.key or self._key_of(call.peer)
        if call.key is None:
            await self._ask_for_key(call)
        tried = call.key
        try:
            return await self._send(call)
        except RpcError as error:
            if error.failure != "refused":
                raise
            if error.cause == "malformed" and tried:  # as from a version that cannot decrypt
                await self._ask_for_key(call)
                if call.key:
                    raise
            elif error.cause not in ("stale-key", "encryption-required") or call.key == tried:
                raise
        return await self._send(call)

    def _key_of(self, peer: str | None) -> bytes | None:
        local = self._local
        contact = local.address_book.get(peer) if peer else None
        if contact is None:
            return None
        if contact.encryption_key:
            return contact.encryption_key
        # After a token's life, a transaction would need a round trip for a new token anyway.
        lately = now() - contact.keyless_at < local.limits.token_lifetime_s
        return b"" if lately and local.encryption == "prefer" else None

    async def _ask_for_key(self, call: _Call[ReplyT]) -> None:
        """Send a hello in plain text that says nothing but who sends it."""
        bare = _Call(call.url, call.peer, "hello", {}, HelloReply, MAX_REPLY_BYTES, call.timeout_s)
        bare.on_slow, bare.joining = call.on_slow, call.joining
        call.peer, _ = await self._exchange(bare, {})
        if bare.key is None:
            raise self.unusable(MessageError("malformed", "the record is not its signer's"))
        call.key, call.token = bare.key, bare.token

    async def _send(self, call: _Call[ReplyT]) -> tuple[str, ReplyT]:
        local = self._local
        fields = {"record": local.record(), **call.fields}
        if call.kind == "transact":
            fields["token"] = call.token
        if not call.key and local.encryption == "require":
            raise RpcError("refused", "cannot-encrypt")
        if not call.key and local.encryption == "prefer":
            fields["can_encrypt"] = True  # if it has a key by now, it refuses and shows it
        signer, reply = await self._exchange(call, fields, call.key)
        if isinstance(reply, HelloReply):  # only now, so that it knows this peer in return
            book, at = local.address_book, now()
            new = signer not in book
            book.introduce(signer, reply.record, at, call.url if call.joining else None)
            if new:
                book.answered(signer, call.url, at)
                if call.key == b"" and (contact := book.get(signer)):
                    contact.keyless_at = at
        return signer, reply

    # One round trip

    async def _exchange(
        self, call: _Call[ReplyT], fields: dict[str, object], key: bytes | None = None
    ) -> tuple[str, ReplyT]:
        local, kind, most = self._local, call.kind, call.max_bytes
        contact = local.address_book.get(call.peer) if call.peer else None
        held = contact.encryption_key if contact else b""
        if key:
            secret = fields["reply_secret"] = os.urandom(SECRET_BYTES)
        request = sign_request(local.identity, kind, call.peer, local.admission.swarm, **fields)
        local.counters.sent[kind] += 1
        try:
            if key:
                request = encrypt_request(key, kind, request)
            delay = self.delay and partial(self.delay, call.peer)
            response = await self.transport.post(
                call.url, kind, request, most, call.timeout_s, call.on_slow, delay
            )
            if response.status != 200:
                raise self._refusal(call, request, response, held)
            body = decrypt_reply(secret, request, response.body) if key else response.body
            envelope, reply = validate_reply(body, call.reply_type, request, call.peer, most)
            local.admission.check(envelope.key)
        except LocalError as error:
            if isinstance(error, NoRouteError) and contact and self._is_out_of_reach(contact):
                local.counters.unanswered += 1
                raise RpcError("silent", str(error), unresolved=True) from None
            local.counters.local_errors += 1
            raise RpcError("local", str(error)) from None
        except (NoResponseError, MessageError) as error:
            if contact:
                contact.keyless_at = NEVER  # the reply that was lost may have shown a key
            if isinstance(error, MessageError):
                raise self.unusable(error) from None
            local.counters.unanswered += 1
            raise RpcError("silent", str(error), isinstance(error, UnresolvedError)) from None
        self._answered(call, envelope.signer, reply, held)
        if "can_encrypt" in fields and contact and not contact.encryption_key:
            contact.keyless_at = now()
        return envelope.signer, reply

    def _is_out_of_reach(self, contact: Contact) -> bool:
        """Note a missing route. Return whether other peers have answered since it went missing.

        Then it is no passing outage, and without a back-off the peer would be chosen for ever.
        """
        if contact.no_route_at <= contact.answered_at:
            contact.no_route_at = now()
        return self.answered_at > contact.no_route_at

    def _refusal(
        self, call: _Call[ReplyT], request: bytes, response: Response, held: bytes
    ) -> RpcError:
        local = self._local
        # Or else made-up addresses that lead to any busy web server would never be dropped.
        credible = call.kind == "transact" or local.address_book.is_proven(call.peer or "")
        if credible and (reason := _unsigned_refusal(response)):
            return RpcError("refused", reason)
        if not 400 <= response.status < 500 or not response.body:
            raise MessageError("malformed", f"HTTP status {response.status}")
        envelope, refusal = validate_reply(response.body, Refusal, request, None, MAX_SMALL_BYTES)
        signer, reason = envelope.signer, refusal.reason
        if call.peer not in (signer, None):
            if refusal.record:
                local.address_book.introduce(signer, refusal.record, now())
            self._note_answer(signer, call.url, refusal.token)
            return RpcError("replaced", "another peer now has its address")
        # A version that knows nothing of swarms cannot verify a request from one.
        if reason == "wrong-swarm" or (reason == "bad-signature" and local.admission.swarm):
            return self._in_another_swarm(call, signer)
        self._answered(call, signer, refusal, held)
        if reason == "replayed" and response.resent:
            local.counters.unanswered += 1
            return RpcError("silent", "it took the request and cut the connection")
        return RpcError("refused", reason)

    def _answered(self, call: _Call[ReplyT], peer: str, reply: Reply, held: bytes) -> None:
        """Take in a reply's token and record. `held` is the key held when the request was sent."""
        book, at = self._local.address_book, now()
        if record := _record_of(peer, reply):
            if record.swarm != self._local.admission.swarm:
                raise self._in_another_swarm(call, peer)
            call.key = record.encryption_key
            if contact := book.get(peer):
                if contact.encryption_key != held:  # a reply that was held up must not undo news
                    call.key = call.key or contact.encryption_key
                book.introduce(peer, record.signed, at, call.url if call.joining else None)
                book.confirm_key(peer, call.key, at)
        call.token = reply.token
        self._note_answer(peer, call.url, reply.token)

    def _note_answer(self, peer: str, url: str, token: bytes) -> None:
        local, at = self._local, now()
        local.address_book.answered(peer, url, at)
        if contact := local.address_book.get(peer):
            contact.token = token
        if peer != local.me:
            self.answered_at = at
            self.isolation.answered()

    def _in_another_swarm(self, call: _Call[ReplyT], peer: str) -> RpcError:
        self._local.address_book.left_swarm(peer, now())
        if not call.joining:  # which has a warning of its own
            self._local.warn_of_other_swarm(f"the peer at {call.url}")
        return RpcError("refused", "wrong-swarm")


def _unsigned_refusal(response: Response) -> str | None:
    with suppress(MessageError):
        read_envelope(response.body, MAX_SMALL_BYTES)
        return None
    return unsigned_reason(response.status, response.retry_later)


def _record_of(peer: str, reply: Reply) -> Record | None:
    """Return the replier's own record. The reply's signature covers it."""
    if reply.record:
        with suppress(MessageError):
            if (record := read_record(reply.record)).id == peer:
                return record
    return None
