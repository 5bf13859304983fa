"""CRM: Khosravifar, Bentahar, Gomrokchi and Alam's comprehensive reputation model.

A peer names its referees in its report's `extra`. A report without an opinion of a subject stands
for both of the paper's empty replies, "refuse" and "not have".
"""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isclose
from typing import NamedTuple

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Memory, Model, Parameters, Partner, Recommender
from sectrust_node.trust.models.published.common import NEUTRAL, weighted_mean
from sectrust_node.trust.values import MAX_EXTRA_ENTRIES, Score, Verdict

REFEREE = "referee:"


@dataclass(frozen=True)
class CrmParameters(Parameters):
    window_deals: int = setting(10, "MV: outcomes kept, and most that may be claimed", 1, 1e3)
    failure_weight: float = setting(1.0, "w: weight of a bad outcome against a good one", 1e-3, 1e3)
    decay: float = setting(0.5, "λ: how fast a transaction loses relevance", 0, 10)
    interval_s: float = setting(3600.0, "unit of time for λ", 1e-3, 1e12)
    trustworthy: int = setting(10, "most trusted witnesses consulted", 0, 1e6)
    referees: int = setting(5, "NUM: referees named and consulted", 0, MAX_EXTRA_ENTRIES)
    least_confidence: float = setting(0.5, "ν: confidence above which advice can be useful")
    tolerated_error: float = setting(0.5, "η: error of one forecast that starts maintenance")
    maintenance_deals: int = setting(5, "most outcomes between rounds of maintenance", 1, 1e9)


@dataclass(slots=True)
class Deals(Partner):
    """The latest transactions, oldest first."""

    outcomes: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    times: list[float] = field(default_factory=list)


@dataclass(slots=True)
class Consultant(Recommender):
    trust: float = 0.0
    useful: int = 0  # flags since the last maintenance
    useless: int = 0


@dataclass(slots=True)
class Performance(Memory):
    """Of the peer's forecasts since the last maintenance."""

    deals: int = 0
    error: float = 0.0


class Testimony(NamedTuple):
    rating: float
    deals: int  # NI
    confidence: float  # Cf


def maintained_trust(trust: float, useful: int, useless: int) -> float:
    """Eq. 7 and 8."""
    rate = (useful - useless) / (useful + useless)
    return min(1.0, trust * (1 + rate)) if trust else max(0.0, rate)


