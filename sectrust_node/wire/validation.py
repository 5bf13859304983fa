"""Decodes, verifies and validates every request and reply."""

import hashlib
import os
from typing import TypeVar

from sectrust_node.wire.codec import Envelope, read_envelope, sign_message
from sectrust_node.wire.fields import FINGERPRINT_BYTES, NONCE_BYTES
from sectrust_node.wire.identity import Admission, Identity
from sectrust_node.wire.messages import Hello, HelloReply, Reply, Request
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.swarms import signed_type

RequestT = TypeVar("RequestT", bound=Request)
ReplyT = TypeVar("ReplyT", bound=Reply)


def digest(request: bytes) -> bytes:
    """Binds a reply to one request, and so to that request's sender and nonce."""
    return hashlib.sha256(request).digest()


def sign_request(
    identity: Identity, kind: str, to: str | None, swarm: bytes = b"", /, **fields: object
) -> bytes:
    fields = {"to": to, "nonce": os.urandom(NONCE_BYTES), **fields}
    if swarm:
        fields["swarm"] = swarm
    return sign_message(identity, signed_type(kind, swarm), fields)


def read_request(
    envelope: Envelope, kind: type[RequestT], me: str, admission: Admission, encrypted: bool
) -> RequestT:
    """Check everything but the signature, which costs the most: see `verify_request`."""
    admission.check(envelope.key)
    request = kind.decode(envelope.payload)
    # With no recipient named, whoever decrypted a request could encrypt it to a third peer.
    if encrypted != bool(request.reply_secret) or (encrypted and request.to is None):
        raise MessageError("malformed", "encrypted requests have `to`, and only they a secret")
    if isinstance(request, Hello):
        count, rest = divmod(len(request.known), FINGERPRINT_BYTES)
        if rest or len(request.variants) not in (0, count):
            raise MessageError("malformed", "known: not whole fingerprints, with a variant each")
    if request.to not in (me, None):
        raise MessageError("wrong-recipient")
    if request.swarm != admission.swarm:
        raise MessageError("wrong-swarm")
    return request


def verify_request(envelope: Envelope, request: Request) -> None:
    envelope.verify(signed_type(request.type, request.swarm))


def validate_reply(
    body: bytes, kind: type[ReplyT], request: bytes, signer: str | None, max_bytes: int
) -> tuple[Envelope, ReplyT]:
    """With `signer` None, anybody may have signed it."""
    envelope = read_envelope(body, max_bytes)
    if signer not in (envelope.signer, None):
        raise MessageError("wrong-signer")
    envelope.verify(kind.type)
    reply = kind.decode(envelope.payload)
    if reply.request != digest(request):
        raise MessageError("wrong-request")
    if isinstance(reply, HelloReply) and len(reply.records) != len(reply.ages):
        raise MessageError("malformed", "the columns differ in length")
    return envelope, reply
