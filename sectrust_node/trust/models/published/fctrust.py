"""Hu, Wu and Zhou's FCTrust, from section 2.7 of the thesis."""

from dataclasses import dataclass
from functools import cached_property

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Parameters, Partner, Recommender
from sectrust_node.trust.models.published.common import NEUTRAL, RatingGaps, weighted_mean
from sectrust_node.trust.values import Score


@dataclass(frozen=True)
class FcTrustParameters(Parameters):
    density_base: float = setting(0.8, "β: discount on a single transaction", exclusive=True)
    tolerated_disagreement: float = setting(0.25, "θ: tolerated disagreement", exclusive=True)


@dataclass(slots=True)
class Resemblance(Recommender):
    similarity: float = NEUTRAL


def next_similarity(similarity: float, gap: float, tolerated: float) -> float:
    """Eq. 2.24."""
    if gap < tolerated:
        return similarity + (1 - similarity) / 2 * (1 - gap / tolerated)
    return similarity - similarity / 2 * (1 - tolerated / gap)


class FcTrust(Model[FcTrustParameters, Partner, Resemblance]):
    parameters = FcTrustParameters
    recommender_type = Resemblance

    def score(self, subject: str, now: float) -> Score:
        direct = (self.partners.get(subject) or Partner()).satisfaction  # eq. 2.21
        advice = [
            (self._weight(issuer), heard.opinions[subject].satisfaction)
            for issuer, heard in self.witnesses(subject).items()
        ]
        return Score(
            weighted_mean([(self._density(subject), direct), *advice], NEUTRAL),
            satisfaction=direct,
            direct=direct,
            indirect=weighted_mean(advice, NEUTRAL),
        )

    def review(self, subject: str, now: float) -> None:
        tolerated = self.params.tolerated_disagreement
        for issuer, heard in self.witnesses(subject).items():
            recommender, gap = self.recommender(issuer), self._gap(issuer, heard)
            recommender.checks += 1
            recommender.similarity = next_similarity(recommender.similarity, gap, tolerated)

    def credibility(self, issuer: str, now: float) -> float:
        """Eq. 2.25."""
        weight = self._weight(issuer)
        return weight and weight / sum(partner.count for partner in self.partners.values())

    @cached_property
    def _gap(self) -> RatingGaps:
        return RatingGaps(self)

    def _weight(self, issuer: str) -> float:
        recommender = self.recommenders.get(issuer)
        return self._density(issuer) * (recommender.similarity if recommender else NEUTRAL)

    def _density(self, peer: str) -> float:
        """Eq. 2.23 without its division by the total count, which cancels in a weighted mean."""
        partner = self.partners.get(peer)
        return partner.count * self.params.density_base ** (1 / partner.count) if partner else 0.0
