"""Answering requests: the bytes of a body in, the bytes of a reply out."""

import logging
import math
from collections.abc import Awaitable, Callable

from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.peer.server.asker_limits import CURRENT, AskerLimits
from sectrust_node.peer.server.hooks import Handler, Hooks, Reporter
from sectrust_node.peer.server.reporting import Reporting
from sectrust_node.peer.server.throttle import Throttle
from sectrust_node.wire.codec import read_envelope, sign_message
from sectrust_node.wire.encryption import encrypt_reply, is_encrypted, is_encrypted_to
from sectrust_node.wire.messages import Ask, Hello, Refusal, Request, Transact
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.validation import digest, read_request, verify_request

log = logging.getLogger(__name__)

Fields = dict[str, object]

_PEERS_PER_CHARGE = 256  # going through that many costs about as much as any other request
_WITH_RECORD = "wrong-recipient", "stale-key", "encryption-required"  # the sender's is out of date


class Responder:
    def __init__(
        self, local: LocalPeer, handler: Handler | None, reporter: Reporter | None
    ) -> None:
        self._local, self._handler = local, handler
        self._throttle = Throttle(local.limits, now())
        self.hooks = Hooks(local.limits)
        self.reporting = Reporting(local, self.hooks, reporter)
        self.intercept: Callable[[str, bytes], bytes] = lambda kind, signed: signed
        self.delay: Callable[[str], Awaitable[None]] | None = None  # a swarm's network

    async def answer(self, kind: type[Request], body: bytes) -> bytes:
        """Raises MessageError for a request that is not served."""
        asker, request = self._admit(kind, body)
        if self.delay:
            await self.delay(asker)
        if isinstance(request, Ask):
            fields = await self.reporting.answer(asker, request)
        elif isinstance(request, Transact):
            fields = await self._transact(asker, request, len(body))
        else:
            assert isinstance(request, Hello)
            fields = self._hello(asker, request)
        local, secret = self._local, request.reply_secret
        local.counters.served[kind.type] += 1
        if secret and local.keys and not is_encrypted_to(local.keys.current(now()), body):
            fields = {**fields, "record": local.record()}  # before the older key is retired
        reply = self.intercept(kind.type, self._sign(f"{kind.type}-reply", body, fields))
        return encrypt_reply(secret, body, reply) if secret else reply

    def refusal(self, reason: str, body: bytes) -> bytes:
        """Never encrypted: it holds nothing that its HTTP header and the gossip do not."""
        record = self._local.record() if reason in _WITH_RECORD else None
        return self._sign(Refusal.type, body, {"reason": reason, "record": record})

    def _sign(self, message_type: str, request: bytes, fields: Fields) -> bytes:
        local = self._local
        bound = {"request": digest(request), "token": local.replay_guard.current(now()), **fields}
        return sign_message(local.identity, message_type, bound)

    def _admit(self, kind: type[Request], body: bytes) -> tuple[str, Request]:
        local, at, encrypted = self._local, now(), is_encrypted(body)
        if encrypted:
            if local.keys is None:
                raise MessageError("stale-key")
            body = local.keys.decrypt(kind.type, body, at)
        envelope = read_envelope(body, len(body))
        asker = envelope.signer
        try:
            request = read_request(envelope, kind, local.me, local.admission, encrypted)
        except MessageError as error:
            if error.reason == "wrong-swarm":
                local.warn_of_other_swarm(f"the peer {asker}")
            raise
        if not encrypted and not self._serves_plain(request):
            raise MessageError("encryption-required")
        # A join address can replay a hello that names nobody, so those have their own allowance.
        account = asker if request.to else f"{asker} to anybody"
        familiar = local.address_book.is_proven(asker) or asker in local.ledger.partners
        if not self._throttle.allows(account, familiar, at):
            raise MessageError("rate-limited")
        verify_request(envelope, request)
        if isinstance(request, Transact):
            if len(request.data) > local.limits.max_data_bytes:
                raise MessageError("too-large")
            local.replay_guard.spend(request.token, envelope.key, request.nonce, at)
        searched = len(local.address_book) if isinstance(request, Hello) and request.want else 0
        self._throttle.charge(account, familiar, at, 1 + searched // _PEERS_PER_CHARGE)
        if request.record and (encrypted or local.encryption != "require"):
            local.address_book.introduce(asker, request.record, at)
        return asker, request

    def _serves_plain(self, request: Request) -> bool:
        mode = self._local.encryption
        if mode == "require":  # only the hello that fetches this peer's key
            return isinstance(request, Hello) and not (request.want or request.news)
        return mode == "off" or not request.can_encrypt

    def _hello(self, asker: str, hello: Hello) -> Fields:
        local, book, at = self._local, self._local.address_book, now()
        told = []  # records, each with the time of its last sign of life
        if hello.want:
            known = book.in_same_variant(hello.known, hello.variants)
            told = [(x.record, x.alive_at) for x in book.missing_from(known, asker, hello.want, at)]
        latest = book.latest_record(asker)
        if latest and hello.want and hello.record not in (latest[0].signed, None):
            # Its clock has stepped back since an earlier run. Show it the number to beat.
            told = [latest, *told[: hello.want - 1]]
        book.hear_news(hello.news, at)
        return {
            "record": local.record(),
            "records": [record.signed for record, _ in told],
            # Rounded up, so that passing a record around cannot keep it young.
            "ages": [math.ceil(at - alive_at) for _, alive_at in told],
        }

    async def _transact(self, asker: str, transact: Transact, body_bytes: int) -> Fields:
        if self._handler is None:
            raise MessageError("declined")
        stated = CURRENT.set(AskerLimits(transact.wait_s or None, transact.max_data or None))
        try:
            data = await self.hooks.run(self._handler, asker, transact.data, body_bytes)
        finally:
            CURRENT.reset(stated)
        most = self._local.limits.max_data_bytes
        if not isinstance(data, bytes | bytearray | memoryview):
            log.error("a handler must return bytes, not %s", type(data).__name__)
        elif len(data := bytes(data)) > most:
            log.error("a handler returned %d bytes, but max_data_bytes is %d", len(data), most)
        elif 0 < transact.max_data < len(data):
            raise MessageError("too-large")  # the asker would discard it, and blame this peer
        else:
            return {"data": data, **await self.reporting.with_transaction(asker, transact)}
        raise MessageError("declined")
