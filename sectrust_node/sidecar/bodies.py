"""What callers of the local API send. protocol/openapi.yaml describes the same."""

import json
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from sectrust_node.sidecar.guard import ApiError
from sectrust_node.wire.fields import MAX_SUBJECT_BYTES
from sectrust_node.wire.reports import fits

MAX_CANDIDATES = 1024


def _travels(subject: str) -> str:
    if not fits(subject):
        raise ValueError(f"a subject has {MAX_SUBJECT_BYTES} bytes of UTF-8 at most")
    return subject


Subject = Annotated[
    str, Field(min_length=1, max_length=MAX_SUBJECT_BYTES), AfterValidator(_travels)
]
Unit = Annotated[float, Field(ge=0, le=1)]


class Body(BaseModel):
    # A misspelt `their_fault` or `min_trust` must not pass for an absent one.
    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="forbid")

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        try:
            fields = json.loads(data, object_pairs_hook=without_repeats)
        except (ValueError, RecursionError) as error:
            raise ApiError(400, "not-json", f"the body is not JSON: {error!s:.100}") from None
        if not isinstance(fields, dict):
            raise ApiError(400, "invalid", "the body must be a JSON object")
        return cls.from_fields(fields)

    @classmethod
    def from_fields(cls, fields: dict[str, object]) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors(include_url=False, include_input=False)[0]
            field = ".".join(map(str, first["loc"])) or "body"
            raise ApiError(400, "invalid", f"{field:.100}: {first['msg']}") from None


def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ApiError(400, "invalid", "a field is given twice")
    return fields


class AboutBody(Body):
    subject: Subject


class OutcomeBody(AboutBody):
    satisfaction: Unit
    value: Annotated[float, Field(gt=0, le=1)] = 1.0
    their_fault: bool = True


class ConcealmentBody(AboutBody):
    concealed: bool = True


class CandidatesBody(Body):
    candidates: Annotated[list[Subject], Field(min_length=1, max_length=MAX_CANDIDATES)]
    min_trust: Unit | None = None
    spread: Unit | None = None
    explore: Unit | None = None
