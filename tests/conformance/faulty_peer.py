"""A peer that keeps to the protocol but for one fault, named after the check that must find it."""

import asyncio
import math
import os
from contextlib import suppress

import msgpack
from aiohttp import web
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from sectrust_node import Identity, MessageError, Opinion, Report
from sectrust_node.peer import workload
from sectrust_node.wire import encryption
from sectrust_node.wire.codec import pack, sign_message, signed_bytes
from sectrust_node.wire.compact_reports import encode_compact
from sectrust_node.wire.identity import FIELD_PRIME, SMALL_ORDER_Y, id_of
from sectrust_node.wire.messages import REQUESTS
from sectrust_node.wire.records import read_record, verify_record
from sectrust_node.wire.refusal import STATUS
from sectrust_node.wire.reports import encode_report
from sectrust_node.wire.swarms import signed_type, swarm_of
from sectrust_node.wire.validation import digest

GROUP_ORDER = 2**252 + 27742317777372353535851937790883648493
OPINIONS = {name: Opinion(1.0, 0.5, 3, 2.0) for name in ("a", "b")}


def demand(condition, reason="malformed"):
    if not condition:
        raise MessageError(reason)


class FaultyPeer:
    def __init__(self, fault=None, encrypts=True, swarm_id=None):
        self.fault, self.swarm = fault, swarm_of(swarm_id)
        self.identity, self.token = Identity.generate(), os.urandom(16)
        self.keys = encryption.DecryptionKeys(math.inf) if encrypts else None
        self.book, self.served, self.replies = {}, set(), {}
        self.bodies = []  # of every request

    def has(self, *faults):
        return self.fault in faults

    def demand(self, condition, reason="malformed", *, unless):
        demand(condition or self.has(unless), reason)

    async def start(self, rig):
        app = web.Application(handler_args={"auto_decompress": False})
        app.router.add_route("*", "/sectrust/{version}/{kind}", self.handle)
        sock, self.url = rig.reserve()
        await rig.site(app, sock)
        return self

    # HTTP

    async def handle(self, http):
        version, kind, body = *http.match_info.values(), await http.read()
        self.bodies.append(body)
        most = 16_384 if self.has("large-body") else 65_536
        try:
            self.demand(version == "v1", "unknown-version", unless="path-version")
            self.demand(kind in REQUESTS, "unknown-type", unless="unknown-type")
            self.demand(http.method == "POST", "unknown-type", unless="not-post")
            self.demand("Content-Encoding" not in http.headers, "compressed", unless="compressed")
            self.demand(len(body) <= most, "too-large", unless="too-large-body")
        except MessageError as error:
            headers = {"Sectrust-Refusal": error.reason}
            return web.Response(status=STATUS[error.reason], headers=headers)
        if self.has("deadline") and kind == "ask":
            await asyncio.sleep(0.1)
        try:
            reply = self.answer(kind if kind in REQUESTS else "hello", body)
        except MessageError as error:
            return self.refuse(error.reason, body)
        except msgpack.OutOfData:
            return web.Response(status=500)
        kind = "text/html" if self.has("content-type") else "application/msgpack"
        headers = {"Content-Encoding": "identity"} if self.has("content-encoding") else {}
        return web.Response(body=reply, content_type=kind, headers=headers)

    def refuse(self, reason, request):
        left_out = "wrong-recipient" if self.has("recipient-record") else self.fault
        fields = {"reason": reason, "record": None if reason == left_out else self.record()}
        if self.has("refusal-token"):
            fields["token"] = bytes(16)
        body = self.sign("refusal", request, fields)
        if self.has("refusal-signed") and reason == "malformed":
            body = b""
        headers = {} if self.has("refusal-header") else {"Sectrust-Refusal": reason}
        return web.Response(status=STATUS[reason], headers=headers, body=body)

    # What it signs

    def sign(self, kind, request, fields):
        bound = digest(request[:-64] if self.has("reply-binding") else request)
        token = self.token.hex() if self.has("reply-fields") else self.token
        kind = kind.removesuffix("-reply") if self.has("reply-signature") else kind
        signed = sign_message(self.identity, kind, {"request": bound, "token": token, **fields})
        return signed + b"\n" if self.has("envelope") else signed

    def record(self):
        url = self.url.replace("127.0.0.1", "0.0.0.0") if self.has("own-url") else self.url
        fields = {"sequence": 1, "url": url, "token": self.token}
        if self.has("record-token"):
            fields["token"] = bytes(16)
        if self.keys:
            fields["encryption_key"] = self.keys.current(0)
            fields["variant"] = 0 if self.has("own-variant") else 1
        if swarm := b"" if self.has("own-swarm") else self.swarm:
            fields["swarm"] = swarm
        signer = Identity.generate() if self.has("own-record") else self.identity
        return sign_message(signer, signed_type("address", swarm), fields)

    # What it reads

    def unpack(self, data):
        slack, containers = -1 if self.has("at-the-bounds") else 0, []

        def counted(container, most, fault):
            containers.append(container)
            self.demand(len(container) <= most + slack, "too-large", unless=fault)
            self.demand(len(containers) <= 32, "too-large", unless="many-containers")
            return container

        def as_map(pairs):
            entries = dict(pairs := list(pairs))
            self.demand(len(entries) == len(pairs), unless="repeated-key")
            self.demand(all(isinstance(key, str) for key in entries), unless="binary-key")
            for value in entries.values():
                self.demand(not isinstance(value, msgpack.Timestamp), unless="extension-type")
                demand(value == value or not self.has("unknown-nan"), "not-finite")
            return counted(entries, 64, "long-map")

        unpacker = msgpack.Unpacker(
            object_pairs_hook=as_map,
            list_hook=lambda items: counted(items, 1024, "long-array"),
            unicode_errors="replace" if self.has("bad-utf-8") else "strict",
        )
        unpacker.feed(data)
        try:
            value = unpacker.unpack()
        except MessageError:
            raise
        except msgpack.OutOfData:
            demand(self.has("cut-short"))
            raise
        except ValueError:
            raise MessageError("malformed") from None
        self.demand(unpacker.tell() == len(data), unless="trailing-byte")
        if self.has("float-32"):
            demand(not msgpack.packb(value, use_single_float=True) == data != pack(value))
        return value

    def read_fields(self, kind, payload):
        fields, model = self.unpack(payload), REQUESTS[kind]
        demand(fields.keys() <= model.model_fields.keys() or not self.has("unknown-field"))
        demand(fields.get("record", b"") is not None or not self.has("nil-record"))
        demand("to" in fields or not self.has("unnamed-recipient"))
        name, mend = {
            "text-for-bytes": ("nonce", lambda x: x.encode() if isinstance(x, str) else x),
            "float-for-integer": ("want", lambda x: int(x) if isinstance(x, float) else x),
            "boolean-for-integer": ("want", lambda x: int(x) if isinstance(x, bool) else x),
            "nil-for-integer": ("want", lambda x: x or 0),
            "want-range": ("want", lambda x: x - 1 if x == 513 else x),
            "short-nonce": ("nonce", lambda x: x.ljust(16)),
            "long-record": ("record", lambda x: x and x[:640]),
            "much-news": ("news", lambda x: x[:4]),
        }.get(self.fault, (None, None))
        if name and name in fields:
            fields[name] = mend(fields[name])
        if self.has("no-recipient") and kind == "ask":
            fields.setdefault("to", self.identity.id)
        return model.decode(pack({x: fields[x] for x in fields if x in model.model_fields}))

    def verify(self, kind, swarm, key, payload, signature):
        y = int.from_bytes(key, "little") % 2**255
        forgotten = {min(SMALL_ORDER_Y - {0, 1})} if self.has("small-order-key") else set()
        demand(y not in SMALL_ORDER_Y - forgotten, "weak-key")
        self.demand(y < FIELD_PRIME, "weak-key", unless="unreduced-key")
        if self.has("unreduced-signature"):
            s = int.from_bytes(signature[32:], "little") % GROUP_ORDER
            signature = signature[:32] + s.to_bytes(32, "little")
        kinds = REQUESTS if self.has("signed-type") else [kind]
        types = [signed_type(one, swarm) for one in kinds] + [kind] * self.has("swarm-signature")
        for one in types:
            with suppress(InvalidSignature):
                key_object = Ed25519PublicKey.from_public_bytes(key)
                return key_object.verify(signature, signed_bytes(one, payload))
        return demand(self.has("bad-signature") and kind == "ask", "bad-signature")

    def decrypt(self, kind, body):
        if self.keys is None:
            raise MessageError("undecryptable" if self.has("cannot-decrypt") else "malformed")
        try:
            return self.keys.decrypt(kind, body, 0)
        except MessageError:
            demand(not self.has("undecryptable"), "stale-key")
            raise

    def answer(self, kind, body):
        encrypted = encryption.is_encrypted(body)
        plain = self.decrypt(kind, body) if encrypted else body
        demand(plain[0] == 0x94 or not self.has("longest-encoding"))
        version, key, payload, signature = self.unpack(plain)
        self.demand(version == 1, "unknown-version", unless="envelope-version")
        request = self.read_fields(kind, payload)
        if self.has("nonce-unspent") and kind == "transact":
            self.spend(key, request, body)
        self.verify(kind, request.swarm, key, payload, signature)
        me = self.identity.id.upper() if self.has("id") else self.identity.id
        unchecked = self.has("wrong-recipient") and kind == "transact"
        demand(request.to in (me, None) or unchecked, "wrong-recipient")
        fault = "other-swarm" if request.swarm else "no-swarm"
        self.demand(request.swarm == self.swarm, "wrong-swarm", unless=fault)
        if encrypted:
            self.demand(request.reply_secret, unless="no-secret")
            self.demand(request.to, unless="encrypted-to-nobody")
        elif self.keys or self.has("can-encrypt"):
            self.demand(not request.reply_secret, unless="plain-secret")
            demand(not request.can_encrypt, "encryption-required")
        if kind == "transact" and not self.has("nonce-unspent"):
            self.spend(key, request, body)
        if request.record:
            demand(self.learn(request.record) or not self.has("bad-record"))
        reply = self.sign(f"{kind}-reply", body, getattr(self, kind)(id_of(key), request))
        if encrypted and not self.has("encrypted"):
            reply = encryption.encrypt_reply(request.reply_secret, body, reply)
        return self.replies.setdefault(body, reply) if self.has("reply-nonce") else reply

    def spend(self, key, request, body):
        self.demand(request.token == self.token, "stale-token", unless="stale-token")
        mark = {"replay-reencoded": body, "nonce-per-key": request.nonce}
        mark = mark.get(self.fault, key + request.nonce)
        self.demand(mark not in self.served, "replayed", unless="replay")
        self.served.add(mark)

    def learn(self, signed):
        with suppress(MessageError):
            record = read_record(signed)
            if not self.has("forged-record"):
                verify_record(record)
            held = self.book.get(record.id)
            if not held or record.sequence > held.sequence or self.has("older-record"):
                self.book[record.id] = record
            return True
        return False

    # What it serves

    def hello(self, asker, hello):
        self.demand(len(hello.known) % 8 == 0, unless="partial-fingerprint")
        for signed in hello.news:
            self.learn(signed)

        def lacks(record):
            if self.has("known") or record.fingerprint not in hello.known:
                return True
            return hello.variants not in (b"", bytes([record.variant])) and not self.has("variants")

        told = [x.signed for x in self.book.values() if x.id != asker and lacks(x)]
        own = self.book.get(asker)
        if own and hello.record not in (own.signed, None) and not self.has("outranked"):
            told.insert(0, own.signed)
        told = told[
            : 0 if self.has("listing") else None if self.has("want") and hello.want else hello.want
        ]
        if self.has("records"):
            told = [signed[:-1] + bytes([signed[-1] ^ 1]) for signed in told]
        return {"record": self.record(), "records": told, "ages": [0] * len(told)}

    def report(self, request, want):
        salt = b"" if self.has("report-context") else request.salt
        report = Report(self.identity.id, OPINIONS)
        return encode_compact(report, request.context, want, request.room, salt, request.have)

    def ask(self, asker, ask):
        if ask.want:
            return {"report": self.report(ask, ask.want + self.has("report-want"))}
        opinions = encode_report(Report(self.identity.id, OPINIONS))
        return {"opinions": pack({}) if self.has("ask") else opinions}

    def transact(self, asker, request):
        data = workload.serve(asker, request.data[::-1] if self.has("workload") else request.data)
        self.demand(not 0 < request.max_data < len(data), "too-large", unless="max-data")
        fields = {"data": data.hex() if self.has("transact") else data}
        if request.want:
            fields["report"] = self.report(request, request.want + self.has("attached-report"))
        return fields
