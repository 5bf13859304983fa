"""BRS: beta reputation with Whitby, Jøsang and Indulska's filter of unfair ratings."""

from collections import Counter
from dataclasses import dataclass

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Partner, Recommender
from sectrust_node.trust.models.published.beta_distribution import (
    counts,
    mass_below,
    mean,
    own_counts,
    pooled_score,
)
from sectrust_node.trust.models.published.common import CappedClaims
from sectrust_node.trust.values import Score, Verdict

Counts = tuple[float, float]  # good and bad outcomes


@dataclass(frozen=True)
class BrsParameters(CappedClaims):
    quantile: float = setting(0.01, "q: the tail in which a witness is an outlier", 0, 0.5)
    max_passes: int = setting(10, "most passes of the filter, which bounds its work", 0, 1e3)


def is_plausible(reputation: float, claim: Counts, quantile: float) -> bool:
    """Return whether the reputation lies between the claim's q and 1 − q quantiles."""
    return quantile <= mass_below(reputation, *claim) <= 1 - quantile


def pool(claims: dict[Counts, int]) -> Counts:
    """Add up the claims, each as often as it was made."""
    return (
        sum(good * times for (good, _), times in claims.items()),
        sum(bad * times for (_, bad), times in claims.items()),
    )


class Brs(Model[BrsParameters, Partner, Recommender]):
    parameters = BrsParameters

    def score(self, subject: str, now: float) -> Score:
        return pooled_score(self.partners.get(subject), *pool(self._fair_claims(subject)))

    def credibility(self, issuer: str, now: float) -> float:
        """The filter judges one claim at a time, and remembers nothing of its issuer."""
        return 1.0

    def screen(self, subject: str, now: float) -> dict[str, Verdict]:
        fair = self._fair_claims(subject)
        claims = zip(self.witnesses(subject), self._claims(subject), strict=True)
        return {issuer: "credible" if claim in fair else "not-credible" for issuer, claim in claims}

    def _fair_claims(self, subject: str) -> dict[Counts, int]:
        """Return the claims that survive the filter, with how many witnesses make each."""
        my_good, my_bad = own_counts(self.partners.get(subject))
        claims: dict[Counts, int] = Counter(self._claims(subject))
        quantile = self.params.quantile
        for _ in range(self.params.max_passes):
            good, bad = pool(claims)
            reputation = mean(good + my_good, bad + my_bad)
            kept = {x: n for x, n in claims.items() if is_plausible(reputation, x, quantile)}
            if len(kept) == len(claims):
                break
            claims = kept
        return claims

    def _claims(self, subject: str) -> list[Counts]:
        cap = self.params.max_claimed_deals
        opinions = (heard.opinions[subject] for heard in self.witnesses(subject).values())
        return [counts(said.satisfaction, said.count, cap) for said in opinions]
