"""The base of every message, and the bounds and field types that messages share."""

from typing import Annotated, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sectrust_node.trust.values import MAX_AGE_S, MAX_COUNT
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
SECRET_BYTES = 16
SWARM_BYTES = 16
ENCRYPTION_KEY_BYTES = 32

Id = Annotated[str, Field(pattern=r"^[a-z2-7]{26}$")]
Token = Annotated[bytes, Field(min_length=TOKEN_BYTES, max_length=TOKEN_BYTES)]
Swarm = Annotated[bytes, Field(min_length=SWARM_BYTES, max_length=SWARM_BYTES)]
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
