"""Writes vectors/v1.json and schemas/v1.json: `python protocol/generate.py`.

The vectors are built from the specification with the bare libraries, not with the package's
own encoder, so that testing the package against them proves something.
"""

import base64
import hashlib
import hmac
import itertools
import json
import math
from pathlib import Path

import msgpack
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from sectrust_node.wire import messages

TOKEN = bytes(range(16))
NONCE = bytes(range(16, 32))
SECRET = bytes(range(32, 48))
REPLY_NONCE = bytes(range(48, 64))
DECRYPTION_KEY, EPHEMERAL_KEY, RETIRED_KEY = bytes(range(64, 96)), bytes(range(96, 128)), b"x" * 32

SWARM = hashlib.sha256(b"sectrust/1/swarm\0staging").digest()[:16]
FIELD = 2**255 - 19
ORDER = 2**252 + 27742317777372353535851937790883648493
ORDER_8_Y = 0x05FC536D880238B13933C6D305ACDFD5F098EFF289F4C345B027B2C28F95E826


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
    "direct_trust": [0.875, 0],  # every number here is exact in 32 bits
    "count": [3, 1],
    "age": [0.0, 12.5],
    "extra_names": ["weight:" + CAROL.id],
    "extra_values": [0.5],
}


def vector(name, expect, kind, body, **context):
    return {"name": name, "expect": expect, "type": kind, "body": body, **context}


def public_of(private_key):
    return X25519PrivateKey.from_private_bytes(private_key).public_key().public_bytes_raw()


def extract(salt, secret):
    return hmac.digest(salt, secret, "sha256")


def expand(key, info, length):
    return hmac.digest(key, info + b"\1", "sha256")[:length]


def hpke_seal(recipient, info, plain):
    """RFC 9180's SealBase, written out because a vector needs a fixed ephemeral key."""
    kem, suite = b"HPKE-v1KEM\0\x20", b"HPKE-v1HPKE\0\x20\0\1\0\1"
    enc, ephemeral = public_of(EPHEMERAL_KEY), X25519PrivateKey.from_private_bytes(EPHEMERAL_KEY)
    agreed = ephemeral.exchange(X25519PublicKey.from_public_bytes(recipient))
    label = b"\0\x20" + kem + b"shared_secret" + enc + recipient
    shared = expand(extract(b"", kem + b"eae_prk" + agreed), label, 32)
    context = b"\0" + extract(b"", suite + b"psk_id_hash")
    context += extract(b"", suite + b"info_hash" + info)
    secret = extract(shared, suite + b"secret")
    key = expand(secret, b"\0\x10" + suite + b"key" + context, 16)
    nonce = expand(secret, b"\0\x0c" + suite + b"base_nonce" + context, 12)
    return enc + AESGCM(key).encrypt(nonce, plain, None)


def encrypted(kind, envelope, to=DECRYPTION_KEY):
    header = b"\xc1" + public_of(to)[:8]
    info = f"sectrust/1/encrypted/{kind}\0".encode() + header
    return header + hpke_seal(public_of(to), info, envelope)


def encrypted_reply(request, envelope):
    key = extract(request[9:41] + REPLY_NONCE, SECRET)
    cipher = AESGCM(expand(key, b"key", 16))
    return REPLY_NONCE + cipher.encrypt(expand(key, b"nonce", 12), envelope, None)


def last_bit_flipped(data):
    return data[:-1] + bytes([data[-1] ^ 1])


