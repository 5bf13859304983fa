"""What goes into an engine and what comes out."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from sectrust_node.common.errors import InputError

MAX_COUNT = 2**63 - 1  # what any language can hold
MAX_AGE_S = 1e18
MAX_EXTRA_ENTRIES = 256
MAX_CONTEXT_BYTES = 64  # in UTF-8


class FullError(InputError):
    """A table from which nothing may be evicted has reached its bound."""


class Opinion(NamedTuple):
    """What one peer says of one subject. A `Report` checks the ranges.

    Attributes:
        satisfaction: Its outcomes with the subject, averaged, in [0, 1].
        direct_trust: Its trust from those outcomes alone, as of now, in [0, 1].
        count: How many transactions it claims, from 1.
        age: Seconds since the last of them.
    """

    satisfaction: float
    direct_trust: float
    count: int  # type: ignore[assignment]  # hides tuple.count
    age: float = 0.0


class Ratings(NamedTuple):
    """A report's subjects and satisfactions as two columns, which are quick to compare."""

    subjects: tuple[str, ...] = ()
    satisfactions: tuple[float, ...] = ()

    @classmethod
    def of(cls, opinions: Mapping[str, Opinion]) -> "Ratings":
        return cls(tuple(opinions), tuple(map(itemgetter(0), opinions.values())))


@dataclass(frozen=True, slots=True)
class Report:
    """An issuer's opinions. Other kinds of number in them, such as a Fraction, become floats.

    Attributes:
        issuer: The name of the peer whose opinions these are.
        opinions: By subject.
        extra: Up to 256 named values in [0, 1], for a model that shares more than opinions.
            Other models ignore them.
        context: The kind of service that it is about. None is the default one.

    Raises:
        ValueError: For any value out of range.
    """

    issuer: str
    opinions: Mapping[str, Opinion]
    extra: Mapping[str, float] = field(default_factory=dict)
    context: str | None = None
    _ratings: Ratings | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_name(self.issuer)
        check_context(self.context)
        opinions, extra = dict(self.opinions), dict(self.extra)
        for subject, opinion in opinions.items():
            if not (isinstance(subject, str) and (plain := _plain(opinion))):
                raise ValueError(
                    f"bad opinion of {subject!r}: satisfaction and direct_trust must be in [0, 1], "
                    f"count a whole number from 1, and age finite and not negative; got {opinion!r}"
                )
            opinions[subject] = plain
        if len(extra) > MAX_EXTRA_ENTRIES:
            raise ValueError(f"extra may hold {MAX_EXTRA_ENTRIES} entries at most")
        for name, value in extra.items():
            check_name(name)
            check_unit(f"extra[{name!r}]", value)
        object.__setattr__(self, "opinions", MappingProxyType(opinions))
        object.__setattr__(self, "extra", MappingProxyType(extra))

    def __reduce__(self) -> tuple[Any, ...]:
        return Report, (self.issuer, dict(self.opinions), dict(self.extra), self.context)


def trusted_report(
    issuer: str,
    opinions: dict[str, Opinion],
    extra: Mapping[str, float],
    context: str | None = None,
) -> Report:
    """A report of values that are already known to be in range. It takes over `opinions`."""
    report = object.__new__(Report)
    object.__setattr__(report, "issuer", issuer)
    object.__setattr__(report, "opinions", MappingProxyType(opinions))
    object.__setattr__(report, "extra", MappingProxyType(extra))
    object.__setattr__(report, "context", context)
    object.__setattr__(report, "_ratings", None)
    return report


def ratings_of(report: Report) -> Ratings:
    """Return a report's ratings. They are worked out once, however many engines hear it."""
    ratings = report._ratings or Ratings.of(report.opinions)
    object.__setattr__(report, "_ratings", ratings)
    return ratings


@dataclass(frozen=True, slots=True)
class Score:
    """Trust in a subject, and its terms. A term that the model lacks is 0.

    Attributes:
        trust: The result, in [0, 1]. Choices use this alone.
        satisfaction: This peer's own outcomes, averaged.
        direct: The trust that those outcomes give now.
        indirect: What the recommenders say.
        recent: The trust from the latest evidence.
        historical: The trust over a longer time.
        expected: The forecast of the next outcome.
        misuse: How much bad or erratic conduct is remembered. It may exceed 1.
        confidence: How far the evidence supports the forecast.
    """

    trust: float
    satisfaction: float = 0.0
    direct: float = 0.0
    indirect: float = 0.0
    recent: float = 0.0
    historical: float = 0.0
    expected: float = 0.0
    misuse: float = 0.0
    confidence: float = 0.0


