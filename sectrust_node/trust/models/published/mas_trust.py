"""Li and others' dynamic trust model for multi-agent systems, from section 2.9 of the thesis."""

from dataclasses import dataclass, field
from math import pi, sin

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Partner
from sectrust_node.trust.models.published.common import (
    CappedClaims,
    Rated,
    RatingModel,
    blend,
    weighted_mean,
)
from sectrust_node.trust.models.sectrust import TERMS
from sectrust_node.trust.values import Score


@dataclass(frozen=True)
class MasTrustParameters(CappedClaims):
    sufficient_deals: int = setting(5, "N: own transactions after which advice is ignored", 1, 1e6)
    history_length: int = setting(5, "maxH: past values kept", 1, 100)
    retention: float = setting(0.9, "ρ: weight of a past value against the next")
    tolerated_disagreement: float = setting(0.25, "τ: tolerated disagreement")
    witness_discount: float = setting(0.5, "α: worth of a witness's outcome, for reliability")
    full_reliability_deals: float = setting(10.0, "maxN: transactions for full reliability", 1, 1e6)
    tolerated_swing: float = setting(0.25, "ε: tolerated fall")
    max_misuse: float = setting(10.0, "maxAT: misuse that ends trust", 0, 1e9, exclusive=True)


@dataclass(slots=True)
class Trend(Partner):
    recents: list[float] = field(default_factory=list)  # RT at each transaction, the latest first
    reliabilities: list[float] = field(default_factory=list)  # Rrt, likewise
    misuse: float = 0.0  # AT


@dataclass(slots=True)
class Agreement(Rated):
    similarities: list[float] = field(default_factory=list)  # V, the latest first


def fading_mean(latest_first: list[float], retention: float) -> float:
    """Eq. 2.35 and 2.38, over the values that there are."""
    return weighted_mean(((retention**k, x) for k, x in enumerate(latest_first)), 0.0)


def quarter_sine(value: float, full: float) -> float:
    """The curve of eq. 2.39 and 2.42."""
    return sin(pi / 2 * min(1.0, value / full))


class MasTrust(RatingModel[MasTrustParameters, Trend, Agreement]):
    parameters = MasTrustParameters
    partner_type = Trend
    recommender_type = Agreement
    terms = TERMS | {"expected": "the lower of recent and historical"}

    def score(self, subject: str, now: float) -> Score:
        p, partner = self.params, self.partners.get(subject) or Trend()
        indirect, recent, reliable = self._recent(subject, partner, now)
        historical = fading_mean(partner.recents, p.retention)
        expected = min(recent, historical) if partner.recents else recent  # eq. 2.36
        reliable += sum(partner.reliabilities) / p.history_length  # eq. 2.40
        confidence = min(1.0, reliable * (1 - quarter_sine(partner.misuse, p.max_misuse)))
        return Score(
            expected * confidence,  # eq. 2.44
            satisfaction=partner.satisfaction,
            direct=partner.satisfaction,
            indirect=indirect,
            recent=recent,
            historical=historical,
            expected=expected,
            misuse=partner.misuse,
            confidence=confidence,
        )

    def review(self, subject: str, now: float) -> None:
        p, partner = self.params, self.partners[subject]
        for recommender, opinions in self.check_witnesses(subject):
            gap = abs(partner.satisfaction - opinions[subject].satisfaction)
            similarity = 1 - gap if gap < p.tolerated_disagreement else 0.0  # eq. 2.37
            recommender.similarities = [similarity, *recommender.similarities][: p.history_length]
            recommender.credibility = fading_mean(recommender.similarities, p.retention)

        _, recent, reliable = self._recent(subject, partner, now)
        fall = fading_mean(partner.recents, p.retention) - recent
        if fall > p.tolerated_swing:  # eq. 2.41
            partner.misuse += fall
        partner.recents = [recent, *partner.recents][: p.history_length]
        partner.reliabilities = [reliable, *partner.reliabilities][: p.history_length]

    def _recent(self, subject: str, partner: Trend, now: float) -> tuple[float, float, float]:
        """Reputation, recent trust and its reliability: eq. 2.33, 2.34 and 2.39."""
        p, advice, vouched = self.params, [], 0.0
        for issuer, heard in self.witnesses(subject).items():
            satisfaction, _, count, _ = heard.opinions[subject]
            if credibility := self.credibility(issuer, now):
                advice.append((credibility, satisfaction))
                vouched += credibility * min(count, p.max_claimed_deals)
        indirect = weighted_mean(advice, 0.0)
        own_share = min(1.0, partner.count / p.sufficient_deals) if advice else 1.0
        deals = partner.count + p.witness_discount * vouched
        recent = blend(own_share, partner.satisfaction, indirect)
        return indirect, recent, quarter_sine(deals, p.full_reliability_deals)
