"""Xiong and Liu's PeerTrust with personalised similarity, from section 2.5 of the thesis."""

from dataclasses import dataclass

from sectrust_node.trust.model import Adviser, Partner
from sectrust_node.trust.models._common import (
    NEUTRAL,
    Averaging,
    CappedClaims,
    deal_age,
    rating_gap,
    weighted_mean,
)
from sectrust_node.trust.options import setting
from sectrust_node.trust.values import Score, Verdict


@dataclass(frozen=True)
class PeerTrustParameters(CappedClaims):
    window_deals: int = setting(100, "how many of the witnesses' latest deals count", 1, 1e9)


class PeerTrust(Averaging[PeerTrustParameters, Partner, Adviser]):
    parameters = PeerTrustParameters

    def score(self, subject: str, now: float) -> Score:
        partner, witnesses = self.partners.get(subject) or Partner(), self.witnesses(subject)
        advice = [
            (self.credibility(x, now) * deals, witnesses[x].opinions[subject].satisfaction)
            for x, deals in self._window(subject, now).items()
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
        heard = self.hearsay.reports.get(issuer)
        return 1 - rating_gap(self.partners, heard.opinions) if heard else NEUTRAL

    def screen(self, subject: str, now: float) -> dict[str, Verdict]:
        window, verdicts = self._window(subject, now), super().screen(subject, now)
        return {x: verdict if x in window else "displaced" for x, verdict in verdicts.items()}

    def _window(self, subject: str, now: float) -> dict[str, int]:
        """How many of each witness's deals are in the window, which the latest fill first."""
        witnesses, room, window = self.witnesses(subject), self.params.window_deals, {}
        for issuer in sorted(witnesses, key=lambda x: (deal_age(witnesses[x], subject, now), x)):
            claimed = witnesses[issuer].opinions[subject].count
            window[issuer] = min(claimed, self.params.max_claimed_deals, room)
            room -= window[issuer]
            if not room:
                break
        return window