Verdict = Literal["credible", "not-credible", "displaced", "banned", "not-admitted"]
"""Why a witness counts or not.

`displaced`: the model listens to others instead. `not-admitted`: the node's lists keep it out.
"""


@dataclass(frozen=True, slots=True)
class Witness:
    """One issuer's opinion of a subject, and the model's verdict on it.

    Attributes:
        issuer: Who says it.
        opinion: What it says, with the age that its report gave.
        credibility: How far it is believed, from 0 to 1.
        partner: Whether the engine has an outcome with the issuer.
        kept: Whether the opinion counts, which is when `reason` is "credible".
        reason: "credible", "not-credible" or "banned"; "displaced", if the model listens to others
            instead; or "not-admitted", if the node's lists keep the issuer out.
    """

    issuer: str
    opinion: Opinion
    credibility: float
    partner: bool
    kept: bool
    reason: Verdict


@dataclass(frozen=True, slots=True)
class Explanation:
    """A score, with the evidence behind it.

    Attributes:
        subject: Whose score it is.
        score: The trust and its terms.
        deals: How many outcomes this peer has recorded for the subject.
        witnesses: Those kept first, the most credible at the top.
        context: The kind of service. None is the default one.
        banned_for_s: What is left of a ban: infinity if it is permanent, None if there is none.
    """

    subject: str
    score: Score
    deals: int
    witnesses: tuple[Witness, ...]
    context: str | None = None
    banned_for_s: float | None = None

    @property
    def banned(self) -> bool:
        """Whether the subject is banned."""
        return self.banned_for_s is not None

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, ready for JSON, with the score's terms at the top level.

        JSON has no infinity, so a permanent ban has `banned` true and `banned_for_s` None.
        """
        return {
            "subject": self.subject,
            **{term: getattr(self.score, term) for term in Score.__slots__},
            "deals": self.deals,
            "context": self.context,
            **ban_fields(self.banned_for_s),
            "witnesses": [
                {
                    "issuer": witness.issuer,
                    **witness.opinion._asdict(),
                    "credibility": witness.credibility,
                    "partner": witness.partner,
                    "kept": witness.kept,
                    "reason": witness.reason,
                }
                for witness in self.witnesses
            ],
        }


def ban_fields(banned_for_s: float | None) -> dict[str, Any]:
    """Describe a ban for JSON."""
    left_s = None if banned_for_s == math.inf else banned_for_s
    return {"banned": banned_for_s is not None, "banned_for_s": left_s}


def check_outcome(outcome: object, value: object) -> None:
    check_unit("an outcome", outcome)
    check_unit("a transaction's value", value)
    if not value:
        raise InputError("a transaction's value must be above 0")


def check_context(name: object) -> None:
    """Raise InputError unless this is None, or non-empty text of up to 64 bytes."""
    try:
        if name is None or (isinstance(name, str) and 0 < len(name.encode()) <= MAX_CONTEXT_BYTES):
            return
    except UnicodeEncodeError:
        pass
    raise InputError(
        f"a context must be text of 1 to {MAX_CONTEXT_BYTES} bytes in UTF-8, not {name!r:.80}"
    )


def check_name(name: object) -> None:
    if not isinstance(name, str):
        raise ValueError(f"a subject or issuer must be a string, not {name!r}")


def subject_list(what: str, subjects: object) -> list[str]:
    """Return the subjects as a list. Raises ValueError for anything else, such as one string."""
    if isinstance(subjects, str | bytes) or not isinstance(subjects, Iterable):
        raise InputError(f"{what} must be a list of subjects, not {subjects!r:.60}")
    names = list(subjects)
    for name in names:
        check_name(name)
    return names


def check_unit(what: str, value: object) -> None:
    if not (isinstance(value, int | float) and 0 <= value <= 1):  # NaN fails every comparison
        raise ValueError(f"{what} must be a number in [0, 1], not {value!r}")


def _plain(opinion: object) -> Opinion | None:
    """Return the opinion in floats, which can be mixed, sent and saved. None if out of range."""
    if not isinstance(opinion, Opinion):
        return None
    satisfaction, direct_trust, count, age = opinion
    try:
        if not (
            0 <= satisfaction <= 1
            and 0 <= direct_trust <= 1
            and isinstance(count, int)
            and 1 <= count <= MAX_COUNT
            and 0 <= age <= MAX_AGE_S
        ):
            return None
        if type(satisfaction) is type(direct_trust) is type(age) is float and type(count) is int:
            return opinion
        return Opinion(float(satisfaction), float(direct_trust), int(count), float(age))
    except (TypeError, ValueError, ArithmeticError):  # the last is a Decimal's NaN
        return None
