"""Das and Islam, "A Novel Feedback Based Fast Adaptive Trust Model for P2P Networks".

Eq. 10, 17 and 23 contradict their own prose, which is followed here (docs/reference/models.md).
"""

from dataclasses import dataclass
from math import e, exp, sqrt

from sectrust_node.common.options import setting
from sectrust_node.trust.models.published.common import blend
from sectrust_node.trust.models.published.reactive import Conduct, Reactive
from sectrust_node.trust.models.sectrust import ReactiveParameters, added_misuse, next_recent_weight
from sectrust_node.trust.values import Score


@dataclass(frozen=True)
class FastAdaptiveParameters(ReactiveParameters):
    least_similarity: float = setting(0.5, "Cre_θ: similarity that earns credibility")
    own_weight_base: float = setting(0.85, "λ: own weight at the witnesses' mean count of outcomes")
    retention: float = setting(0.9, "ρ: share of past trust retained")
    recent_weight: float = setting(0.5, "η: first weight of recent trust")
    weight_swing: float = setting(0.2, "ε: swing that moves η")
    decay_base: float = setting(1.15, "χ: what an interval divides trust by", 1, 1e3)
    trust_share: float = setting(1.0, "δ: weight of trust against the incentive factor")


@dataclass(slots=True)
class Past(Conduct):
    historical: float = 0.0  # PT
    recent_weight: float = 1.0  # η; a stranger has no past to weigh


def similarity(gap: float, tolerated: float) -> float:
    """Eq. 8 and 9."""
    return (tolerated / gap if gap > tolerated else 1.0) * (e - exp(gap)) / (e - 1)


class FastAdaptive(Reactive[FastAdaptiveParameters, Past]):
    parameters = FastAdaptiveParameters
    partner_type = Past

    def score(self, subject: str, now: float) -> Score:
        partner, share = self.partners.get(subject) or Past(), self.params.trust_share
        direct, indirect, recent = self._recent(subject, now)
        historical = partner.historical * self.fade(partner.age(now))  # eq. 21
        expected = blend(partner.recent_weight, recent, historical)  # eq. 18
        steadiness = self.steadiness(partner)  # eq. 24
        incentive = self._incentive(subject, now) if share < 1 else 0.0
        return Score(
            blend(share, expected * steadiness, incentive),  # eq. 26
            satisfaction=partner.satisfaction,
            direct=direct,
            indirect=indirect,
            recent=recent,
            historical=historical,
            expected=expected,
            misuse=partner.misuse,
            confidence=steadiness,
        )

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        p = self.params
        partner = self.absorb(subject, outcome, value, now)  # eq. 1 to 10; the value is TCF
        _, _, recent = self._recent(subject, now)
        if partner.count == 1:
            partner.historical, partner.recent_weight = recent, p.recent_weight
        else:  # eq. 17
            partner.historical = blend(p.retention, partner.historical, partner.last_recent)
        partner.last_recent = recent
        swing = recent - partner.historical
        partner.misuse += added_misuse(swing, p)  # eq. 23
        # Eq. 19.
        partner.recent_weight = next_recent_weight(partner.recent_weight, swing, p.weight_swing)

    def agrees(self, gap: float) -> bool:
        return similarity(gap, self.params.tolerated_disagreement) >= self.params.least_similarity

    def fade(self, age_s: float) -> float:
        """Eq. 20."""
        return self.params.decay_base ** (-age_s / self.params.interval_s) if age_s > 0 else 1.0

    def _recent(self, subject: str, now: float) -> tuple[float, float, float]:
        """Local trust, recommendation and recent trust: eq. 11 to 16."""
        witnesses, advice, claimed = self.witnesses(subject), 0.0, 0
        for issuer, heard in witnesses.items():
            said, count = self.claim(heard, subject, now)
            advice += self.credibility(issuer, now) * said
            claimed += count
        indirect, mean_deals = advice / (len(witnesses) or 1), claimed / (len(witnesses) or 1)
        direct, deals = self.own(subject, now)
        own_share = self.params.own_weight_base ** sqrt(mean_deals / deals) if deals else 0.0
        return direct, indirect, blend(own_share, direct, indirect)

    def _incentive(self, subject: str, now: float) -> float:
        """Eq. 25: the transactions it has served, over those in its own report."""
        witnesses, report = self.witnesses(subject), self.store.reports.get(subject)
        served = self.own(subject, now)[1]
        served += sum(self.claim(heard, subject, now)[1] for heard in witnesses.values())
        requested = sum(opinion.count for opinion in report.opinions.values()) if report else 0
        return min(1.0, served / (requested or 1))
