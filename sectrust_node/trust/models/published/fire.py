"""Huynh, Jennings and Shadbolt's FIRE: four sources of ratings, each weighed by its reliability.

FIRE's ratings run from −1 to 1. Here they are outcomes, from 0 to 1, which halves every deviation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import expm1, log
from typing import NamedTuple

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Parameters, Partner, Recommender
from sectrust_node.trust.models.published.common import NEUTRAL, unit, weighted_mean
from sectrust_node.trust.models.published.referees import named_referees, own_referees
from sectrust_node.trust.values import MAX_EXTRA_ENTRIES, Score


@dataclass(frozen=True)
class FireParameters(Parameters):
    window_deals: int = setting(10, "H: outcomes kept, and most that may be claimed", 1, 1e3)
    half_life: float = setting(5.0, "intervals in which a rating loses half its weight", 1e-3, 1e9)
    interval_s: float = setting(3600.0, "unit of time for the half-life", 1e-3, 1e12)
    saturation: float = setting(log(2), "γ: how fast more ratings make a source reliable", 0, 1e3)
    own_weight: float = setting(2.0, "weight of the peer's own ratings", 0, 1e3)
    role_weight: float = setting(2.0, "weight of the rule about `vouched`", 0, 1e3)
    witness_weight: float = setting(1.0, "weight of the witnesses' ratings", 0, 1e3)
    certificate_weight: float = setting(0.5, "weight of the ratings that a subject offers", 0, 1e3)
    vouched: tuple[str, ...] = setting((), "subjects whose role earns them the best rating")
    referees: int = setting(5, "certificates offered and read", 0, MAX_EXTRA_ENTRIES)


@dataclass(slots=True)
class History(Partner):
    """The latest transactions, oldest first."""

    outcomes: list[float] = field(default_factory=list)
    times: list[float] = field(default_factory=list)


class Source(NamedTuple):
    trust: float
    reliability: float


def assess(ratings: list[tuple[float, float]], saturation: float) -> Source:
    """Return the mean of (weight, rating) pairs, reliable if they weigh much and differ little."""
    total = sum([weight for weight, _ in ratings])
    if not total:
        return Source(NEUTRAL, 0.0)
    trust = unit(sum([weight * rating for weight, rating in ratings]) / total)
    deviation = sum([weight * abs(rating - trust) for weight, rating in ratings]) / total
    return Source(trust, -expm1(-saturation * total) * unit(1 - deviation))


class Fire(Model[FireParameters, History, Recommender]):
    parameters = FireParameters
    partner_type = History

    def score(self, subject: str, now: float) -> Score:
        p, partner = self.params, self.partners.get(subject) or History()
        testimony = self._testimony(subject, now)
        referees = named_referees(self, subject, p.referees)
        sources = [
            (p.own_weight, self._own_ratings(partner, now)),
            (p.role_weight, [(1.0, 1.0)] if subject in p.vouched else []),
            (p.witness_weight, list(testimony.values())),
            (p.certificate_weight, [testimony[x] for x in referees if x in testimony]),
        ]
        terms = []
        for weight, ratings in sources:
            trust, reliability = assess(ratings, p.saturation)
            terms.append((weight * reliability, trust))
        return Score(
            unit(weighted_mean(terms, NEUTRAL)),
            satisfaction=partner.satisfaction,
            direct=partner.satisfaction,
            indirect=unit(weighted_mean(terms[2:], NEUTRAL)),
        )

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        p, partner = self.params, self.partner(subject)
        partner.outcomes = [*partner.outcomes, outcome][-p.window_deals :]
        partner.times = [*partner.times, now][-p.window_deals :]
        partner.count += 1
        partner.last_deal = now
        # All weights shrink at one rate, so this mean holds until the next transaction.
        self.rate(partner, assess(self._own_ratings(partner, now), p.saturation).trust)

    def credibility(self, issuer: str, now: float) -> float:
        """FIRE assumes that witnesses are honest."""
        return 1.0

    def extra(self, now: float) -> Mapping[str, float]:
        return own_referees(self, self.params.referees)

    def _recency(self, age_s: float) -> float:
        """exp(−age / λ), written with the half-life."""
        p = self.params
        return 0.5 ** (age_s / (p.half_life * p.interval_s)) if age_s > 0 else 1.0

    def _own_ratings(self, partner: History, now: float) -> list[tuple[float, float]]:
        history = zip(partner.times, partner.outcomes, strict=False)
        return [(self._recency(now - time), outcome) for time, outcome in history]

    def _testimony(self, subject: str, now: float) -> dict[str, tuple[float, float]]:
        """Each witness's (weight, rating). An opinion stands for that many ratings of its age."""
        testimony, cap = {}, self.params.window_deals
        for issuer, heard in self.witnesses(subject).items():
            rating, _, count, _ = heard.opinions[subject]
            testimony[issuer] = min(count, cap) * self._recency(heard.age(subject, now)), rating
        return testimony
