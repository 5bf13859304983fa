"""The package against protocol/, and against the public vectors of its two foundations."""

import json
import re
import runpy

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from sectrust_node import Busy, Identity, MessageError, Opinion, SignedReports, TrustEngine
from sectrust_node.peer import workload
from sectrust_node.wire import encryption, messages, replay_guard
from sectrust_node.wire.codec import read_envelope, signed_bytes, unpack
from sectrust_node.wire.identity import sign, verify, work_of
from sectrust_node.wire.records import read_record, verify_record
from sectrust_node.wire.refusal import CLASSES, STATUS
from sectrust_node.wire.reports import decode_report
from sectrust_node.wire.validation import validate_reply
from tests.peer.rig import Rig, echo
from tests.support import ROOT

PROTOCOL = ROOT / "protocol"
VECTORS = json.loads((PROTOCOL / "vectors/v1.json").read_text())
GROUPS = "requests", "replies", "addresses", "broadcasts"
TYPES = {kind.type: kind for kind in messages.TYPES}
ALICE, BOB = (Identity(bytes.fromhex(VECTORS["identities"][n]["seed"])) for n in ("alice", "bob"))
HIDING = {name: bytes.fromhex(text) for name, text in VECTORS["encryption"].items()}


def each(group):
    return pytest.mark.parametrize("vector", VECTORS[group], ids=lambda vector: vector["name"])


def verdict(check, *arguments):
    try:
        check(*arguments)
    except MessageError as error:
        return error.reason
    return "ok"


def opened(reply, request):
    if not encryption.is_encrypted(request):
        return reply
    return encryption.decrypt_reply(HIDING["reply_secret"], request, reply)


def assert_is_the_report(report):
    said = VECTORS["opinions"]
    rows = map(Opinion, *(said[column] for column in Opinion._fields))
    assert report.issuer == BOB.id
    assert report.opinions == dict(zip(said["subjects"], rows, strict=True))
    assert report.extra == dict(zip(said["extra_names"], said["extra_values"], strict=True))


def test_the_published_files_are_what_the_generator_writes():
    for name, text in runpy.run_path(PROTOCOL / "generate.py")["files"]().items():
        assert json.loads((PROTOCOL / name).read_text()) == json.loads(text)


def test_every_class_of_refusal_has_a_vector():
    assert {vector["expect"] for group in GROUPS for vector in VECTORS[group]} == {"ok", *CLASSES}


def test_the_specification_has_every_class_status_and_field():
    text = "".join(page.read_text() for page in PROTOCOL.glob("*.md"))
    rows = re.findall(r"^\| `([a-z-]+)` \| (4\d\d) \|", text, re.MULTILINE)
    assert {name: int(status) for name, status in rows} == STATUS
    for name in {
        *CLASSES,
        *TYPES,
        *(field for kind in TYPES.values() for field in kind.model_fields),
    }:
        assert re.search(rf"`{name}\??`", text), name


def test_identities():
    for expected in VECTORS["identities"].values():
        identity = Identity(bytes.fromhex(expected["seed"]))
        assert identity.public_key.hex() == expected["key"]
        assert identity.id == expected["id"]
        assert work_of(identity.public_key) == expected["work_bits"]


@each("requests")
async def test_requests(vector, monkeypatch):
    def busy(asker, request):
        raise Busy

    given, kind, body = dict(vector.get("given", {})), vector["type"], bytes.fromhex(vector["body"])
    handler = {"busy": busy, "none": None, "echo": echo}[given.pop("service", "echo")]
    limits = {"requests_per_s": given.pop("burst", 100) / 2}
    if vector["expect"] == "too-slow":
        limits["body_timeout_s"] = 0.05
    monkeypatch.setattr(
        "sectrust_node.peer.server.responder.now", lambda: 1e9
    )  # no allowance grows back
    monkeypatch.setattr(replay_guard.ReplayGuard, "current", lambda self, now: self._token)
    monkeypatch.setattr(replay_guard, "_draw", lambda: bytes.fromhex(VECTORS["token"]))
    key = X25519PrivateKey.from_private_bytes(HIDING["private_key"])
    monkeypatch.setattr(encryption, "_draw", lambda: key)
    async with Rig() as rig:
        bob = await rig.connect(
            await rig.node(identity=BOB, handler=handler, limits=limits, **given)
        )
        for earlier in vector.get("after", ()):
            assert (await bob.post(kind, bytes.fromhex(earlier))).status == 200
        answer = await bob.post(kind, body, vector.get("headers", ()), vector.get("path"))
    if vector["expect"] == "ok":
        assert answer.status == 200
        validate_reply(opened(answer.body, body), TYPES[f"{kind}-reply"], body, BOB.id, 2**20)
        return
    assert (answer.refusal, answer.status) == (vector["expect"], STATUS[vector["expect"]])
    unread = "headers" in vector or "path" in vector or kind not in messages.REQUESTS
    if unread:
        assert not answer.body
    else:
        _, refusal = validate_reply(answer.body, messages.Refusal, body, BOB.id, 2**20)
        assert refusal.reason == vector["expect"]
        outdated = refusal.reason in ("wrong-recipient", "stale-key", "encryption-required")
        assert bool(refusal.record) == outdated


