"""Arithmetic and bookkeeping that several models have in common."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import hypot, sqrt
from typing import ClassVar, TypeVar

from sectrust_node.common.options import setting
from sectrust_node.trust.model import (
    AnyModel,
    Model,
    P,
    Parameters,
    Partner,
    PartnerT,
    Recommender,
    rating_gaps,
)
from sectrust_node.trust.report_store import StoredReport
from sectrust_node.trust.values import Opinion

NEUTRAL = 0.5  # for whatever a paper leaves undefined in the absence of evidence


@dataclass(frozen=True)
class CappedClaims(Parameters):
    """On a network a count is only a claim, so every model that weighs one bounds it."""

    max_claimed_deals: int = setting(10, "most transactions that one opinion may claim", 1, 1e9)


@dataclass(slots=True)
class Rated(Recommender):
    credibility: float = NEUTRAL


RatedT = TypeVar("RatedT", bound=Rated)


class RatingModel(Model[P, PartnerT, RatedT]):
    """A model that stores each issuer's credibility."""

    recommender_type: ClassVar[type[Rated]] = Rated

    def credibility(self, issuer: str, now: float) -> float:
        recommender = self.recommenders.get(issuer)
        return recommender.credibility if recommender else self.first_credibility(issuer)

    def first_credibility(self, issuer: str) -> float:
        return 1.0 if issuer in self.trusted else NEUTRAL

    def recommender(self, issuer: str) -> RatedT:
        if issuer not in self.recommenders:
            super().recommender(issuer).credibility = self.first_credibility(issuer)
        return self.recommenders[issuer]


def unit(value: float) -> float:
    return 0.0 if value < 0 else 1.0 if value > 1 else value


def blend(share: float, first: float, second: float) -> float:
    return unit(share * first + (1 - share) * second)


def weighted_mean(terms: Iterable[tuple[float, float]], default: float) -> float:
    """Of (weight, value) pairs; the default if nothing has any weight."""
    weights = total = 0.0
    for weight, value in terms:
        weights += weight
        total += weight * value
    return total / weights if weights else default


def common_ratings(
    mine: Mapping[str, Partner], theirs: Mapping[str, Opinion]
) -> list[tuple[float, float]]:
    """The peer's satisfaction and theirs, for each subject that both have rated."""
    shorter, longer = (mine, theirs) if len(mine) < len(theirs) else (theirs, mine)
    return [(mine[x].satisfaction, theirs[x].satisfaction) for x in shorter if x in longer]


def rating_gap(mine: Mapping[str, Partner], heard: StoredReport) -> float:
    """The root mean square difference between two peers' common ratings."""
    gaps = rating_gaps(mine, heard)
    return unit(hypot(*gaps) / sqrt(len(gaps))) if gaps else NEUTRAL


class RatingGaps:
    """Keeps each issuer's `rating_gap` until a rating changes on either side."""

    def __init__(self, model: AnyModel) -> None:
        self._model, self._edits = model, 0
        self._known: dict[str, tuple[StoredReport, int, float]] = {}

    def __call__(self, issuer: str, heard: StoredReport) -> float:
        model, known = self._model, self._known
        if self._edits != model.edits or len(known) > len(model.store.reports):
            self._edits = model.edits
            known.clear()
        entry = known.get(issuer)
        if entry is None or entry[0] is not heard or entry[1] != heard.edits:
            entry = known[issuer] = heard, heard.edits, rating_gap(model.partners, heard)
        return entry[2]
