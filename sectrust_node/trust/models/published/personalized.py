"""Zhang and Cohen's personalized approach: private and public trust in each recommender."""

from dataclasses import dataclass
from itertools import islice
from math import log

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Partner, Recommender
from sectrust_node.trust.models.published.beta_distribution import counts, mean, pooled_score
from sectrust_node.trust.models.published.common import NEUTRAL, CappedClaims, blend
from sectrust_node.trust.values import Score


@dataclass(frozen=True)
class PersonalizedParameters(CappedClaims):
    tolerated_error: float = setting(0.25, "ε: tolerated error of private trust", 0.001, 1)
    confidence: float = setting(0.8, "γ: wanted confidence in private trust", 0, 0.999)
    compared_subjects: int = setting(100, "most opinions behind public trust", 1, 1e6)
    max_voters: int = setting(64, "most witnesses polled for a majority", 1, 1e6)


def sufficient_pairs(tolerated_error: float, confidence: float) -> float:
    """Return N, from the Chernoff bound: the pairs of ratings that make public trust needless."""
    return -log((1 - confidence) / 2) / (2 * tolerated_error**2)


def vote(rating: float) -> int:
    """Return 1 for a good rating, −1 for a bad one, and 0 for one that is exactly neutral."""
    return (rating > NEUTRAL) - (rating < NEUTRAL)


class Personalized(Model[PersonalizedParameters, Partner, Recommender]):
    parameters = PersonalizedParameters

    def score(self, subject: str, now: float) -> Score:
        cap, polls = self.params.max_claimed_deals, _Polls(self)
        all_good = all_bad = 0.0
        for issuer, heard in self.witnesses(subject).items():
            said, weight = heard.opinions[subject], self._trust_in(issuer, polls)
            good, bad = counts(said.satisfaction, said.count, cap)
            all_good += weight * good
            all_bad += weight * bad
        return pooled_score(self.partners.get(subject), all_good, all_bad)

    def credibility(self, issuer: str, now: float) -> float:
        known = issuer in self.store.reports
        return self._trust_in(issuer, _Polls(self)) if known else NEUTRAL

    def is_credible(self, issuer: str, now: float) -> bool:
        return True  # a beta mean is never 0

    def _trust_in(self, issuer: str, polls: "_Polls") -> float:
        p = self.params
        agreed, disagreed = self._private_pairs(issuer)
        private_share = (agreed + disagreed) / sufficient_pairs(p.tolerated_error, p.confidence)
        if private_share >= 1:
            return mean(agreed, disagreed)
        public = mean(*self._public_pairs(issuer, polls))
        return blend(private_share, mean(agreed, disagreed), public)

    def _private_pairs(self, issuer: str) -> tuple[int, int]:
        """Count this peer's ratings that agree with the issuer's opinion, and that disagree."""
        opinions = self.store.reports[issuer].opinions
        agreed = disagreed = 0
        for subject in opinions.keys() & self.partners.keys():
            mine, theirs = self.partners[subject], opinions[subject]
            agreement = (mine.satisfaction - NEUTRAL) * (theirs.satisfaction - NEUTRAL)
            if agreement > 0:
                agreed += mine.count
            elif agreement:
                disagreed += mine.count
        return agreed, disagreed

    def _public_pairs(self, issuer: str, polls: "_Polls") -> tuple[int, int]:
        """Count the issuer's ratings that agree with the others' majority, and that disagree."""
        opinions, cap = self.store.reports[issuer].opinions, self.params.max_claimed_deals
        agreed = disagreed = 0
        for subject, said in islice(opinions.items(), self.params.compared_subjects):
            lead, votes = polls[subject]
            agreement = (said.satisfaction - NEUTRAL) * (lead - votes.get(issuer, 0))
            if agreement > 0:
                agreed += min(said.count, cap)
            elif agreement:
                disagreed += min(said.count, cap)
        return agreed, disagreed


class _Polls(dict[str, tuple[int, dict[str, int]]]):
    """For each subject, the sum of the votes and each voter's. Counted when first needed."""

    def __init__(self, model: Personalized) -> None:
        self._witnesses, self._max_voters = model.witnesses, model.params.max_voters

    def __missing__(self, subject: str) -> tuple[int, dict[str, int]]:
        voters = islice(self._witnesses(subject).items(), self._max_voters)
        votes = {issuer: vote(heard.opinions[subject].satisfaction) for issuer, heard in voters}
        poll = self[subject] = sum(votes.values()), votes
        return poll
