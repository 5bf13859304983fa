"""The fields that carry reports, and requests for them."""

from typing import Annotated

from pydantic import AfterValidator, Field

from sectrust_node.trust.values import (
    MAX_CONTEXT_BYTES,
    MAX_COUNT,
    MAX_EXTRA_ENTRIES,
    check_context,
)
from sectrust_node.wire.fields import (
    MAX_NAMED_SUBJECTS,
    MAX_OPINIONS,
    MAX_REPLY_BYTES,
    Age,
    Message,
    News,
    Sequence,
    Subject,
    Token,
    Unit,
)

SALT_BYTES = 8
OPINION_HASH_BYTES = 4
LEAST_ROOM_BYTES = 1024  # an empty report always fits
MAX_HANDED_IN_BYTES = 24 * 1024  # fits in an ask beside the longest subjects and hashes
MAX_ATTACHED_BYTES = 48 * 1024  # fits in what a transaction's reply may hold beside its data


def _context(name: str) -> str:
    check_context(name)  # its bound is in bytes, where pydantic counts characters
    return name


Context = Annotated[
    str, Field(min_length=1, max_length=MAX_CONTEXT_BYTES), AfterValidator(_context)
]
Salt = Annotated[bytes, Field(max_length=SALT_BYTES)]


class ReportRequest(Message):
    """The fields with which an `ask` or a `transact` requests a report."""

    subjects: Annotated[tuple[Subject, ...], Field(max_length=MAX_NAMED_SUBJECTS)] = ()
    want: Annotated[int, Field(ge=0, le=MAX_OPINIONS)] = 0
    room: Annotated[int, Field(ge=0, le=MAX_REPLY_BYTES)] = 0
    context: Context | None = None
    salt: Salt = b""
    have: Annotated[bytes, Field(max_length=MAX_OPINIONS * OPINION_HASH_BYTES)] = b""


class AskFields(ReportRequest):
    report: Annotated[bytes, Field(max_length=MAX_HANDED_IN_BYTES)] | None = None
    token: Token | None = None


class AskReplyFields(Message):
    opinions: bytes | None = None
    report: bytes | None = None
    news: News = ()


class TransactFields(ReportRequest):
    pass


class TransactReplyFields(Message):
    report: bytes | None = None


class Broadcast(Message):
    """A report that travels without a request, as an encoded `opinions` document."""

    type = "broadcast"
    sequence: Sequence
    opinions: bytes | None = None
    # A receiver that knows no contexts finds no `opinions`, and refuses the message.
    context: Context | None = None
    context_opinions: bytes | None = None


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


class CompactReport(Message):
    """A report in packed columns, which may refer to opinions that the asker already has."""

    type = "report"
    context: Context | None = None
    salt: Salt = b""
    subjects: Annotated[tuple[str | bytes | int, ...], Field(max_length=MAX_OPINIONS)]
    satisfaction: bytes
    count: tuple[Annotated[int, Field(ge=1, le=MAX_COUNT)], ...]
    direct_trust: bytes
    age: bytes
    extra_names: Annotated[tuple[Subject, ...], Field(max_length=MAX_EXTRA_ENTRIES)] = ()
    extra_values: tuple[Unit, ...] = ()
