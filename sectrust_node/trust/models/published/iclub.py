"""iCLUB, by Liu, Zhang, Miao, Theng and Kot: raters are clustered, and one cluster is believed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from math import inf, sqrt

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Partner, Recommender
from sectrust_node.trust.models.published.beta_distribution import counts, pooled_score
from sectrust_node.trust.models.published.common import CappedClaims
from sectrust_node.trust.values import Score, Verdict


@dataclass(frozen=True)
class IclubParameters(CappedClaims):
    radius: float = setting(0.3, "DBSCAN's radius, between two histograms", 0, 2)
    sufficient_deals: int = setting(5, "own transactions that make own cluster believed", 1, 1e6)
    compared_subjects: int = setting(100, "most other partners that are clustered", 0, 1e6)
    excuse_absence: bool = setting(False, "an ally need not have rated every other partner")


def clusters(ratings: Mapping[str, float], radius: float) -> list[list[str]]:
    """DBSCAN with a least size of 1, over the histograms (1 − rating, rating). Lowest first.

    Those lie on a line, so a cluster ends wherever the next rater is beyond the radius.
    """
    found: list[list[str]] = []
    widest_gap, last = radius / sqrt(2), -inf
    for rater in sorted(ratings, key=ratings.__getitem__):
        if ratings[rater] - last > widest_gap:
            found.append([])
        found[-1].append(rater)
        last = ratings[rater]
    return found


class Iclub(Model[IclubParameters, Partner, Recommender]):
    parameters = IclubParameters

    def score(self, subject: str, now: float) -> Score:
        cap, witnesses = self.params.max_claimed_deals, self.witnesses(subject)
        all_good = all_bad = 0.0
        for issuer in self._believed(subject):
            said = witnesses[issuer].opinions[subject]
            good, bad = counts(said.satisfaction, said.count, cap)
            all_good += good
            all_bad += bad
        return pooled_score(self.partners.get(subject), all_good, all_bad)

    def credibility(self, issuer: str, now: float) -> float:
        """Raters are clustered anew for each subject, and nothing is remembered of them."""
        return 1.0

    def screen(self, subject: str, now: float) -> dict[str, Verdict]:
        believed = set(self._believed(subject))
        return {x: "credible" if x in believed else "not-credible" for x in self.witnesses(subject)}

    def _believed(self, subject: str) -> list[str]:
        partner = self.partners.get(subject)
        if partner and partner.count >= self.params.sufficient_deals:
            return self._own_cluster(subject)
        found = clusters(self._ratings(subject), self.params.radius)
        if len(found) < 2:
            return found[0] if found else []
        allies = self._allies(subject)
        return max(found, key=lambda raters: (len(allies.intersection(raters)), len(raters)))

    def _allies(self, subject: str) -> set[str]:
        """Return who shares the peer's cluster on every other partner that has a witness."""
        newest = islice(reversed(self.partners), self.params.compared_subjects)
        others = (x for x in newest if x != subject and self.witnesses(x))
        if self.params.excuse_absence:
            return self._never_opposed(others)
        allies: set[str] | None = None
        for other in others:
            cluster = self._own_cluster(other)
            allies = set(cluster) if allies is None else allies.intersection(cluster)
            if not allies:
                break
        return allies or set()

    def _never_opposed(self, partners: Iterable[str]) -> set[str]:
        """Return who shares the peer's cluster on each of these partners that it has rated."""
        agreed: set[str] = set()
        opposed: set[str] = set()
        for partner in partners:
            cluster = self._own_cluster(partner)
            agreed.update(cluster)
            opposed |= self.witnesses(partner).keys() - cluster
        return agreed - opposed

    def _own_cluster(self, partner: str) -> list[str]:
        """Return the witnesses who cluster with the peer's own rating of a partner."""
        ratings = self._ratings(partner) | {self.me: self.partners[partner].satisfaction}
        cluster = next(x for x in clusters(ratings, self.params.radius) if self.me in x)
        cluster.remove(self.me)
        return cluster

    def _ratings(self, subject: str) -> dict[str, float]:
        witnesses = self.witnesses(subject).items()
        return {issuer: heard.opinions[subject].satisfaction for issuer, heard in witnesses}