def requests():
    """From Alice to Bob."""
    ask, transact = ALICE.sign("ask", ASK), ALICE.sign("transact", TRANSACT)

    def signed(name, expect, kind, fields):
        return vector(name, expect, kind, ALICE.sign(kind, fields))

    def with_key(name, y):
        # Under a key of small order, this signature holds whenever the challenge divides by 8.
        key, neutral = y.to_bytes(32, "little"), (1).to_bytes(32, "little")
        for n in itertools.count():
            payload = msgpack.packb({**ASK, "nonce": n.to_bytes(16)})
            challenge = hashlib.sha512(neutral + key + b"sectrust/1/ask\0" + payload).digest()
            if int.from_bytes(challenge, "little") % ORDER % 8 == 0:
                break
        body = msgpack.packb([1, key, payload, neutral + bytes(32)])
        return vector(name, "weak-key", "ask", body)

    high_s = ask[:-32] + (int.from_bytes(ask[-32:], "little") + ORDER).to_bytes(32, "little")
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
        signed("NaN in an unknown field", "ok", "ask", {**ASK, "colour": math.nan}),
        signed("nil for the record", "ok", "ask", {**ASK, "record": None}),
        signed("nil for the recipient of a hello", "ok", "hello", {**HELLO, "to": None}),
        signed("a bad record", "ok", "ask", {**ASK, "record": bytes(640)}),
        signed("fingerprints", "ok", "hello", {**HELLO, "known": bytes(16), "variants": b"\0\1"}),
        signed("the asker's limits", "ok", "transact", {**TRANSACT, "wait_s": 2.5, "max_data": 99}),
        signed("no room for the answer", "too-large", "transact", {**TRANSACT, "max_data": 3}),
        signed("a negative wait", "out-of-range", "transact", {**TRANSACT, "wait_s": -1}),
        signed("a record of 641 bytes", "too-large", "ask", {**ASK, "record": bytes(641)}),
        signed("nil for a number", "malformed", "hello", {**HELLO, "want": None}),
        signed("bytes for a map's key", "malformed", "ask", {**ASK, b"colour": 1}),
        signed("part of a fingerprint", "malformed", "hello", {**HELLO, "known": bytes(7)}),
        signed("a variant too many", "malformed", "hello", {**HELLO, "variants": b"\1"}),
        vector("altered", "bad-signature", "transact", transact.replace(b"ping", b"pong")),
        vector("signed as another type", "bad-signature", "hello", ask),
        vector("S not reduced", "bad-signature", "ask", high_s),
        with_key("a key of order 1", 1),
        with_key("a key of order 2", FIELD - 1),
        with_key("a key of order 4", 0),
        with_key("a key of order 8", ORDER_8_Y),
        with_key("the other y of order 8", FIELD - ORDER_8_Y),
        with_key("a key of order 8 with bit 255 set", ORDER_8_Y + 2**255),
        with_key("a key of order 1, not reduced", FIELD + 1),
        with_key("non-canonical key", FIELD + 3),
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


def encryption_requests():
    def hidden(name, expect, kind, fields, to=DECRYPTION_KEY, **context):
        envelope = ALICE.sign(kind, {**fields, "reply_secret": SECRET})
        body = encrypted(kind, envelope, to)
        return vector(name, expect, kind, body, envelope=envelope, **context)

    def plain(name, expect, kind, fields, **context):
        return vector(name, expect, kind, ALICE.sign(kind, fields), **context)

    good = hidden("an encrypted transact", "ok", "transact", TRANSACT)
    body, required, off = good["body"], {"encryption": "require"}, {"encryption": "off"}
    both = hidden("", "", "transact", {**TRANSACT, **ASK})["body"]  # valid fields for either type
    able, refused = {**ASK, "can_encrypt": True}, "encryption-required"
    return [
        good,
        hidden("an encrypted hello", "ok", "hello", {**HELLO, "to": BOB.id}),
        hidden("an encrypted ask, as required", "ok", "ask", ASK, given=required),
        plain(
            "a bare hello, where more is refused", "ok", "hello", {"nonce": NONCE}, given=required
        ),
        plain("could encrypt, but Bob cannot", "ok", "ask", able, given=off),
        vector("altered ciphertext", "undecryptable", "transact", last_bit_flipped(body)),
        vector("encrypted as another type", "undecryptable", "ask", both),
        vector("encrypted, and sent twice", "replayed", "transact", body, after=[body]),
        hidden("to a retired key", "stale-key", "ask", ASK, RETIRED_KEY),
        hidden("to a Bob with no key", "stale-key", "ask", ASK, given=off),
        hidden("encrypted, naming nobody", "malformed", "hello", HELLO),
        vector(
            "encrypted, with no secret",
            "malformed",
            "ask",
            encrypted("ask", ALICE.sign("ask", ASK)),
        ),
        plain("a secret in plain text", "malformed", "ask", {**ASK, "reply_secret": SECRET}),
        plain("could have been encrypted", refused, "ask", able),
        plain("a plain ask", refused, "ask", ASK, given=required),
        plain("a plain hello that wants records", refused, "hello", HELLO, given=required),
    ]


