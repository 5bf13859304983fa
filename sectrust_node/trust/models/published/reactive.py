"""What SECTrust's two forerunners, `dynamic` and `fast-adaptive`, have in common."""

from abc import abstractmethod
from dataclasses import dataclass
from math import cos, pi
from typing import TypeVar

from sectrust_node.common.errors import InputError
from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Partner, Recommender
from sectrust_node.trust.models.published.common import NEUTRAL, CappedClaims, blend, rating_gap
from sectrust_node.trust.report_store import StoredReport
from sectrust_node.trust.values import Opinion


@dataclass(frozen=True)
class ReactiveParameters(CappedClaims):
    least_weight: float = setting(0.25, "threshold: least weight of a new outcome")
    reaction: float = setting(0.9, "c: reaction to the latest deviation")
    reward_divisor: float = setting(20.0, "μ: slows the rise of credibility", 1, 1e6)
    penalty_divisor: float = setting(4.0, "ψ: slows the fall of credibility; below μ", 1, 1e6)
    tolerated_disagreement: float = setting(0.25, "τ: tolerated disagreement")
    tolerated_swing: float = setting(0.25, "φ: tolerated swing")
    upswing_divisor: float = setting(2.0, "ω: divisor for upward swings", 1, 1e6)
    max_misuse: float = setting(10.0, "maxAT: misuse that ends trust", 0, 1e9, exclusive=True)
    interval_s: float = setting(3600.0, "unit of time for decay", 1e-3, 1e12)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reward_divisor <= self.penalty_divisor:
            raise InputError("reward_divisor (μ) must exceed penalty_divisor (ψ)")


@dataclass(slots=True)
class Conduct(Partner):
    deviation: float = 0.0
    last_recent: float = 0.0  # own and others' experience combined, at the last deal
    misuse: float = 0.0


@dataclass(slots=True)
class Standing(Recommender):
    credibility: float = NEUTRAL


ReactiveP = TypeVar("ReactiveP", bound=ReactiveParameters)
ConductT = TypeVar("ConductT", bound=Conduct)


class Reactive(Model[ReactiveP, ConductT, Standing]):
    recommender_type = Standing

    @abstractmethod
    def agrees(self, gap: float) -> bool:
        """Whether this gap between our ratings earns a witness credibility."""

    @abstractmethod
    def fade(self, age_s: float) -> float: ...

    def credibility(self, issuer: str, now: float) -> float:
        recommender = self.recommenders.get(issuer)
        return recommender.credibility if recommender else NEUTRAL

    def opinion(self, subject: str, now: float) -> Opinion:
        partner = self.partners[subject]
        age = partner.age(now)
        direct = partner.satisfaction * self.fade(age) * self.credibility(subject, now)
        return Opinion(partner.satisfaction, direct, partner.count, age)

    def own(self, subject: str, now: float) -> tuple[float, int]:
        """My direct trust in the subject, and the deals behind it."""
        return self.opinion(subject, now)[1:3] if subject in self.partners else (0.0, 0)

    def claim(self, heard: StoredReport, subject: str, now: float) -> tuple[float, int]:
        """A witness's direct trust and deals, bounded and faded as `sectrust` does it."""
        satisfaction, direct, count, _ = heard.opinions[subject]
        cap = self.params.max_claimed_deals  # the hottest loop, hence no calls to min()
        direct = direct if direct < satisfaction else satisfaction
        return direct * self.fade(now - heard.heard_at), count if count < cap else cap

    def absorb(self, subject: str, outcome: float, context: float, now: float) -> ConductT:
        """Update satisfaction, then each witness's credibility: slow to rise, quick to fall."""
        p, partner = self.params, self.partner(subject)
        error = abs(partner.satisfaction - outcome)
        partner.deviation = blend(p.reaction, error, partner.deviation)
        weight = min(1.0, p.least_weight + p.reaction * error / (1 + partner.deviation))
        partner.satisfaction = blend(
            weight if partner.count else 1.0, outcome * context, partner.satisfaction
        )
        partner.count += 1
        partner.last_deal = now

        for issuer, heard in self.witnesses(subject).items():
            recommender = self.recommender(issuer)
            recommender.checks += 1
            if self.agrees(rating_gap(self.partners, heard.opinions)):
                recommender.credibility += (1 - recommender.credibility) / p.reward_divisor
            else:
                recommender.credibility -= recommender.credibility / p.penalty_divisor
        return partner

    def charge(self, partner: Conduct, swing: float) -> None:
        """A swing beyond the margin is misuse; a rise costs less than a fall."""
        if abs(swing) > self.params.tolerated_swing:
            partner.misuse += swing / self.params.upswing_divisor if swing > 0 else -swing

    def steadiness(self, partner: Conduct) -> float:
        spent = partner.misuse / self.params.max_misuse
        return cos(pi / 2 * spent) if spent < 1 else 0.0
