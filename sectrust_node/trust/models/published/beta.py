"""Beta reputation: everyone's outcomes pooled, and every witness believed."""

from sectrust_node.trust.model import Model, Partner, Recommender
from sectrust_node.trust.models.alone import laplace_mean
from sectrust_node.trust.models.published.common import CappedClaims
from sectrust_node.trust.values import Score


class Beta(Model[CappedClaims, Partner, Recommender]):
    parameters = CappedClaims

    def score(self, subject: str, now: float) -> Score:
        successes, deals, cap = 0.0, 0, self.params.max_claimed_deals
        for heard in self.witnesses(subject).values():
            satisfaction, _, count, _ = heard.opinions[subject]
            count = count if count < cap else cap
            successes += satisfaction * count
            deals += count
        partner = self.partners.get(subject) or Partner()
        # Not `pooled_score`: that rounds differently, and so would break ties in seeded runs anew.
        my_successes = partner.satisfaction * partner.count
        return Score(
            laplace_mean(successes + my_successes, deals + partner.count),
            satisfaction=partner.satisfaction,
            direct=laplace_mean(my_successes, partner.count),
            indirect=laplace_mean(successes, deals),
        )

    def credibility(self, issuer: str, now: float) -> float:
        return 1.0
