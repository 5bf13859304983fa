"""A model for open, long-lived networks, in SECTrust's shape. docs/hardened.md specifies it.

Trust is a weighted mean of four things: a prior, my own outcomes, proven advice and unproven
advice. Each weight is counted in deals and has a cap, however many peers speak.
"""

from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from sectrust_node.trust.models.hardened_credit import STRANGER, Sceptic
from sectrust_node.trust.models.hardened_state import Dealings
from sectrust_node.trust.values import Opinion, Score

PRIOR_FIRST_DEALS = 2.0  # imagined, with a mean outcome of ½
PRIOR_RETENTION = 0.95
HALF_CLAIM = 0.5  # a claim of any number of deals weighs under 1 + this
COMPLAINT = 1.5  # what bad news weighs beside good
SUPERSEDED = 1.5  # how fast newer advice takes the place of older

_NO_DEALINGS = Dealings()


class Evidence(NamedTuple):
    deals: float
    mean: float


class Advice(NamedTuple):
    proven: Evidence
    unproven: Evidence
    crowd: float  # the unproven weight before its cap


_NOTHING = Evidence(0.0, 0.0)


def pooled(*parts: Evidence) -> Evidence:
    deals = total = 0.0
    for weight, mean in parts:
        deals += weight
        total += weight * mean
    return Evidence(deals, min(1.0, total / deals)) if deals else _NOTHING


def capped(deals: float, cap: float) -> float:
    """About `deals` while they are few, and never more than `cap`."""
    return deals * cap / (deals + cap) if deals else 0.0


def newest_first(opinions: list[tuple[float, float, float]], cap: float) -> Evidence:
    """Pool (age, weight, satisfaction), sorted by age. Each counts less the more there is newer.

    Only the order of the ages matters, so this works at any pace of deals and with any clock.
    """
    newer = weights = total = 0.0
    for _, same_age in groupby(opinions, key=itemgetter(0)):
        weight = said = 0.0
        for _, part, satisfaction in same_age:
            weight += part
            said += part * satisfaction
        share = (cap / (cap + SUPERSEDED * (newer + weight / 2))) ** 2 if cap else 0.0
        newer += weight
        weights += share * weight
        total += share * said
    return Evidence(capped(newer, cap), total / weights) if weights else _NOTHING


class Hardened(Sceptic):
    def score(self, subject: str, now: float) -> Score:
        partner = self.partners.get(subject, _NO_DEALINGS)
        prior, own = self._prior(), self._own(partner, now)
        proven, unproven, _ = self._advice(subject, own, now)
        known = pooled(own, proven, unproven)
        return Score(
            trust=pooled(prior, known).mean,
            satisfaction=partner.satisfaction,
            direct=pooled(prior, own).mean,
            indirect=pooled(proven, unproven).mean,
            recent=partner.recent,
            historical=partner.historical,
            expected=known.mean,
            misuse=own.deals * (1 - partner.historical),
            confidence=known.deals / (known.deals + prior.deals),
        )

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        partner = self.partners.get(subject, _NO_DEALINGS)
        prior, own = self._prior(), self._own(partner, now)
        proven, unproven, crowd = self._advice(subject, own, now)
        sober = pooled(prior, own, proven)

        # Of a partner I have a public opinion, and echoing that must earn nothing.
        forecast = own.mean if partner.count else pooled(sober, unproven).mean
        self._check_newcomers(subject, sober.mean, outcome)
        self._check_witnesses(subject, forecast, outcome, crowd, now)
        if not partner.count:
            self._learn_prior(outcome, prior.deals / sober.deals)
        self._learn_partner(self.partner(subject), outcome, value, now)
        self._settle(subject, now)

    def opinion(self, subject: str, now: float) -> Opinion:
        partner = self.partners[subject]
        satisfaction, age = partner.satisfaction, partner.age(now)
        return Opinion(satisfaction, satisfaction * self._fade(age), partner.count, age)

    def _prior(self) -> Evidence:
        memory = self.memory
        total = memory.first_outcomes + PRIOR_FIRST_DEALS / 2
        return Evidence(self.params.prior_deals, total / (memory.first_deals + PRIOR_FIRST_DEALS))

    def _own(self, partner: Dealings, now: float) -> Evidence:
        return Evidence(partner.weight * self._fade(partner.age(now)), partner.satisfaction)

    def _advice(self, subject: str, own: Evidence, now: float) -> Advice:
        p, least = self.params, self.params.least_credibility
        proven, unproven, crowd = [], [], 0.0
        for issuer, heard in self.witnesses(subject).items():
            credit = self.advisers.get(issuer, STRANGER)
            weight = (self._credibility(credit) - least) / (1 - least)
            if weight > 0:
                satisfaction, _, count, age = heard.opinions[subject]
                age += max(0.0, now - heard.heard_at)
                weight *= self._fade(age) * (1 + HALF_CLAIM) * count / (count + HALF_CLAIM)
                weight *= satisfaction + COMPLAINT * (1 - satisfaction)
                crowd += weight * (1 - credit.proof)
                unproven.append((age, weight * (1 - credit.proof), satisfaction))
                if credit.proof:
                    proven.append((age, weight * credit.proof, satisfaction))
        return Advice(
            newest_first(sorted(proven), p.proven_deals),
            newest_first(sorted(unproven), p.unproven_deals / (1 + 1.5 * own.deals)),
            crowd,
        )

    def _learn_prior(self, outcome: float, blindness: float) -> None:
        """A first deal says as much about strangers as its choice rested on the prior."""
        if self.params.learn_prior:
            memory, kept = self.memory, 1 - blindness * (1 - PRIOR_RETENTION)
            memory.first_outcomes = kept * memory.first_outcomes + blindness * outcome
            memory.first_deals = kept * memory.first_deals + blindness

    def _learn_partner(self, partner: Dealings, outcome: float, value: float, now: float) -> None:
        p = self.params
        partner.weight = min(p.memory_deals, self._own(partner, now).deals + value)
        step = value / partner.weight
        partner.historical += step * (outcome - partner.historical)
        partner.recent += max(step, value * p.recent_weight) * (outcome - partner.recent)
        partner.satisfaction = (partner.recent + partner.historical) / 2
        partner.count += 1
        partner.last_deal = now
