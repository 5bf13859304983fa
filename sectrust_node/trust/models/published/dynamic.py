"""Das, Islam and Sorwar, "Dynamic Trust Model for Reliable Transactions in Multi-agent Systems"."""

from dataclasses import dataclass
from math import exp

from sectrust_node.common.options import setting
from sectrust_node.trust.models.published.common import blend, weighted_mean
from sectrust_node.trust.models.published.reactive import Conduct, Reactive
from sectrust_node.trust.models.sectrust import ReactiveParameters, added_misuse
from sectrust_node.trust.values import Score


@dataclass(frozen=True)
class DynamicParameters(ReactiveParameters):
    decay: float = setting(0.1, "λ: decay per interval", 0, 1e3)
    least_credibility: float = setting(0.8, "γ: least credibility of a recommender")


class Dynamic(Reactive[DynamicParameters, Conduct]):
    parameters = DynamicParameters
    partner_type = Conduct
    terms = {x: meaning for x, meaning in Reactive.terms.items() if x != "historical"} | {
        "expected": "the same as recent"
    }

    def score(self, subject: str, now: float) -> Score:
        partner, witnesses = self.partners.get(subject) or Conduct(), self.witnesses(subject)
        advice, claimed, least = [], 0, self.params.least_credibility
        for issuer in self.consulted(subject, now):
            if (credibility := self.credibility(issuer, now)) >= least:
                said, count = self.claim(witnesses[issuer], subject, now)
                advice.append((credibility, said))
                claimed += count
        indirect = weighted_mean(advice, 0.0)  # eq. 7
        direct, deals = self.own(subject, now)  # eq. 6
        own_share = deals / (deals + claimed / (len(advice) or 1)) if deals else 0.0
        recent = blend(own_share, direct, indirect)  # eq. 8, the paper's global trust
        steadiness = self.steadiness(partner)  # eq. 14
        return Score(
            recent * steadiness,  # eq. 15
            satisfaction=partner.satisfaction,
            direct=direct,
            indirect=indirect,
            recent=recent,
            expected=recent,
            misuse=partner.misuse,
            confidence=steadiness,
        )

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        if subject not in self.partners:  # before the first transaction, eq. 8 is advice alone
            advised = self.score(subject, now).recent
            self.partner(subject).last_recent = advised
        partner = self.absorb(subject, outcome, 1.0, now)  # eq. 1 to 5, 9 and 10
        recent = self.score(subject, now).recent
        partner.misuse += added_misuse(recent - partner.last_recent, self.params)  # eq. 13
        partner.last_recent = recent

    def consulted(self, subject: str, now: float) -> list[str]:
        """Algorithm 1, with `is_credible`."""
        witnesses = self.witnesses(subject)
        return [x for x in witnesses if x in self.partners] or list(witnesses)

    def is_credible(self, issuer: str, now: float) -> bool:
        return self.credibility(issuer, now) >= self.params.least_credibility

    def agrees(self, gap: float) -> bool:
        return gap < self.params.tolerated_disagreement

    def fade(self, age_s: float) -> float:
        """Eq. 11."""
        return exp(-self.params.decay * age_s / self.params.interval_s) if age_s > 0 else 1.0
