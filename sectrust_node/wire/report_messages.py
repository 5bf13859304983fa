"""The fields that carry reports, and requests for them."""

from typing import Annotated

from pydantic import Field

from sectrust_node.trust.values import MAX_COUNT, MAX_EXTRA_ENTRIES
from sectrust_node.wire.fields import (
    MAX_NAMED_SUBJECTS,
    MAX_OPINIONS,
    Age,
    Message,
    News,
    Sequence,
    Subject,
    Unit,
)


class AskFields(Message):
    subjects: Annotated[tuple[Subject, ...], Field(max_length=MAX_NAMED_SUBJECTS)] = ()


class AskReplyFields(Message):
    opinions: bytes
    news: News = ()


class TransactFields(Message):
    pass


class TransactReplyFields(Message):
    pass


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
