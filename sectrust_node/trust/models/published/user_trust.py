"""Wen and others' trust model of users' behaviour, from section 2.10 of the thesis."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from math import e, exp

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Parameters, Partner, Recommender
from sectrust_node.trust.models.published.common import blend, unit
from sectrust_node.trust.values import MAX_EXTRA_ENTRIES, Opinion, Score

FIRST_CREDIBILITY = 0.4
REFERRAL = "credibility:"


@dataclass(frozen=True)
class UserTrustParameters(Parameters):
    pace: float = setting(0.5, "β: how fast direct trust moves", 1e-3, 1)
    critical_trust: float = setting(0.5, "μ: divides good from bad; a stranger's direct trust")
    decay_root: float = setting(10.0, "k in eq. 2.47: slows decay", 1, 1e6)
    interval_s: float = setting(3600.0, "unit of time for decay", 1e-3, 1e12)
    strictness: float = setting(1.0, "s: how hard a small error is judged", 0.01, 100)
    own_weight_base: float = setting(0.5, "α: weight of direct trust after k transactions")
    own_weight_deals: int = setting(10, "k in eq. 2.54", 1, 1e6)
    referrers: int = setting(8, "most credible peers asked about an untried witness", 0, 1e3)
    shared_credibilities: int = setting(32, "most that a report holds", 0, MAX_EXTRA_ENTRIES)


@dataclass(slots=True)
class Accuracy(Recommender):
    credibility: float = FIRST_CREDIBILITY


def next_rating(old: float, outcome: float, deals: int, p: UserTrustParameters) -> float:
    """Eq. 2.46. A fall may overshoot the outcome."""
    if outcome > p.critical_trust:
        exponent = outcome - p.critical_trust + 1 / deals
    else:
        exponent = outcome - (p.critical_trust if outcome < old else old)
    return unit(old + (outcome - old) * p.pace**exponent)


def next_credibility(credibility: float, error: float, p: UserTrustParameters) -> float:
    """Eq. 2.48 and 2.49."""
    surprise: float = 1 - error ** (1 / p.strictness) - credibility
    return unit(credibility + (exp(abs(surprise)) - 1) / (e + 1) * surprise)


class UserTrust(Model[UserTrustParameters, Partner, Accuracy]):
    parameters = UserTrustParameters
    recommender_type = Accuracy

    def score(self, subject: str, now: float) -> Score:
        p, witnesses, partner = self.params, self.witnesses(subject), self.partners.get(subject)
        referrals = self._referrals() if any(x not in self.recommenders for x in witnesses) else []
        advice = sum(
            self._credibility(issuer, referrals)
            * heard.opinions[subject].satisfaction
            * self._fade(heard.age(subject, now))
            for issuer, heard in witnesses.items()
        )
        indirect = unit(advice / (len(witnesses) or 1))  # eq. 2.52
        direct = self.opinion(subject, now).direct_trust if partner else p.critical_trust
        deals = sum([row.count for row in self.partners.values()])  # with anyone, as published
        own_share = p.own_weight_base ** (p.own_weight_deals / deals) if deals else 0.0  # eq. 2.54
        return Score(
            blend(own_share, direct, indirect),  # eq. 2.53
            satisfaction=partner.satisfaction if partner else 0.0,
            direct=direct,
            indirect=indirect,
        )

    def next_satisfaction(self, partner: Partner, outcome: float) -> float:
        old = partner.satisfaction if partner.count > 1 else self.params.critical_trust
        return next_rating(old, outcome, partner.count, self.params)

    def review(self, subject: str, now: float) -> None:
        mine = self.partners[subject].satisfaction
        for recommender, opinions in self.check_witnesses(subject):
            error = abs(mine - opinions[subject].satisfaction)
            recommender.credibility = next_credibility(recommender.credibility, error, self.params)

    def credibility(self, issuer: str, now: float) -> float:
        return self._credibility(issuer, [] if issuer in self.recommenders else self._referrals())

    def recommender(self, issuer: str) -> Accuracy:
        if issuer in self.trusted and issuer not in self.recommenders:
            self.recommenders[issuer] = Accuracy(credibility=1.0)
        return super().recommender(issuer)

    def opinion(self, subject: str, now: float) -> Opinion:
        satisfaction, _, count, age = super().opinion(subject, now)
        return Opinion(satisfaction, satisfaction * self._fade(age), count, age)

    def extra(self, now: float) -> Mapping[str, float]:
        recommenders, most = self.recommenders, self.params.shared_credibilities
        best_known = heapq.nlargest(most, recommenders, key=lambda x: recommenders[x].checks)
        return {REFERRAL + issuer: recommenders[issuer].credibility for issuer in best_known}

    def _fade(self, age_s: float) -> float:
        """Eq. 2.47, which would raise trust within the first interval."""
        intervals = age_s / self.params.interval_s
        return intervals ** (-1 / self.params.decay_root) if intervals > 1 else 1.0

    def _referrals(self) -> list[tuple[float, Mapping[str, float]]]:
        """The best recommenders' credibility, each with the credibilities that it shares."""
        recommenders, reports = self.recommenders, self.store.reports
        best = heapq.nlargest(
            self.params.referrers, recommenders, key=lambda x: (recommenders[x].credibility, x)
        )
        return [(recommenders[x].credibility, reports[x].extra) for x in best if x in reports]

    def _credibility(
        self, issuer: str, referrals: list[tuple[float, Mapping[str, float]]]
    ) -> float:
        """Own judgement, or else the mean over the paths to the issuer: eq. 2.50 and 2.51."""
        if recommender := self.recommenders.get(issuer):
            return recommender.credibility
        if issuer in self.trusted:
            return 1.0
        key = REFERRAL + issuer
        paths = [mine * theirs[key] for mine, theirs in referrals if key in theirs]
        return unit(sum(paths) / len(paths)) if paths else FIRST_CREDIBILITY
