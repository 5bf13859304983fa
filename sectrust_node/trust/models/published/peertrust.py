"""Xiong and Liu's PeerTrust with personalised similarity, from section 2.5 of the thesis."""

from dataclasses import dataclass
from functools import cached_property

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Partner, Recommender
from sectrust_node.trust.models.published.common import (
    NEUTRAL,
    CappedClaims,
    common_ratings,
    rating_gap,
    weighted_mean,
)
from sectrust_node.trust.values import Score


@dataclass(frozen=True)
class PeerTrustParameters(CappedClaims):
    window_deals: int = setting(100, "how many of the witnesses' latest outcomes count", 1, 1e9)


class PeerTrust(Model[PeerTrustParameters, Partner, Recommender]):
    parameters = PeerTrustParameters

    def score(self, subject: str, now: float) -> Score:
        partner, witnesses = self.partners.get(subject) or Partner(), self.witnesses(subject)
        advice = [
            (self.credibility(x, now) * deals, witnesses[x].opinions[subject].satisfaction)
            for x, deals in self.consulted(subject, now).items()
        ]
        own = min(partner.count, self.params.window_deals), partner.satisfaction
        return Score(
            weighted_mean([own, *advice], NEUTRAL),  # eq. 2.12 and 2.15
            satisfaction=partner.satisfaction,
            direct=partner.satisfaction,
            indirect=weighted_mean(advice, NEUTRAL),
        )

    def credibility(self, issuer: str, now: float) -> float:
        """Eq. 2.14."""
        heard, cache = self.store.reports.get(issuer), self._similarities
        if issuer in self.trusted and not (heard and common_ratings(self.partners, heard.opinions)):
            return 1.0
        if heard is None:
            return NEUTRAL
        known = cache.get(issuer)
        if known is None or known[0] is not heard.opinions:
            if len(cache) > len(self.store.reports):
                cache.clear()
            known = cache[issuer] = heard.opinions, 1 - rating_gap(self.partners, heard.opinions)
        return known[1]

    def review(self, subject: str, now: float) -> None:
        self._similarities.clear()

    def forget(self, subject: str) -> None:
        super().forget(subject)
        self._similarities.clear()

    @cached_property
    def _similarities(self) -> dict[str, tuple[object, float]]:
        """A cache, by issuer, of each similarity with the opinions that it came from."""
        return {}

    def consulted(self, subject: str, now: float) -> dict[str, int]:
        """Count each witness's transactions in the window, which the latest fill first."""
        witnesses, room, window = self.witnesses(subject), self.params.window_deals, {}
        cap = self.params.max_claimed_deals
        claims = {x: min(heard.opinions[subject].count, cap) for x, heard in witnesses.items()}
        if sum(claims.values()) <= room:
            return claims
        for _, issuer in sorted([(witnesses[x].age(subject, now), x) for x in claims]):
            window[issuer] = min(claims[issuer], room)
            room -= window[issuer]
            if not room:
                break
        return window
