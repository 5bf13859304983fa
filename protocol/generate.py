"""Writes vectors/v1.json and schemas/v1.json: `python protocol/generate.py`.

The vectors are built from the specification with the bare libraries, not with the package's
own encoder, so that testing the package against them proves something.
"""

import base64
import hashlib
import itertools
import json
import math
from pathlib import Path

import msgpack
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from sectrust_node.wire import messages

TOKEN = bytes(range(16))
NONCE = bytes(range(16, 32))


class Signer:
    def __init__(self, name):
        self.seed = hashlib.sha256(name.encode()).digest()
        self.private = Ed25519PrivateKey.from_private_bytes(self.seed)
        self.key = self.private.public_key().public_bytes_raw()
        digest = hashlib.sha256(b"sectrust/1/id\0" + self.key).digest()
        self.id = base64.b32encode(digest[:16]).decode().rstrip("=").lower()
        work = hashlib.sha256(b"sectrust/1/work\0" + self.key).digest()
        self.work_bits = f"{int.from_bytes(work):0256b}".index("1")

    def sign(self, kind, fields, version=1):
        payload = fields if isinstance(fields, bytes) else msgpack.packb(fields)
        signature = self.private.sign(f"sectrust/1/{kind}\0".encode() + payload)
        return msgpack.packb([version, self.key, payload, signature])


ALICE, CAROL = Signer("alice"), Signer("carol")
BOB = next(
    bob for n in itertools.count() if (bob := Signer(f"bob {n}")).work_bits > ALICE.work_bits
)

ADDRESS = {"sequence": 7, "url": "http://127.0.0.1:7700", "token": TOKEN, "tag": b"blue"}
HELLO = {"nonce": NONCE, "want": 512}
ASK = {"to": BOB.id, "nonce": NONCE, "subjects": [CAROL.id]}
TRANSACT = {"to": BOB.id, "nonce": NONCE, "token": TOKEN, "data": b"ping"}
OPINIONS = {
    "subjects": [CAROL.id, "https://mirror.example/é"],
    "satisfaction": [1.0, 0.25],
    "direct_trust": [0.85, 0],
    "count": [3, 1],
    "age": [0.0, 12.5],
    "extra_names": ["weight:" + CAROL.id],
    "extra_values": [0.5],
}


def vector(name, expect, kind, body, **context):
    return {"name": name, "expect": expect, "type": kind, "body": body, **context}


def requests():
    """From Alice to Bob."""
    ask, transact = ALICE.sign("ask", ASK), ALICE.sign("transact", TRANSACT)

    def signed(name, expect, kind, fields):
        return vector(name, expect, kind, ALICE.sign(kind, fields))

    def with_key(name, y):
        # With the neutral point as key, this signature holds for every message.
        signature = (1).to_bytes(32, "little") + bytes(32)
        body = msgpack.packb([1, y.to_bytes(32, "little"), msgpack.packb(ASK), signature])
        return vector(name, "weak-key", "ask", body)

    order = 2**252 + 27742317777372353535851937790883648493
    high_s = ask[:-32] + (int.from_bytes(ask[-32:], "little") + order).to_bytes(32, "little")
    repeated = b"\x84" + msgpack.packb(ASK)[1:] + msgpack.packb("to") + msgpack.packb(BOB.id)
    wide = b"\xde\x00\x03" + msgpack.packb(ASK)[1:]
    nested = []
    for _ in range(31):
        nested = [nested]
    others = [ALICE.sign("ask", {**ASK, "nonce": bytes([n]) * 16}) for n in (1, 2)]
    return [
        signed("first hello, naming nobody", "ok", "hello", HELLO),
        vector("ask", "ok", "ask", ask),
        vector("transact", "ok", "transact", transact),
        signed("a field from the future", "ok", "ask", {**ASK, "colour": [1, {"a": None}]}),
        signed("not the shortest encoding", "ok", "ask", wide),
        vector("altered", "bad-signature", "transact", transact.replace(b"ping", b"pong")),
        vector("signed as another type", "bad-signature", "hello", ask),
        vector("S not reduced", "bad-signature", "ask", high_s),
        with_key("small-order key", 1),
        with_key("non-canonical key", 2**255 - 19 + 3),
        signed("for somebody else", "wrong-recipient", "ask", {**ASK, "to": CAROL.id}),
        signed("an ask naming nobody", "malformed", "ask", {**ASK, "to": None}),
        vector("sent twice", "replayed", "transact", transact, after=[transact]),
        vector(
            "sent twice, in a longer envelope",
            "replayed",
            "transact",
            b"\xdc\x00\x04" + transact[1:],
            after=[transact],
        ),
        signed("a token never issued", "stale-token", "transact", {**TRANSACT, "token": NONCE}),
        vector("version 2", "unknown-version", "ask", ALICE.sign("ask", ASK, version=2)),
        vector("version 2's path", "unknown-version", "ask", ask, path="/sectrust/v2/ask"),
        vector("true for the version", "malformed", "ask", ALICE.sign("ask", ASK, version=True)),
        vector("no such request", "unknown-type", "gossip", ALICE.sign("gossip", ASK)),
        vector("cut short", "malformed", "ask", ask[:-1]),
        vector("a byte after the end", "malformed", "ask", ask + b"\0"),
        signed("a repeated key", "malformed", "ask", repeated),
        signed("a timestamp", "malformed", "ask", {**ASK, "at": msgpack.Timestamp(0)}),
        signed("text for bytes", "malformed", "transact", {**TRANSACT, "data": "ping"}),
        signed("wants too many", "out-of-range", "hello", {**HELLO, "want": 513}),
        signed("65 subjects", "too-large", "ask", {**ASK, "subjects": ["a"] * 65}),
        signed("33 containers", "too-large", "hello", {**HELLO, "deep": nested}),
        vector("a huge body", "too-large", "ask", ask, headers={"Content-Length": "65537"}),
        vector("an unfinished body", "too-slow", "ask", ask, headers={"Content-Length": "999"}),
        vector("gzip", "compressed", "ask", ask, headers={"Content-Encoding": "gzip"}),
        vector("blocked", "not-allowed", "ask", ask, given={"block": [ALICE.id]}),
        vector("a cheap key", "too-little-work", "ask", ask, given={"work_bits": BOB.work_bits}),
        vector("a burst", "rate-limited", "ask", ask, after=others, given={"burst": 2}),
        vector("no capacity", "busy", "transact", transact, given={"service": "busy"}),
        vector("no service", "declined", "transact", transact, given={"service": "none"}),
    ]


