"""What callers of the local API send. protocol/openapi.yaml describes the same."""

import json
from typing import Annotated, Self
from urllib.parse import parse_qsl

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from sectrust_node.sidecar.guard import ApiError
from sectrust_node.trust.values import MAX_CONTEXT_BYTES, check_context
from sectrust_node.wire.fields import MAX_SUBJECT_BYTES
from sectrust_node.wire.reports import fits

MAX_CANDIDATES = 1024
MAX_BATCH = 1000  # outcomes; the node does nothing else while it records them


def _travels(subject: str) -> str:
    if not fits(subject):
        raise ValueError(f"a subject has {MAX_SUBJECT_BYTES} bytes of UTF-8 at most")
    return subject


def _names_context(name: str) -> str:
    check_context(name)
    return name


Context = Annotated[
    str, Field(min_length=1, max_length=MAX_CONTEXT_BYTES), AfterValidator(_names_context)
]
Subject = Annotated[
    str, Field(min_length=1, max_length=MAX_SUBJECT_BYTES), AfterValidator(_travels)
]
Unit = Annotated[float, Field(ge=0, le=1)]
Value = Annotated[float, Field(gt=0, le=1)]


class Body(BaseModel):
    # A misspelt `their_fault` or `min_trust` must not pass for an absent one.
    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="forbid")

    @classmethod
    def from_fields(cls, fields: dict[str, object]) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors(include_url=False, include_input=False)[0]
            field = ".".join(map(str, first["loc"])) or "body"
            raise ApiError(400, "invalid", f"{field:.100}: {first['msg']}") from None


def parse_json(data: bytes) -> dict[str, object]:
    try:
        fields = _DECODER.decode(data.decode(json.detect_encoding(data), "surrogatepass"))
    except (ValueError, RecursionError) as error:
        raise ApiError(400, "not-json", f"the body is not JSON: {error!s:.100}") from None
    if not isinstance(fields, dict):
        raise ApiError(400, "invalid", "the body must be a JSON object")
    return fields


def parse_query(raw: str) -> dict[str, object]:
    try:  # aiohttp's own reading would turn bad UTF-8 into another subject
        return without_repeats(list(parse_qsl(raw, True, errors="strict")))
    except ValueError:
        raise ApiError(400, "invalid", "the query is not UTF-8") from None


def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ApiError(400, "invalid", "a field is given twice")
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=without_repeats)  # `loads` would make one each time


class AboutBody(Body):
    subject: Subject


class OutcomeBody(AboutBody):
    satisfaction: Unit
    value: Value = 1.0
    their_fault: bool = True
    context: Context | None = None


class BatchBody(Body):
    outcomes: Annotated[list[OutcomeBody], Field(max_length=MAX_BATCH)]


class TrustQuery(AboutBody):
    context: Context | None = None


class PeersQuery(Body):
    model_config = ConfigDict(extra="ignore")  # this route has always ignored other parameters

    context: Context | None = None


class BanBody(AboutBody):
    for_s: Annotated[float, Field(gt=0)] | None = None


class DoneBody(Body):
    ticket: str
    satisfaction: Unit | None = None
    answered: bool = True
    value: Value = 1.0
    their_fault: bool = True

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        excuse_alone = not self.their_fault and self.satisfaction is None
        if self.answered == (self.satisfaction is None) and not excuse_alone:
            raise ValueError('give either a satisfaction, or "answered": false')
        return self


class ConcealmentBody(AboutBody):
    concealed: bool = True


class PickBody(Body):
    candidates: Annotated[list[Subject], Field(min_length=1, max_length=MAX_CANDIDATES)]
    context: Context | None = None


class CheckBody(Body):
    subjects: Annotated[list[Subject], Field(max_length=MAX_CANDIDATES)]
    below: Unit = 0.0
    context: Context | None = None


class CandidatesBody(PickBody):
    min_trust: Unit | None = None
    spread: Unit | None = None
    explore: Unit | None = None
