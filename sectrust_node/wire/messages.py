"""The fields of every message. protocol/schemas is generated from these classes."""

from typing import Annotated, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sectrust_node.trust.values import MAX_AGE_S, MAX_COUNT, MAX_EXTRA_ENTRIES
from sectrust_node.wire.codec import MAX_ARRAY_ITEMS, unpack
from sectrust_node.wire.refusal import MessageError

MAX_SMALL_BYTES = 64 * 1024  # a request, apart from the application's data
MAX_REPLY_BYTES = 1024 * 1024  # a hello's reply, a report's, or a broadcast
MAX_RECORD_BYTES = 640
MAX_URL_BYTES = 256
MAX_TAG_BYTES = 32
MAX_SUBJECT_BYTES = 512
MAX_OPINIONS = MAX_ARRAY_ITEMS
MAX_NAMED_SUBJECTS = 64
MAX_RECORDS = 512
MAX_NEWS = 4
MAX_KNOWN = 6144
FINGERPRINT_BYTES = 8
TOKEN_BYTES = 16
NONCE_BYTES = 16

Id = Annotated[str, Field(pattern=r"^[a-z2-7]{26}$")]
Token = Annotated[bytes, Field(min_length=TOKEN_BYTES, max_length=TOKEN_BYTES)]
Sequence = Annotated[int, Field(ge=0, le=MAX_COUNT)]
SignedRecord = Annotated[bytes, Field(max_length=MAX_RECORD_BYTES)]
News = Annotated[tuple[SignedRecord, ...], Field(max_length=MAX_NEWS)]
Subject = Annotated[str, Field(max_length=MAX_SUBJECT_BYTES)]
Unit = Annotated[float, Field(ge=0, le=1)]
Age = Annotated[float, Field(ge=0, le=MAX_AGE_S)]

_REASONS = {
    "finite_number": "not-finite",
    "greater_than_equal": "out-of-range",
    "less_than_equal": "out-of-range",
    "too_long": "too-large",
    "bytes_too_long": "too-large",
    "string_too_long": "too-large",
}


class Message(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="ignore", defer_build=True)

    type: ClassVar[str]

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        try:
            return cls.model_validate(unpack(payload))
        except ValidationError as error:
            first = error.errors(include_url=False, include_input=False)[0]
            field = ".".join(map(str, first["loc"]))
            reason = _REASONS.get(first["type"], "malformed")
            raise MessageError(reason, f"{field or 'payload'}: {first['msg']}") from None


class Request(Message):
    to: Id | None
    nonce: Annotated[bytes, Field(min_length=NONCE_BYTES, max_length=NONCE_BYTES)]
    record: SignedRecord | None = None


class Reply(Message):
    request: Annotated[bytes, Field(min_length=32, max_length=32)]
    token: Token


class Hello(Request):
    """Asks for the address records that the sender lacks."""

    type = "hello"
    to: Id | None = None
    want: Annotated[int, Field(ge=0, le=MAX_RECORDS)] = 0
    known: Annotated[bytes, Field(max_length=MAX_KNOWN * FINGERPRINT_BYTES)] = b""
    news: News = ()


class HelloReply(Reply):
    """The sender's own address record, and others, each with the age of its last sign of life."""

    type = "hello-reply"
    record: SignedRecord
    records: Annotated[tuple[SignedRecord, ...], Field(max_length=MAX_RECORDS)] = ()
    ages: Annotated[tuple[Age, ...], Field(max_length=MAX_RECORDS)] = ()


class Ask(Request):
    """Asks for the recipient's report."""

    type = "ask"
    to: Id
    subjects: Annotated[tuple[Subject, ...], Field(max_length=MAX_NAMED_SUBJECTS)] = ()


class AskReply(Reply):
    """The sender's report, as an encoded `opinions` document."""

    type = "ask-reply"
    opinions: bytes
    news: News = ()


class Transact(Request):
    """Asks for the application's service."""

    type = "transact"
    to: Id
    token: Token
    data: bytes


class TransactReply(Reply):
    """The application's answer."""

    type = "transact-reply"
    data: bytes


class Refusal(Reply):
    """The reply to any request that is not served."""

    type = "refusal"
    reason: Annotated[str, Field(pattern=r"^[a-z-]{1,32}$")]
    record: SignedRecord | None = None


class Address(Message):
    """An address record: where its signer claims to listen."""

    type = "address"
    sequence: Sequence
    url: Annotated[str, Field(max_length=MAX_URL_BYTES)]
    token: Token
    tag: Annotated[bytes, Field(max_length=MAX_TAG_BYTES)] = b""


class Broadcast(Message):
    """A report that travels without a request, as an encoded `opinions` document."""

    type = "broadcast"
    sequence: Sequence
    opinions: bytes


class Opinions(Message):
    """A report in columns: the first five have one length, and so have the last two."""

    type = "opinions"
    subjects: Annotated[tuple[Subject, ...], Field(max_length=MAX_OPINIONS)]
    satisfaction: tuple[Unit, ...]
    direct_trust: tuple[Unit, ...]
    count: tuple[Annotated[int, Field(ge=1, le=MAX_COUNT)], ...]
    age: tuple[Age, ...]
    extra_names: Annotated[tuple[Subject, ...], Field(max_length=MAX_EXTRA_ENTRIES)] = ()
    extra_values: tuple[Unit, ...] = ()


REQUESTS: dict[str, type[Request]] = {request.type: request for request in (Hello, Ask, Transact)}
TYPES = (
    *REQUESTS.values(),
    HelloReply,
    AskReply,
    TransactReply,
    Refusal,
    Address,
    Broadcast,
    Opinions,
)
