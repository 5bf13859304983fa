"""The fields of every message. protocol/schemas is generated from these classes."""

from typing import Annotated

from pydantic import Field

from sectrust_node.trust.values import MAX_COUNT
from sectrust_node.wire import report_messages
from sectrust_node.wire.fields import (
    ENCRYPTION_KEY_BYTES,
    FINGERPRINT_BYTES,
    MAX_KNOWN,
    MAX_RECORDS,
    MAX_TAG_BYTES,
    MAX_URL_BYTES,
    NONCE_BYTES,
    SECRET_BYTES,
    Age,
    Id,
    Message,
    News,
    Sequence,
    SignedRecord,
    Swarm,
    Token,
)


class Request(Message):
    to: Id | None
    nonce: Annotated[bytes, Field(min_length=NONCE_BYTES, max_length=NONCE_BYTES)]
    record: SignedRecord | None = None
    swarm: Swarm = b""
    reply_secret: Annotated[bytes, Field(min_length=SECRET_BYTES, max_length=SECRET_BYTES)] = b""
    can_encrypt: bool = False


class Reply(Message):
    request: Annotated[bytes, Field(min_length=32, max_length=32)]
    token: Token
    record: SignedRecord | None = None


class Hello(Request):
    """Asks for the address records that the sender lacks."""

    type = "hello"
    to: Id | None = None
    want: Annotated[int, Field(ge=0, le=MAX_RECORDS)] = 0
    known: Annotated[bytes, Field(max_length=MAX_KNOWN * FINGERPRINT_BYTES)] = b""
    variants: Annotated[bytes, Field(max_length=MAX_KNOWN)] = b""
    news: News = ()


class HelloReply(Reply):
    """The sender's own address record, and others, each with the age of its last sign of life."""

    type = "hello-reply"
    record: SignedRecord
    records: Annotated[tuple[SignedRecord, ...], Field(max_length=MAX_RECORDS)] = ()
    ages: Annotated[tuple[Age, ...], Field(max_length=MAX_RECORDS)] = ()


class Ask(report_messages.AskFields, Request):
    """Asks for the recipient's report."""

    type = "ask"
    to: Id


class AskReply(report_messages.AskReplyFields, Reply):
    """The sender's report, as an encoded `opinions` document."""

    type = "ask-reply"


class Transact(report_messages.TransactFields, Request):
    """Asks for the application's service."""

    type = "transact"
    to: Id
    token: Token
    data: bytes
    wait_s: Annotated[float, Field(ge=0)] = 0
    max_data: Annotated[int, Field(ge=0, le=MAX_COUNT)] = 0


class TransactReply(report_messages.TransactReplyFields, Reply):
    """The application's answer."""

    type = "transact-reply"
    data: bytes


class Refusal(Reply):
    """The reply to any request that is not served."""

    type = "refusal"
    reason: Annotated[str, Field(pattern=r"^[a-z-]{1,32}$")]


class Address(Message):
    """An address record: where its signer claims to listen."""

    type = "address"
    sequence: Sequence
    url: Annotated[str, Field(max_length=MAX_URL_BYTES)]
    token: Token
    tag: Annotated[bytes, Field(max_length=MAX_TAG_BYTES)] = b""
    encryption_key: Annotated[
        bytes, Field(min_length=ENCRYPTION_KEY_BYTES, max_length=ENCRYPTION_KEY_BYTES)
    ] = b""
    variant: Annotated[int, Field(ge=0, le=255)] = 0
    swarm: Swarm = b""


REQUESTS: dict[str, type[Request]] = {request.type: request for request in (Hello, Ask, Transact)}
TYPES = (
    *REQUESTS.values(),
    HelloReply,
    AskReply,
    TransactReply,
    Refusal,
    Address,
    report_messages.Broadcast,
    report_messages.Opinions,
    report_messages.CompactReport,
)
