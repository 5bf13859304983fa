"""Fuzzes both ends of an exchange: a peer's server and its client, encrypted or not.

Encryption would stop every mutation at the door, so the targets encrypt what they are fed, as any
stranger can. Each input meets a new peer, so that a failing one fails again by itself.
"""

import asyncio
import json
from contextlib import suppress
from itertools import product

from sectrust_node import Identity, MessageError
from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.client.transport import Response
from sectrust_node.peer.local import now
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.wire import messages
from sectrust_node.wire.codec import pack, read_envelope, sign_message, unpack
from sectrust_node.wire.encryption import (
    DecryptionKeys,
    decrypt_reply,
    encrypt_reply,
    encrypt_request,
    is_encrypted,
)
from sectrust_node.wire.records import sign_record
from sectrust_node.wire.refusal import STATUS
from sectrust_node.wire.swarms import signed_type
from sectrust_node.wire.validation import digest, validate_reply
from tests.support import ROOT, runtime_of

VECTORS = json.loads((ROOT / "protocol/vectors/v1.json").read_text())
ALICE, BOB = (Identity(bytes.fromhex(VECTORS["identities"][x]["seed"])) for x in ("alice", "bob"))
REPLIES = {kind.type: kind for kind in messages.TYPES}
SETUPS = list(product(messages.REQUESTS, ["prefer", "require", "off"], [None, "staging"]))
URL, SECRET = "http://127.0.0.1:1", b"the secret request"
RUNNER = asyncio.Runner()


def peer(identity, encryption, swarm_id):
    """Return the inside of a node that is never started, and so opens no socket."""
    options = {"advertise": f"{URL}/{identity.id}", "networks": "loopback", "seed": 1}
    options |= {"encryption": encryption, "swarm_id": swarm_id, "handler": lambda _, data: data}
    return runtime_of(ManagedNode(identity=identity, **options))


def as_fields(data):
    with suppress(MessageError):
        if isinstance(fields := unpack(data), dict):
            return fields
    return None


def serve_request(data):
    """Two bytes pick the setup and the wrapping. The peer replies validly, or names a refusal."""
    if len(data) < 2:
        return
    kind, encryption, swarm_id = SETUPS[data[0] % len(SETUPS)]
    runtime, body = peer(BOB, encryption, swarm_id), data[2:]
    local, responder, fields = runtime.local, runtime.endpoint.responder, as_fields(body)
    if fields is not None:
        if fields.get("token") == bytes.fromhex(VECTORS["token"]):
            fields["token"] = local.replay_guard.current(now())
        body = sign_message(ALICE, signed_type(kind, local.admission.swarm), fields)
    if data[1] % 2 and local.keys:
        body = encrypt_request(local.keys.current(now()), kind, body)
    try:
        reply = RUNNER.run(responder.answer(messages.REQUESTS[kind], body))
    except MessageError as error:
        assert error.reason in STATUS
        validate_reply(responder.refusal(error.reason, body), messages.Refusal, body, BOB.id, 2**16)
        return
    fields = fields or unpack(read_envelope(data[2:], len(data)).payload)
    assert fields.get("swarm", b"") == local.admission.swarm
    assert encryption != "require" or is_encrypted(body) or kind == "hello"
    if is_encrypted(body):
        reply = decrypt_reply(fields["reply_secret"], body, reply)
    validate_reply(reply, REPLIES[f"{kind}-reply"], body, BOB.id, 2**20)


class ScriptedBob:
    """A transport at whose end Bob signs and encrypts whatever he is told to."""

    def __init__(self, status, data):
        self.status, self.data = status, data
        self.keys, self.requests = DecryptionKeys(3600), []

    async def post(self, url, kind, request, *_):
        self.requests.append(request)
        fields = as_fields(self.data)
        if fields is None:
            return Response(self.status, self.data, False)
        reply_type = f"{kind}-reply" if self.status == 200 else "refusal"
        body = sign_message(BOB, reply_type, fields | {"request": digest(request)})
        if self.status == 200 and is_encrypted(request):
            with suppress(MessageError):  # it is for a key that the input made up
                envelope = self.keys.decrypt(kind, request, 0)
                secret = unpack(read_envelope(envelope, len(envelope)).payload)["reply_secret"]
                body = encrypt_reply(secret, request, body)
        return Response(self.status, body, False)


def take_reply(data):
    """Two bytes pick the setup and the status. A call ends soon, and leaks nothing unasked."""
    if len(data) < 2:
        return
    kind, encryption, swarm_id = SETUPS[data[0] % len(SETUPS)]
    local = peer(ALICE, encryption, swarm_id).local
    bob = ScriptedBob([200, 400, 429, 503][data[1] % 4], data[2:])
    record = sign_record(BOB, 1, URL, bytes(16), b"", bob.keys.current(0), local.admission.swarm)
    local.address_book.learn(record, 0, now())
    call = RpcClient(local, bob).call
    with suppress(RpcError):
        RUNNER.run(call(URL, BOB.id, kind, {"data": SECRET}, REPLIES[f"{kind}-reply"], 2**20, 1))
    assert 1 <= len(bob.requests) <= 3
    if any(SECRET in request for request in bob.requests):
        shown = (as_fields(bob.data) or {}).get("record")
        assert encryption == "off" or (encryption == "prefer" and shown)


def payloads(group):
    for vector in VECTORS[group]:
        body = bytes.fromhex(vector.get("envelope", vector["body"]))
        with suppress(MessageError):
            body = read_envelope(body, len(body)).payload
        yield vector, body


def request_seeds():
    for vector, payload in payloads("requests"):
        given = vector.get("given", {})
        setup = vector["type"], given.get("encryption", "prefer"), given.get("swarm_id")
        if setup in SETUPS:
            yield bytes([SETUPS.index(setup), "envelope" in vector]) + payload


def reply_seeds():
    for vector, payload in payloads("replies"):
        kind = vector["type"].removesuffix("-reply")
        for number, setup in enumerate(SETUPS):
            if kind in (setup[0], "refusal"):
                yield bytes([number, kind == "refusal"]) + payload
    for reason, record in product(["stale-key", "malformed"], VECTORS["addresses"][:3]):
        refusal = {"reason": reason, "token": bytes(16), "record": bytes.fromhex(record["body"])}
        for number in range(len(SETUPS)):
            yield bytes([number, 1]) + pack(refusal)
