"""Zhang, Chen and Yang's SFTrust, from section 2.8 of the thesis."""

from dataclasses import dataclass
from math import hypot

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Parameters, Partner
from sectrust_node.trust.models.published.common import (
    NEUTRAL,
    Rated,
    RatingModel,
    blend,
    common_ratings,
    unit,
    weighted_mean,
)
from sectrust_node.trust.values import Score


@dataclass(frozen=True)
class SfTrustParameters(Parameters):
    retention: float = setting(0.8, "λ: weight of a transaction against the next", exclusive=True)
    own_share: float = setting(0.5, "δ: weight of direct trust")
    least_similarity: float = setting(0.8, "Sim_θ: similarity that earns feedback trust")
    reward: float = setting(0.1, "η: rise of feedback trust")
    penalty: float = setting(0.4, "θ: fall of feedback trust")


def cosine(pairs: list[tuple[float, float]]) -> float:
    """Eq. 2.29. Ratings that are all 0 have no direction, and match only each other."""
    mine, theirs = zip(*pairs, strict=True)
    if lengths := hypot(*mine) * hypot(*theirs):
        return sum([my_rating * their_rating for my_rating, their_rating in pairs]) / lengths
    return float(mine == theirs)


class SfTrust(RatingModel[SfTrustParameters, Partner, Rated]):
    parameters = SfTrustParameters

    def score(self, subject: str, now: float) -> Score:
        advice = [
            (self.credibility(issuer, now), heard.opinions[subject].satisfaction)
            for issuer, heard in self.witnesses(subject).items()
        ]
        indirect = weighted_mean(advice, NEUTRAL)  # eq. 2.27
        if subject not in self.partners:
            return Score(indirect, indirect=indirect)
        direct = self.partners[subject].satisfaction
        own_share = self.params.own_share if any(weight for weight, _ in advice) else 1.0
        trust = blend(own_share, direct, indirect)  # eq. 2.28
        return Score(trust, satisfaction=direct, direct=direct, indirect=indirect)

    def next_satisfaction(self, partner: Partner, outcome: float) -> float:
        """Eq. 2.26, as a mean in which each older transaction weighs λ times the next."""
        retention = self.params.retention
        weight = (1 - retention) / (1 - retention**partner.count)
        return blend(weight, outcome, partner.satisfaction)

    def review(self, subject: str, now: float) -> None:
        """Eq. 2.30."""
        p = self.params
        for recommender, opinions in self.check_witnesses(subject):
            margin = cosine(common_ratings(self.partners, opinions)) - p.least_similarity
            step = p.reward if margin > 0 else -p.penalty if margin < 0 else 0.0
            old = recommender.credibility  # the thesis's FT
            recommender.credibility = unit(old + step * (1 - old))
