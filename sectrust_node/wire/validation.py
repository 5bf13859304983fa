"""Decodes, verifies and validates every request and reply."""

import hashlib
import os
from typing import TypeVar

from sectrust_node.wire.codec import Envelope, read_envelope, sign_message
from sectrust_node.wire.fields import NONCE_BYTES
from sectrust_node.wire.identity import Admission, Identity
from sectrust_node.wire.messages import HelloReply, Reply, Request
from sectrust_node.wire.refusal import MessageError

RequestT = TypeVar("RequestT", bound=Request)
ReplyT = TypeVar("ReplyT", bound=Reply)


def digest(request: bytes) -> bytes:
    """Binds a reply to one request, and so to that request's sender and nonce."""
    return hashlib.sha256(request).digest()


def sign_request(identity: Identity, kind: str, to: str | None, **fields: object) -> bytes:
    return sign_message(identity, kind, {"to": to, "nonce": os.urandom(NONCE_BYTES), **fields})


def validate_request(
    envelope: Envelope, kind: type[RequestT], me: str, admission: Admission
) -> RequestT:
    admission.check(envelope.key)  # first, as it is cheaper than the signature
    envelope.verify(kind.type)
    request = kind.decode(envelope.payload)
    if request.to not in (me, None):
        raise MessageError("wrong-recipient")
    return request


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
