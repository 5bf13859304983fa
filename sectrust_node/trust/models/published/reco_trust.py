"""Wang and Wang's P2P recommendation trust model, from section 2.6 of the thesis."""

from dataclasses import dataclass

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Partner
from sectrust_node.trust.models.published.common import (
    CappedClaims,
    Rated,
    RatingModel,
    blend,
    unit,
)
from sectrust_node.trust.values import Score

REWARD = 0.1


@dataclass(frozen=True)
class RecoTrustParameters(CappedClaims):
    own_share: float = setting(0.5, "α: weight of local trust")
    default_advice: float = setting(0.0, "λ: added to each recommendation in a young network")
    tolerated_disagreement: float = setting(0.25, "gap within which two ratings are alike")


class RecoTrust(RatingModel[RecoTrustParameters, Partner, Rated]):
    parameters = RecoTrustParameters

    def score(self, subject: str, now: float) -> Score:
        p, witnesses = self.params, self.witnesses(subject)
        successes = surplus = credibilities = 0.0
        for issuer, heard in witnesses.items():
            satisfaction, _, count, _ = heard.opinions[subject]
            count, credibility = min(count, p.max_claimed_deals), self.credibility(issuer, now)
            successes += satisfaction * count
            surplus += credibility * max(0.0, 2 * satisfaction - 1) * count
            credibilities += credibility
        advice = surplus / (successes or 1) + p.default_advice * credibilities  # eq. 2.18
        indirect = unit(advice / (len(witnesses) or 1))  # eq. 2.17
        direct = (self.partners.get(subject) or Partner()).satisfaction  # eq. 2.16
        trust = blend(p.own_share, direct, indirect)  # eq. 2.20
        return Score(trust, satisfaction=direct, direct=direct, indirect=indirect)

    def review(self, subject: str, now: float) -> None:
        """Eq. 2.19."""
        mine = self.partners[subject].satisfaction
        for recommender, opinions in self.check_witnesses(subject):
            gap = abs(mine - opinions[subject].satisfaction)
            if gap < self.params.tolerated_disagreement:
                recommender.credibility = unit(recommender.credibility + REWARD)
            else:
                recommender.credibility /= 2
