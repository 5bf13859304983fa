"""CRM: Khosravifar, Bentahar, Gomrokchi and Alam's comprehensive reputation model.

A peer names its referees in its report's `extra`. A report without an opinion of a subject stands
for both of the paper's empty replies, "refuse" and "not have".
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isclose
from typing import NamedTuple

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Memory, Model, Parameters, Partner, Recommender
from sectrust_node.trust.models.published.common import NEUTRAL, weighted_mean
from sectrust_node.trust.models.published.referees import named_referees, own_referees
from sectrust_node.trust.values import MAX_EXTRA_ENTRIES, Score, Verdict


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
    error: float = 0.0  # the sum of `errors`
    errors: dict[str, float] = field(default_factory=dict)  # the latest, by subject


class Testimony(NamedTuple):
    rating: float
    deals: int  # NI
    confidence: float  # Cf
    trust: float  # in the one who gives it
    referee: bool = False  # consulted as a referee, and not as a trustworthy peer


def timely_relevance(intervals: float, decay: float) -> float:
    """Eq. 2, counted from one interval so that a transaction made just now weighs 1."""
    return (1 + intervals) ** -decay if intervals > 0 else 1.0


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
            (said.trust * said.deals * said.confidence, said.rating)
            for said in self._consult(subject, now).values()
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
        observed = self._direct(partner, now)
        self.rate(partner, observed)

        self._inspect(consulted, before, observed)
        for referee in self._refusers(subject):
            self._flag(referee, useful=False)

        error, performance = abs(forecast - observed), self.memory
        performance.deals += 1
        performance.error += error - performance.errors.get(subject, 0.0)
        performance.errors[subject] = error
        if (
            error > p.tolerated_error
            or performance.deals >= min(p.maintenance_deals, p.max_partners)  # bounds `errors`
            or performance.error / len(performance.errors) > 1 - self._my_reputation()  # eq. 6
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
        return own_referees(self, self.params.referees)

    def forget(self, subject: str) -> None:
        super().forget(subject)
        self.memory.error -= self.memory.errors.pop(subject, 0.0)

    def worth_asking(self, partner: str, now: float) -> float:
        return max(0.1, self.credibility(partner, now))

    # On-line estimation

    def _relevance(self, age_s: float) -> float:
        return timely_relevance(age_s / self.params.interval_s, self.params.decay)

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
            return Testimony(0.0, 0, 0.0, 1.0)
        relevance = self._relevance(partner.age(now))
        return Testimony(self._direct(partner, now), len(partner.outcomes), relevance, 1.0)

    def _consult(self, subject: str, now: float) -> dict[str, Testimony]:
        """What the peer's most trusted witnesses and the subject's referees say."""
        p, witnesses = self.params, self.witnesses(subject)
        ranked = sorted([(self.credibility(x, now), x) for x in witnesses], reverse=True)
        trustworthy = {issuer: trust for trust, issuer in ranked[: p.trustworthy] if trust}
        referees = [x for x in named_referees(self, subject, p.referees) if x in witnesses]
        if not referees:  # the latest witnesses stand in, or no stranger would ever be tried
            others = [(witnesses[x].age(subject, now), x) for _, x in ranked[len(trustworthy) :]]
            referees = [issuer for _, issuer in sorted(others)[: p.referees]]
        consulted = {}
        for issuer, trust in (
            trustworthy | {x: self.credibility(x, now) for x in referees}
        ).items():
            heard = witnesses[issuer]
            rating, _, count, _ = heard.opinions[subject]
            deals = min(count, p.window_deals)  # eq. 4
            confidence = self._relevance(heard.age(subject, now))
            consulted[issuer] = Testimony(
                rating, deals, confidence, trust, issuer not in trustworthy
            )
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
            informed = said.deals > own.deals or said.confidence > own.confidence
            if said.confidence > self.params.least_confidence:
                self._flag(issuer, useful=accurate and informed)
            elif not (said.referee or accurate):
                # Section 4.2 leaves unconfident referees out of maintenance. Confidence is age
                # here, so a trustworthy peer is spared too, unless it was wrong.
                self._flag(issuer, useful=False)

    def _refusers(self, subject: str) -> list[str]:
        """The referees whose report, heard since they were named, is silent on the subject."""
        reports = self.store.reports
        return [
            referee
            for referee in named_referees(self, subject, self.params.referees)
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