def test_a_verifier_that_forgets_any_small_order_key_accepts_a_vector():
    accepted = set()
    for vector in VECTORS["requests"]:
        if vector["expect"] == "weak-key" and "order" in vector["name"]:
            key, payload, signature = read_envelope(bytes.fromhex(vector["body"]), 2**16)
            Ed25519PublicKey.from_public_bytes(key).verify(signature, signed_bytes("ask", payload))
            accepted.add(int.from_bytes(key, "little") % 2**255 % (2**255 - 19))
    assert len(accepted) == 5


def test_the_workload():
    request, answer = (bytes.fromhex(VECTORS["workload"][name]) for name in ("request", "answer"))
    assert workload.serve(ALICE.id, request) == answer
    assert workload.check(request, answer)


@each("replies")
def test_replies(vector):
    def check(body, request):
        if vector["type"] != "refusal":
            body = opened(body, request)
        _, reply = validate_reply(body, TYPES[vector["type"]], request, BOB.id, 2**20)
        if vector["type"] == "ask-reply":
            assert_is_the_report(decode_report(BOB.id, reply.opinions))

    body, request = bytes.fromhex(vector["body"]), bytes.fromhex(vector["request"])
    assert verdict(check, body, request) == vector["expect"]


@each("addresses")
def test_addresses(vector):
    def check(body):
        record = read_record(body)
        verify_record(record)
        assert record.id == BOB.id
        if "fingerprint" in vector:
            assert record.fingerprint.hex() == vector["fingerprint"]

    assert verdict(check, bytes.fromhex(vector["body"])) == vector["expect"]


@each("broadcasts")
def test_broadcasts(vector):
    alice = SignedReports(TrustEngine(ALICE.id), ALICE)
    for earlier in vector.get("after", ()):
        alice.hear(bytes.fromhex(earlier))
    body = bytes.fromhex(vector["body"])
    assert verdict(lambda: assert_is_the_report(alice.hear(body))) == vector["expect"]


def test_rfc_8032(shared):
    cases = json.loads((shared / "data/rfc8032-ed25519.json").read_text())
    assert len(cases) == 5
    for case in cases:
        secret, public, message, signature = (
            bytes.fromhex(case[name]) for name in ("secret", "public", "message", "signature")
        )
        identity = Identity(secret)
        assert identity.public_key == public
        assert sign(identity, message) == signature
        assert verdict(verify, public, signature, message) == "ok"
        assert verdict(verify, public, signature, message + b"!") == "bad-signature"


def test_the_messagepack_suite(shared):
    suite = json.loads((shared / "data/msgpack-test-suite.json").read_text(encoding="utf-8"))
    encodings = [
        (case, bytes.fromhex(text.replace("-", "")))
        for group in suite.values()
        for case in group
        for text in case["msgpack"]
    ]
    assert len(encodings) == 233
    for case, data in encodings:
        if "ext" in case or "timestamp" in case:
            assert verdict(unpack, data) == "malformed"
        elif "binary" in case:
            assert unpack(data) == bytes.fromhex(case["binary"].replace("-", ""))
        elif "bignum" in case:
            assert unpack(data) == int(case["bignum"])
        else:
            (expected,) = (value for name, value in case.items() if name != "msgpack")
            assert json.loads(json.dumps(unpack(data))) == expected
