"""One signed request and its checked reply. `Attribution` decides whose fault a failure is."""

from collections.abc import Callable, Mapping

from sectrust_node.common.errors import SectrustError
from sectrust_node.peer.client.transport import (
    LocalError,
    NoResponseError,
    Response,
    Transport,
    UnresolvedError,
)
from sectrust_node.peer.discovery.address_book import Contact
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.trust.turn import NEVER, Failure
from sectrust_node.wire.fields import MAX_REPLY_BYTES, MAX_SMALL_BYTES
from sectrust_node.wire.messages import HelloReply, Refusal, TransactReply
from sectrust_node.wire.refusal import STATUS, MessageError
from sectrust_node.wire.validation import ReplyT, sign_request, validate_reply

# An honest peer may turn a large request away unread, and then it has nothing to sign.
_UNREAD = {STATUS[reason]: reason for reason in ("too-large", "too-slow", "busy")}


class RpcError(SectrustError):
    """A request failed. `unresolved` says that the peer's host name gave no address."""

    def __init__(self, failure: Failure, cause: str, unresolved: bool = False) -> None:
        super().__init__(f"it refused ({cause})" if failure == "refused" else cause)
        self.failure, self.cause, self.unresolved = failure, cause, unresolved


class RpcClient:
    def __init__(self, local: LocalPeer, transport: Transport) -> None:
        self._local, self.transport = local, transport
        self.answered_at = NEVER  # the last signed reply from anybody else
        self.heard_at = NEVER  # the last report

    async def hello(self, url: str, peer: str | None, **fields: object) -> tuple[str, HelloReply]:
        """Return who answered, and the reply. `peer` is None for a join address."""
        timeout_s = self._local.limits.ask_timeout_s
        return await self.call(url, peer, "hello", fields, HelloReply, MAX_REPLY_BYTES, timeout_s)

    async def transact(
        self,
        contact: Contact,
        fields: Mapping[str, object],
        timeout_s: float,
        on_slow: Callable[[], None],
    ) -> TransactReply:
        limits = self._local.limits

        async def attempt() -> TransactReply:
            _, reply = await self.call(
                contact.url,
                contact.id,
                "transact",
                {"token": contact.token, **fields},
                TransactReply,
                limits.max_data_bytes + MAX_SMALL_BYTES,
                timeout_s,
                on_slow,
            )
            return reply

        try:
            return await attempt()
        except RpcError as error:
            if (error.failure, error.cause) != ("refused", "stale-token"):
                raise
        return await attempt()  # with the token that the refusal brought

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
        local = self._local
        request = sign_request(local.identity, kind, peer, record=local.record(), **fields)
        local.counters.sent[kind] += 1
        try:
            response = await self.transport.post(url, kind, request, max_bytes, timeout_s, on_slow)
            if response.status != 200:
                raise self._refusal(url, peer, request, response)
            envelope, reply = validate_reply(response.body, reply_type, request, peer, max_bytes)
            local.admission.check(envelope.key)
        except LocalError as error:
            local.counters.local_errors += 1
            raise RpcError("local", str(error)) from None
        except NoResponseError as error:
            local.counters.unanswered += 1
            raise RpcError("silent", str(error), isinstance(error, UnresolvedError)) from None
        except MessageError as error:
            raise self.unusable(error) from None
        if isinstance(reply, HelloReply):
            local.address_book.introduce(
                envelope.signer, reply.record, now(), None if peer else url
            )
        self._answered(envelope.signer, url, reply.token)
        return envelope.signer, reply

    def _refusal(self, url: str, peer: str | None, request: bytes, response: Response) -> RpcError:
        if len(request) > MAX_SMALL_BYTES and response.status in _UNREAD and not response.body:
            return RpcError("refused", _UNREAD[response.status])
        if not 400 <= response.status < 500 or not response.body:
            raise MessageError("malformed", f"HTTP status {response.status}")
        envelope, refusal = validate_reply(response.body, Refusal, request, None, MAX_SMALL_BYTES)
        signer = envelope.signer
        if peer not in (signer, None):
            if refusal.reason != "wrong-recipient":
                raise MessageError("wrong-signer")
            if refusal.record:
                self._local.address_book.introduce(signer, refusal.record, now())
            self._answered(signer, url, refusal.token)
            return RpcError("replaced", "another peer now has its address")
        self._answered(signer, url, refusal.token)
        if refusal.reason == "replayed" and response.resent:
            self._local.counters.unanswered += 1
            return RpcError("silent", "it took the request and cut the connection")
        return RpcError("refused", refusal.reason)

    def unusable(self, error: MessageError) -> RpcError:
        counters = self._local.counters
        counters.replies_refused[error.reason] += 1
        counters.unanswered += 1
        return RpcError("silent", f"its reply is unusable ({error.reason})")

    def _answered(self, peer: str, url: str, token: bytes) -> None:
        local, at = self._local, now()
        local.address_book.answered(peer, url, at)
        if contact := local.address_book.get(peer):
            contact.token = token
        if peer != local.me:
            self.answered_at = at
