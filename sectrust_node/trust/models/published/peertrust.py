"""Xiong and Liu's PeerTrust, from section 2.5 of the thesis."""

from dataclasses import dataclass
from functools import cached_property

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Partner, Recommender, rating_gaps
from sectrust_node.trust.models.published.common import (
    NEUTRAL,
    CappedClaims,
    RatingGaps,
    blend,
    weighted_mean,
)
from sectrust_node.trust.values import Score


@dataclass(frozen=True)
class PeerTrustParameters(CappedClaims):
    window_deals: int = setting(100, "how many of the witnesses' latest outcomes count", 1, 1e9)
    measure: str = setting(
        "similarity",
        "a witness's credibility: its similarity (eq. 2.15) or its trust (eq. 2.13)",
        choices=("similarity", "trust"),
    )
    transaction_context: bool = setting(False, "TF: whether an outcome is multiplied by its value")
    community_weight: float = setting(0.0, "β: weight of the reward for giving feedback")


@dataclass(slots=True)
class Rater(Recommender):
    trust: float = NEUTRAL  # T(v) when last worked out; kept only for eq. 2.13


class PeerTrust(Model[PeerTrustParameters, Partner, Rater]):
    parameters = PeerTrustParameters
    recommender_type = Rater

    def score(self, subject: str, now: float) -> Score:
        partner, witnesses = self.partners.get(subject) or Partner(), self.witnesses(subject)
        advice = [
            (self.credibility(x, now) * deals, witnesses[x].opinions[subject].satisfaction)
            for x, deals in self.consulted(subject, now).items()
        ]
        own = min(partner.count, self.params.window_deals), partner.satisfaction
        trust = weighted_mean([own, *advice], NEUTRAL)  # eq. 2.12, with 2.13 or 2.15
        if share := self.params.community_weight:
            trust = blend(share, self._community_context(subject), trust)  # eq. 2.11
        return Score(
            trust,
            satisfaction=partner.satisfaction,
            direct=partner.satisfaction,
            indirect=weighted_mean(advice, NEUTRAL),
        )

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        context = value if self.params.transaction_context else 1.0  # TF in eq. 2.11
        super().learn(subject, outcome * context, value, now)

    def credibility(self, issuer: str, now: float) -> float:
        """The numerator of eq. 2.13, or eq. 2.14."""
        if self.params.measure == "trust":
            rater = self.recommenders.get(issuer)
            return rater.trust if rater else 1.0 if issuer in self.trusted else NEUTRAL
        heard = self.store.reports.get(issuer)
        if issuer in self.trusted and not (heard and rating_gaps(self.partners, heard)):
            return 1.0
        return 1 - self._gap(issuer, heard) if heard else NEUTRAL

    def review(self, subject: str, now: float) -> None:
        if self.params.measure == "trust":
            # Eq. 2.13 is recursive. Each transaction takes one step towards its fixed point.
            for peer in subject, *self.consulted(subject, now):
                if peer in self.partners or self.witnesses(peer):
                    trust, rater = self.score(peer, now).trust, self.recommender(peer)
                    rater.trust, rater.checks = trust, rater.checks + 1

    def _community_context(self, subject: str) -> float:
        """CF in eq. 2.11: the feedback that the subject gives for each that it gets, at most 1."""
        cap, report = self.params.max_claimed_deals, self.store.reports.get(subject)
        given = sum(min(said.count, cap) for said in report.opinions.values()) if report else 0
        received = min((self.partners.get(subject) or Partner()).count, cap) + sum(
            min(heard.opinions[subject].count, cap) for heard in self.witnesses(subject).values()
        )
        return min(1.0, given / max(1, received))

    @cached_property
    def _gap(self) -> RatingGaps:
        return RatingGaps(self)

    def consulted(self, subject: str, now: float) -> dict[str, int]:
        """Count each witness's transactions in the window, which the latest fill first."""
        witnesses, room, window = self.witnesses(subject), self.params.window_deals, {}
        cap = self.params.max_claimed_deals
        counts = {x: heard.opinions[subject].count for x, heard in witnesses.items()}
        claims = {x: count if count < cap else cap for x, count in counts.items()}
        if sum(claims.values()) <= room:
            return claims
        for _, issuer in sorted([(witnesses[x].age(subject, now), x) for x in claims]):
            window[issuer] = min(claims[issuer], room)
            room -= window[issuer]
            if not room:
                break
        return window
