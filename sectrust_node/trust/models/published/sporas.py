"""Zacharia and Maes's SPORAS: reputation rises from 0, faster on a reputable rater's word.

SPORAS has one central register. Here each peer plays it, over the reports that it holds.
"""

import heapq
from dataclasses import dataclass
from math import exp

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Parameters, Partner, Recommender
from sectrust_node.trust.models.published.common import unit
from sectrust_node.trust.values import Score

WORST_RATING = 0.1  # W of an outcome of 0; above 0, so that a new identity never gains anything


@dataclass(frozen=True)
class SporasParameters(Parameters):
    memory: float = setting(10.0, "θ: how many ratings a reputation reflects", 1, 1e6)
    damping: float = setting(0.11, "σ / D: how far below the top changes slow down", 0.01, 0.11)
    least_reputation: float = setting(0.1, "least R′ / D with which a rater counts")
    refreshed_raters: int = setting(8, "raters' reputations updated after a transaction", 0, 1e3)


@dataclass(slots=True)
class Rater(Recommender):
    reputation: float = 0.0  # when last worked out


def next_reputation(reputation: float, outcome: float, rater: float, p: SporasParameters) -> float:
    """Apply one rating. Both reputations are shares of the greatest, D = 3000, which cancels."""
    rating = WORST_RATING + (1 - WORST_RATING) * outcome
    damping = 1 - 1 / (1 + exp((1 - reputation) / p.damping))  # Φ
    return unit(reputation + damping * rater * (rating - reputation) / p.memory)


class Sporas(Model[SporasParameters, Partner, Rater]):
    parameters = SporasParameters
    recommender_type = Rater
    terms = dict(Model.terms) | {
        "satisfaction": "this node's last outcome",
        "direct": "the reputation that this outcome alone would give",
    }

    def score(self, subject: str, now: float) -> Score:
        partner = self.partners.get(subject)
        ratings = [
            (heard.age(subject, now), x, heard.opinions[subject].satisfaction)
            for x, heard in self.witnesses(subject).items()
        ]
        indirect = self._reputation(ratings, now)
        if partner is None:
            return Score(indirect, indirect=indirect)
        own = partner.age(now), self.me, partner.satisfaction
        return Score(
            self._reputation([own, *ratings], now),
            satisfaction=partner.satisfaction,
            direct=self._reputation([own], now),
            indirect=indirect,
        )

    def next_satisfaction(self, partner: Partner, outcome: float) -> float:
        """Only a rater's last rating counts."""
        return outcome

    def review(self, subject: str, now: float) -> None:
        """Reputation is recursive, so store it: for the subject, and its least updated raters."""
        rated = [x for x in self.witnesses(subject) if x in self.partners or self.witnesses(x)]
        due = heapq.nsmallest(self.params.refreshed_raters, rated, key=self._updates)
        for peer in subject, *due:
            reputation, rater = self.score(peer, now).trust, self.recommender(peer)
            rater.reputation, rater.checks = reputation, rater.checks + 1

    def credibility(self, issuer: str, now: float) -> float:
        """R′ / D. It has a floor, or no rating could lift anyone from 0."""
        rater = self.recommenders.get(issuer)
        reputation = rater.reputation if rater else float(issuer in self.trusted)
        return max(self.params.least_reputation, reputation)

    def _updates(self, issuer: str) -> tuple[int, str]:
        rater = self.recommenders.get(issuer)
        return rater.checks if rater else 0, issuer

    def _reputation(self, ratings: list[tuple[float, str, float]], now: float) -> float:
        """Apply (age, rater, outcome) ratings, oldest first. This peer believes itself in full."""
        reputation = 0.0
        for _, issuer, outcome in sorted(ratings, reverse=True):
            rater = 1.0 if issuer == self.me else self.credibility(issuer, now)
            reputation = next_reputation(reputation, outcome, rater, self.params)
        return reputation
