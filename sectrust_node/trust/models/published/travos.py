"""TRAVOS, by Teacy, Patel, Jennings and Luck: advice counts as far as such advice has held."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import sqrt
from typing import ClassVar

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Partner, Recommender
from sectrust_node.trust.models.published.beta_distribution import (
    counts,
    deviation,
    mass_between,
    mean,
    own_counts,
    pooled_score,
)
from sectrust_node.trust.models.published.common import CappedClaims, weighted_mean
from sectrust_node.trust.values import Score

BINS = 5
UNIFORM_MEAN, UNIFORM_DEVIATION = 0.5, sqrt(1 / 12)  # of the beta of no outcomes
_CACHED = 4096  # results of each pure function; witnesses often share a claim and a record


@dataclass(frozen=True)
class TravosParameters(CappedClaims):
    tolerated_error: float = setting(0.2, "ε: how near its estimate a subject should lie")
    sufficient_confidence: float = setting(0.95, "confidence above which advice is ignored")
    check_once: bool = setting(False, "check advice only by the first outcome with its subject")


@dataclass(slots=True)
class TrackRecord(Recommender):
    """The outcomes that followed an issuer's advice, by the bin of that advice."""

    good: list[float] = field(default_factory=lambda: [0.0] * BINS)
    bad: list[float] = field(default_factory=lambda: [0.0] * BINS)


def confidence(good: float, bad: float, tolerated_error: float) -> float:
    """Return the chance that the subject's true quality is near the estimate."""
    estimate = mean(good, bad)
    return mass_between(estimate - tolerated_error, estimate + tolerated_error, good, bad)


@lru_cache(_CACHED)
def read_claim(satisfaction: float, count: int, cap: int) -> tuple[int, float, float]:
    """Return the bin of a witness's estimate, and its good and bad outcomes."""
    good, bad = counts(satisfaction, count, cap)
    return min(int(BINS * (good + 1) / (good + bad + 2)), BINS - 1), good, bad


@lru_cache(_CACHED)
def accuracy(bin_: int, good: float, bad: float) -> float:
    """Return the chance that advice in a bin is right, from the outcomes after such advice."""
    return mass_between(bin_ / BINS, (bin_ + 1) / BINS, good, bad)


@lru_cache(_CACHED)
def discounted(good: float, bad: float, accuracy: float) -> tuple[float, float]:
    """Pull a claim's mean and deviation towards those of no evidence, and return it as counts."""
    centre = UNIFORM_MEAN + accuracy * (mean(good, bad) - UNIFORM_MEAN)
    spread = accuracy * deviation(good, bad) + (1 - accuracy) * UNIFORM_DEVIATION
    total = centre * (1 - centre) / spread**2 - 1
    return max(0.0, centre * total - 1), max(0.0, (1 - centre) * total - 1)


class Travos(Model[TravosParameters, Partner, TrackRecord]):
    parameters = TravosParameters
    recommender_type = TrackRecord
    terms: ClassVar[dict[str, str]] = {
        **Model.terms,
        "confidence": "how sure its own transactions make this node",
    }

    def score(self, subject: str, now: float) -> Score:
        partner = self.partners.get(subject)
        sure = confidence(*own_counts(partner), self.params.tolerated_error)
        score = pooled_score(partner, *self._advice(subject))
        trust = score.direct if sure > self.params.sufficient_confidence else score.trust
        return replace(score, trust=trust, confidence=sure)

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        super().learn(subject, outcome, value, now)
        if self.params.check_once and self.partners[subject].count > 1:
            return
        cap = self.params.max_claimed_deals
        for record, opinions in self.check_witnesses(subject):
            said = opinions[subject]
            bin_, _, _ = read_claim(said.satisfaction, said.count, cap)
            record.good[bin_] += outcome
            record.bad[bin_] += 1 - outcome

    def credibility(self, issuer: str, now: float) -> float:
        """Its accuracy, averaged over the advice that has been checked. Scores go by the bin."""
        record = self.recommenders.get(issuer) or TrackRecord()
        bins = enumerate(zip(record.good, record.bad, strict=True))
        checked = [(good + bad, accuracy(bin_, good, bad)) for bin_, (good, bad) in bins]
        return weighted_mean(checked, 1 / BINS)

    def _advice(self, subject: str) -> tuple[float, float]:
        """Return the witnesses' good and bad outcomes, discounted and pooled."""
        cap, records, unchecked = self.params.max_claimed_deals, self.recommenders, TrackRecord()
        all_good = all_bad = 0.0
        for issuer, heard in self.witnesses(subject).items():
            satisfaction, _, count, _ = heard.opinions[subject]
            bin_, good, bad = read_claim(satisfaction, count, cap)
            record = records.get(issuer, unchecked)
            good, bad = discounted(good, bad, accuracy(bin_, record.good[bin_], record.bad[bin_]))
            all_good += good
            all_bad += bad
        return all_good, all_bad