def swarm_requests():
    staging, fields = {"swarm_id": "staging"}, {**ASK, "swarm": SWARM}
    ask = ALICE.sign(f"ask/{SWARM.hex()}", fields)
    return [
        vector("within a swarm", "ok", "ask", ask, given=staging),
        vector("from another swarm", "wrong-swarm", "ask", ask, given={"swarm_id": "production"}),
        vector("from a swarm, to a Bob in none", "wrong-swarm", "ask", ask),
        vector("from no swarm", "wrong-swarm", "ask", ALICE.sign("ask", ASK), given=staging),
        vector(
            "signed without its swarm",
            "bad-signature",
            "ask",
            ALICE.sign("ask", fields),
            given=staging,
        ),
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
    singles = msgpack.packb(OPINIONS, use_single_float=True)
    secret = encrypted("transact", ALICE.sign("transact", {**TRANSACT, "reply_secret": SECRET}))

    def hidden(name, expect, change=lambda body: body, signer=BOB):
        inner = reply(name, expect, "transact-reply", secret, signer, data=b"pong")
        body = change(encrypted_reply(secret, inner["body"]))
        return {**inner, "body": body, "envelope": inner["body"]}

    in_plain_text = reply(
        "a plain answer to an encrypted request",
        "undecryptable",
        "transact-reply",
        secret,
        data=b"pong",
    )
    return [
        reply("addresses", "ok", "hello-reply", hello, record=record, records=others, ages=[4]),
        reply("an age missing", "malformed", "hello-reply", hello, record=record, records=others),
        report("a report", "ok"),
        answer,
        reply("a refusal", "ok", "refusal", transact, reason="busy"),
        reply("nil for a refusal's record", "ok", "refusal", transact, reason="busy", record=None),
        reply("a class from the future", "ok", "refusal", transact, reason="on-holiday"),
        reply("a report in 32-bit floats", "ok", "ask-reply", ask, opinions=singles),
        hidden("an encrypted answer", "ok"),
        reply("refusing an encrypted request", "ok", "refusal", secret, reason="busy"),
        hidden("altered ciphertext", "undecryptable", last_bit_flipped),
        hidden("encrypted, but signed by Carol", "wrong-signer", signer=CAROL),
        in_plain_text,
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
    keyed = address("with a key", "ok", encryption_key=public_of(DECRYPTION_KEY), variant=1)
    in_swarm = BOB.sign(f"address/{SWARM.hex()}", {**ADDRESS, "swarm": SWARM})
    return [
        {**plain, "fingerprint": claim[:8]},
        {**keyed, "fingerprint": claim[:8]},
        vector("in a swarm", "ok", "address", in_swarm),
        address("signed without its swarm", "bad-signature", swarm=SWARM),
        address("a short key", "malformed", encryption_key=bytes(31)),
        address("a variant of 256", "out-of-range", variant=256),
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


def workload():
    seed = bytes(range(16))
    block = hashlib.shake_128(seed).digest(1024)
    return {"request": hashlib.sha256(block).digest() + seed, "answer": block}


def vectors():
    return {
        "version": 1,
        "identities": {
            name: {field: getattr(signer, field) for field in ("seed", "key", "id", "work_bits")}
            for name, signer in {"alice": ALICE, "bob": BOB, "carol": CAROL}.items()
        },
        "token": TOKEN,
        "opinions": OPINIONS,
        "encryption": {
            "private_key": DECRYPTION_KEY,
            "encryption_key": public_of(DECRYPTION_KEY),
            "ephemeral_key": EPHEMERAL_KEY,
            "reply_secret": SECRET,
        },
        "swarm": {"name": "staging", "swarm": SWARM},
        "workload": workload(),
        "requests": [*requests(), *encryption_requests(), *swarm_requests()],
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