class Crm(Model[CrmParameters, Deals, Consultant]):
    parameters = CrmParameters
    partner_type = Deals
    recommender_type = Consultant
    memory_type = Performance

    def score(self, subject: str, now: float) -> Score:
        """Eq. 5, with the peer as a fully trusted member of its own community."""
        own = self._own(subject, now)
        advice = [
            (self.credibility(issuer, now) * said.deals * said.confidence, said.rating)
            for issuer, said in self._consult(subject, now).items()
        ]
        return Score(
            weighted_mean([(own.deals * own.confidence, own.rating), *advice], NEUTRAL),
            satisfaction=own.rating,
            direct=own.rating,
            indirect=weighted_mean(advice, NEUTRAL),
        )

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        p, forecast, before = self.params, self.score(subject, now).trust, self._own(subject, now)
        consulted = self._consult(subject, now)

        partner = self.partner(subject)
        partner.outcomes = [*partner.outcomes, outcome][-p.window_deals :]
        partner.values = [*partner.values, value][-p.window_deals :]
        partner.times = [*partner.times, now][-p.window_deals :]
        partner.count += 1
        partner.last_deal = now
        observed = partner.satisfaction = self._direct(partner, now)

        self._inspect(consulted, before, observed)
        for referee in self._refusers(subject):
            self._flag(referee, useful=False)

        error, performance = abs(forecast - observed), self.memory
        performance.deals += 1
        performance.error += error
        if (
            error > p.tolerated_error
            or performance.deals >= p.maintenance_deals
            or performance.error / performance.deals > 1 - self._my_reputation()  # eq. 6
        ):
            self._maintain()

    def credibility(self, issuer: str, now: float) -> float:
        """Until its advice has been inspected, a partner is trusted as far as its service."""
        if consultant := self.recommenders.get(issuer):
            return consultant.trust
        if issuer in self.trusted:
            return 1.0
        partner = self.partners.get(issuer)
        return partner.satisfaction if partner else 0.0

    def screen(self, subject: str, now: float) -> dict[str, Verdict]:
        consulted = self._consult(subject, now)
        return {
            issuer: "displaced" if verdict == "credible" and issuer not in consulted else verdict
            for issuer, verdict in super().screen(subject, now).items()
        }

    def extra(self, now: float) -> Mapping[str, float]:
        """Name as referees the issuers with the best opinion of this peer."""
        praise = {
            x: heard.opinions[self.me].satisfaction for x, heard in self.witnesses(self.me).items()
        }
        best = heapq.nlargest(self.params.referees, praise, key=lambda x: (praise[x], x))
        return {REFEREE + referee: praise[referee] for referee in best}

    def worth_asking(self, partner: str, now: float) -> float:
        return max(0.1, self.credibility(partner, now))

    # On-line estimation

    def _relevance(self, age_s: float) -> float:
        """Eq. 2, counted from one interval so that a transaction made just now weighs 1."""
        relevance: float = (1 + max(0.0, age_s) / self.params.interval_s) ** -self.params.decay
        return relevance

    def _direct(self, partner: Deals, now: float) -> float:
        """Eq. 3. A graded outcome is part good and part bad."""
        good = bad = 0.0
        for outcome, value, time in zip(
            partner.outcomes, partner.values, partner.times, strict=False
        ):
            weight = value * self._relevance(now - time)
            good += weight * outcome
            bad += weight * (1 - outcome) * self.params.failure_weight
        return good / (good + bad) if good else 0.0

    def _own(self, subject: str, now: float) -> Testimony:
        partner = self.partners.get(subject)
        if partner is None:
            return Testimony(0.0, 0, 0.0)
        relevance = self._relevance(partner.age(now))
        return Testimony(self._direct(partner, now), len(partner.outcomes), relevance)

    def _named_referees(self, subject: str) -> list[str]:
        heard = self.store.reports.get(subject)
        keys = heard.extra if heard else ()
        named = [key.removeprefix(REFEREE) for key in keys if key.startswith(REFEREE)]
        return [name for name in named[: self.params.referees] if name not in (self.me, subject)]

    def _consult(self, subject: str, now: float) -> dict[str, Testimony]:
        """What the peer's most trusted witnesses and the subject's referees say."""
        p, witnesses = self.params, self.witnesses(subject)
        ranked = sorted([(self.credibility(x, now), x) for x in witnesses], reverse=True)
        trustworthy = [issuer for trust, issuer in ranked[: p.trustworthy] if trust]
        referees = [referee for referee in self._named_referees(subject) if referee in witnesses]
        if not referees:  # the latest witnesses stand in, or no stranger would ever be tried
            others = [(witnesses[x].age(subject, now), x) for _, x in ranked[len(trustworthy) :]]
            referees = [issuer for _, issuer in sorted(others)[: p.referees]]
        consulted = {}
        for issuer in trustworthy + referees:
            heard = witnesses[issuer]
            rating, _, count, _ = heard.opinions[subject]
            confidence = self._relevance(heard.age(subject, now))
            consulted[issuer] = Testimony(rating, min(count, p.window_deals), confidence)  # eq. 4
        return consulted

    # Off-line estimation

    def _inspect(self, consulted: Mapping[str, Testimony], own: Testimony, observed: float) -> None:
        """Figure 2: advice is useful if it beat the mean error and knew more than this peer did."""
        errors = {issuer: abs(said.rating - observed) for issuer, said in consulted.items()}
        mean = sum(errors.values()) / (len(errors) or 1)
        for issuer, said in consulted.items():
            error = errors[issuer]
            # Among unanimous witnesses nobody beats the mean, however right they all are.
            accurate = error < (self.params.tolerated_error if isclose(error, mean) else mean)
            confident = said.confidence > self.params.least_confidence
            informed = said.deals > own.deals or said.confidence > own.confidence
            self._flag(issuer, useful=accurate and confident and informed)

    def _refusers(self, subject: str) -> list[str]:
        """The referees whose report, heard since they were named, is silent on the subject."""
        reports = self.store.reports
        return [
            referee
            for referee in self._named_referees(subject)
            if referee in reports
            and subject not in reports[referee].opinions
            and reports[referee].heard_at >= reports[subject].heard_at
        ]

    def _flag(self, issuer: str, *, useful: bool) -> None:
        trust = self.credibility(issuer, 0.0)
        consultant = self.recommender(issuer)
        consultant.trust = trust
        consultant.checks += 1
        consultant.useful += useful
        consultant.useless += not useful

    def _my_reputation(self) -> float:
        reports = self.witnesses(self.me).values()
        return weighted_mean(((1, x.opinions[self.me].satisfaction) for x in reports), NEUTRAL)

    def _maintain(self) -> None:
        """Figure 3."""
        for row in self.recommenders.values():
            if row.useful or row.useless:
                row.trust = maintained_trust(row.trust, row.useful, row.useless)
                row.useful = row.useless = 0
        self.memory = Performance()
