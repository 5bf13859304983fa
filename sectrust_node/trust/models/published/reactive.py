"""What SECTrust's two forerunners, `dynamic` and `fast-adaptive`, have in common."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import cos, pi
from typing import TypeVar

from sectrust_node.trust.model import Partner
from sectrust_node.trust.models.published.common import Rated, RatingGaps, RatingModel, blend
from sectrust_node.trust.models.sectrust import (
    TERMS,
    ReactiveParameters,
    next_similarity,
    outcome_weight,
)
from sectrust_node.trust.report_store import StoredReport
from sectrust_node.trust.values import Opinion


@dataclass(slots=True)
class Conduct(Partner):
    deviation: float = 0.0
    last_recent: float = 0.0  # own and others' experience combined, at the last transaction
    misuse: float = 0.0


ReactiveP = TypeVar("ReactiveP", bound=ReactiveParameters)
ConductT = TypeVar("ConductT", bound=Conduct)


class Reactive(RatingModel[ReactiveP, ConductT, Rated]):
    terms = TERMS | {"confidence": "what its misuse leaves of the expected trust"}

    @abstractmethod
    def agrees(self, gap: float) -> bool:
        """Whether this gap between two peers' ratings earns a witness credibility."""

    @abstractmethod
    def fade(self, age_s: float) -> float: ...

    def opinion(self, subject: str, now: float) -> Opinion:
        partner = self.partners[subject]
        age = partner.age(now)
        direct = partner.satisfaction * self.fade(age) * self.credibility(subject, now)
        return Opinion(partner.satisfaction, direct, partner.count, age)

    def own(self, subject: str, now: float) -> tuple[float, int]:
        """The peer's direct trust in the subject, and the transactions behind it."""
        return self.opinion(subject, now)[1:3] if subject in self.partners else (0.0, 0)

    def claim(self, heard: StoredReport, subject: str, now: float) -> tuple[float, int]:
        """A witness's direct trust and transactions, bounded and faded as `sectrust` does it."""
        satisfaction, direct, count, _ = heard.opinions[subject]
        cap = self.params.max_claimed_deals  # the hottest loop, hence no calls to min()
        direct = direct if direct < satisfaction else satisfaction
        return direct * self.fade(now - heard.heard_at), count if count < cap else cap

    def absorb(self, subject: str, outcome: float, context: float, now: float) -> ConductT:
        """Update satisfaction, then each witness's credibility: slow to rise, quick to fall."""
        p, partner = self.params, self.partner(subject)
        error = abs(partner.satisfaction - outcome)
        partner.deviation = blend(p.reaction, error, partner.deviation)
        weight = outcome_weight(error, partner.deviation, p) if partner.count else 1.0
        self.rate(partner, blend(weight, outcome * context, partner.satisfaction))
        partner.count += 1
        partner.last_deal = now

        for issuer, heard in self.witnesses(subject).items():
            recommender, agreed = self.recommender(issuer), self.agrees(self._gap(issuer, heard))
            recommender.checks += 1
            recommender.credibility = next_similarity(recommender.credibility, agreed, p)
        return partner

    @cached_property
    def _gap(self) -> RatingGaps:
        return RatingGaps(self)

    def steadiness(self, partner: Conduct) -> float:
        spent = partner.misuse / self.params.max_misuse
        return cos(pi / 2 * spent) if spent < 1 else 0.0