def replies():
    """From Bob to Alice, who sent `request`."""
    hello, ask = ALICE.sign("hello", HELLO), ALICE.sign("ask", ASK)
    transact = ALICE.sign("transact", TRANSACT)

    def reply(name, expect, kind, request, signer=BOB, bound_to=None, **fields):
        bound = {"request": hashlib.sha256(bound_to or request).digest(), "token": TOKEN, **fields}
        return vector(name, expect, kind, signer.sign(kind, bound), request=request)

    def report(name, expect, **changes):
        opinions = msgpack.packb({**OPINIONS, **changes})
        return reply(name, expect, "ask-reply", ask, opinions=opinions)

    record = BOB.sign("address", ADDRESS)
    others = [CAROL.sign("address", {**ADDRESS, "url": "http://127.0.0.1:7701"})]
    answer = reply("an answer", "ok", "transact-reply", transact, data=b"pong")
    altered = answer["body"].replace(b"pong", b"gong")
    return [
        reply("addresses", "ok", "hello-reply", hello, record=record, records=others, ages=[4]),
        reply("an age missing", "malformed", "hello-reply", hello, record=record, records=others),
        report("a report", "ok"),
        answer,
        reply("a refusal", "ok", "refusal", transact, reason="busy"),
        {**answer, "name": "altered", "expect": "bad-signature", "body": altered},
        reply("signed by Carol", "wrong-signer", "transact-reply", transact, CAROL, data=b"pong"),
        reply(
            "made for another asker",
            "wrong-request",
            "transact-reply",
            transact,
            bound_to=CAROL.sign("transact", TRANSACT),
            data=b"pong",
        ),
        report("NaN", "not-finite", satisfaction=[math.nan, 0.25]),
        report("infinity", "not-finite", age=[0, math.inf]),
        report("trust above 1", "out-of-range", direct_trust=[1.5, 0]),
        report("no deals", "out-of-range", count=[0, 1]),
        report("a count of 2^63", "out-of-range", count=[2**63, 1]),
        report("a negative age", "out-of-range", age=[-1, 0]),
        report("true for a count", "malformed", count=[True, 1]),
        report("a short column", "malformed", count=[1]),
        report("a subject twice", "malformed", subjects=["a", "a"]),
        report("a subject of 514 bytes", "too-large", subjects=["a", "é" * 257]),
    ]


def addresses():
    """Bob's."""

    def address(name, expect, **changes):
        return vector(name, expect, "address", BOB.sign("address", {**ADDRESS, **changes}))

    plain = address("an address", "ok")
    claim = hashlib.sha256(BOB.key + ADDRESS["url"].encode() + b"\0" + ADDRESS["tag"]).digest()
    return [
        {**plain, "fingerprint": claim[:8]},
        address("behind a proxy", "ok", url="https://peer.example/apps/one"),
        address("IPv6", "ok", url="http://[::1]:7700"),
        vector("altered", "bad-signature", "address", plain["body"].replace(b"7700", b"7701")),
        address("a number for a host", "malformed", url="http://2130706433"),
        address("a user name", "malformed", url="http://me@peer.example"),
        address("a query", "malformed", url="http://peer.example/admin?x="),
        address("a long tag", "too-large", tag=bytes(33)),
    ]


def broadcasts():
    """Bob's, heard by Alice."""

    def sealed(sequence, kind="broadcast"):
        return BOB.sign(kind, {"sequence": sequence, "opinions": msgpack.packb(OPINIONS)})

    return [
        vector("a broadcast", "ok", "broadcast", sealed(7)),
        vector("a newer one", "ok", "broadcast", sealed(8), after=[sealed(7)]),
        vector("the same again", "outdated", "broadcast", sealed(7), after=[sealed(7)]),
        vector("an older one", "outdated", "broadcast", sealed(6), after=[sealed(7)]),
        vector("a reply passed off as one", "bad-signature", "broadcast", sealed(7, "ask-reply")),
    ]


def vectors():
    return {
        "version": 1,
        "identities": {
            name: {field: getattr(signer, field) for field in ("seed", "key", "id", "work_bits")}
            for name, signer in {"alice": ALICE, "bob": BOB, "carol": CAROL}.items()
        },
        "token": TOKEN,
        "opinions": OPINIONS,
        "requests": requests(),
        "replies": replies(),
        "addresses": addresses(),
        "broadcasts": broadcasts(),
    }


def schemas():
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "description": "The payload of each message type. A string of format binary is a "
        "MessagePack bin. Every length of a string or bin is in bytes.",
        "$defs": {kind.type: kind.model_json_schema() for kind in messages.TYPES},
    }


def files():
    documents = {"vectors/v1.json": vectors(), "schemas/v1.json": schemas()}
    return {
        name: json.dumps(document, indent=1, default=bytes.hex) + "\n"
        for name, document in documents.items()
    }


if __name__ == "__main__":
    for name, text in files().items():
        (Path(__file__).parent / name).write_text(text)
