"""Predicts each rating from the earlier ones, and measures the predictions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import attrgetter, itemgetter
from typing import Any

from sectrust_node.common.errors import InputError
from sectrust_node.lab.replay.raters import Raters
from sectrust_node.lab.replay.ratings import Rating
from sectrust_node.trust.models import find_model

INTERVALS_PER_SPAN = 64  # about a month for five years of ratings
MOVING_AVERAGE_WEIGHT = 0.3
BASELINES = ("mean", "beta", "moving_average")


@dataclass(frozen=True)
class Scale:
    """How ratings become outcomes: 1 or 0, or graded between the ends of a scale."""

    good_above: float = 0.0
    ends: tuple[float, float] | None = None

    def is_good(self, rating: Rating) -> bool:
        return rating.value > self.good_above

    def outcome(self, rating: Rating) -> float:
        if self.ends is None:
            return float(self.is_good(rating))
        low, high = self.ends
        if not low <= rating.value <= high:
            raise InputError(
                f"line {rating.line}: the rating {rating.value:g} is outside "
                f"the scale {low:g}:{high:g}"
            )
        return (rating.value - low) / (high - low)


@dataclass(slots=True)
class _Totals:
    """What the baselines know of a target."""

    count: int = 0
    ratings: float = 0.0
    outcomes: float = 0.0
    moving_average: float = 0.5

    def predict(self, neutral_rating: float) -> tuple[float, float, float]:
        mean = self.ratings / self.count if self.count else neutral_rating
        return mean, (self.outcomes + 1) / (self.count + 2), self.moving_average

    def add(self, rating: float, outcome: float) -> None:
        self.count += 1
        self.ratings += rating
        self.outcomes += outcome
        self.moving_average += MOVING_AVERAGE_WEIGHT * (outcome - self.moving_average)


@dataclass(frozen=True)
class Replay:
    """The ratings in time order, and beside them what was predicted of each."""

    model: str
    interval_s: float | None
    ratings: list[Rating]
    good: list[bool]
    trust: list[float]
    baselines: dict[str, Sequence[float]]

    def summary(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "ratings": len(self.ratings),
            "raters": len({rating.rater for rating in self.ratings}),
            "targets": len({rating.target for rating in self.ratings}),
            "bad": self.good.count(False),
            "interval_s": self.interval_s,
            "auc": auc(self.trust, self.good),
            "baselines": {name: auc(scores, self.good) for name, scores in self.baselines.items()},
        }


def replay(
    ratings: Sequence[Rating],
    model: str = "sectrust",
    params: Mapping[str, object] | None = None,
    scale: Scale | None = None,
    progress: Callable[[int], None] = lambda ratings_done: None,
) -> Replay:
    scale, model_type, moments = scale or Scale(), find_model(model), _moments(ratings)
    outcomes = {rating: scale.outcome(rating) for rating in ratings}
    start_s, end_s = moments[0][0].time_s, moments[-1][0].time_s
    if rule := model_type.parameters.rules().get("interval_s"):
        interval_s = min(rule.high, max(rule.low, (end_s - start_s) / INTERVALS_PER_SPAN))
        params = {"interval_s": interval_s, **(params or {})}
    parameters = model_type.parameters.parse(params)

    raters = Raters(model_type, parameters)
    totals = {rating.target: _Totals() for rating in ratings}
    trust, plain = [], []
    for moment in moments:
        raters.now = moment[0].time_s - start_s
        for rating in moment:
            trust.append(raters.trust(rating.rater, rating.target))
            plain.append(totals[rating.target].predict(scale.good_above))
        for rating in moment:
            if rating.rater != rating.target:  # nobody is a witness for itself
                raters.record(rating.rater, rating.target, outcomes[rating])
                totals[rating.target].add(rating.value, outcomes[rating])
        progress(len(trust))

    ordered = [rating for moment in moments for rating in moment]
    return Replay(
        model,
        getattr(parameters, "interval_s", None),
        ordered,
        [scale.is_good(rating) for rating in ordered],
        trust,
        dict(zip(BASELINES, zip(*plain, strict=True), strict=True)),
    )


def auc(scores: Sequence[float], good: Sequence[bool]) -> float | None:
    """The chance that a good transaction scores above a bad one, a tie counting half."""
    wins, goods, bads = 0.0, 0, 0
    for _, group in groupby(sorted(zip(scores, good, strict=True)), key=itemgetter(0)):
        tied = [is_good for _, is_good in group]
        tied_bads = tied.count(False)
        wins += (len(tied) - tied_bads) * (bads + tied_bads / 2)
        goods += len(tied) - tied_bads
        bads += tied_bads
    return wins / (goods * bads) if goods and bads else None


def _moments(ratings: Sequence[Rating]) -> list[list[Rating]]:
    """The ratings in time order, grouped where none of them is known to be the earlier.

    In a file sorted by time, the rows' order settles a tie. In any other it may follow the
    rating itself, and would leak it.
    """
    for log in (ratings, ratings[::-1]):
        if all(a.time_s <= b.time_s for a, b in pairwise(log)):
            return [[rating] for rating in log]
    ordered = sorted(ratings, key=lambda rating: (rating.time_s, rating))
    return [list(moment) for _, moment in groupby(ordered, key=attrgetter("time_s"))]
