"""Yu and Singh's referral chains, with testimonies combined by Dempster's rule.

A peer's neighbours travel in its report's `extra`. The chains are followed after each outcome.
"""

import heapq
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from math import exp, log

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Memory, Model, Parameters, Partner, Recommender
from sectrust_node.trust.models.published.common import unit
from sectrust_node.trust.values import MAX_EXTRA_ENTRIES, Score

NEIGHBOUR = "neighbour:"
BAD_BELOW, GOOD_ABOVE = 0.4, 0.6  # a rating between the two is doubt

Testimony = tuple[float, float]  # belief and disbelief; the rest of 1 is doubt


@dataclass(frozen=True)
class ReferralParameters(Parameters):
    neighbours: int = setting(4, "peers to whom each peer refers", 1, MAX_EXTRA_ENTRIES)
    depth: int = setting(6, "most peers in a chain of referrals", 1, 100)
    least_doubt: float = setting(0.01, "doubt that every testimony keeps", 1e-9, 1)
    prefer_checked: bool = setting(True, "of equal weights, take the most checked as neighbours")


@dataclass(slots=True)
class Ratings(Partner):
    good: int = 0
    bad: int = 0


@dataclass(slots=True)
class Weighted(Recommender):
    weight: float = 1.0
    reached: bool = False


@dataclass(slots=True)
class Neighbourhood(Memory):
    neighbours: list[str] = field(default_factory=list)


def share_neighbours(neighbours: Iterable[str]) -> dict[str, float]:
    """As a report's `extra`."""
    return {NEIGHBOUR + name: 1.0 for name in neighbours}


def testimony(satisfaction: float, weight: float = 1.0) -> Testimony:
    """Read a witness's mean rating as a testimony, and scale it by the witness's weight."""
    if BAD_BELOW <= satisfaction <= GOOD_ABOVE:
        return 0.0, 0.0
    return weight * satisfaction, weight * (1 - satisfaction)


def combine(testimonies: Iterable[Testimony], least_doubt: float) -> Testimony:
    """Dempster's rule, which is undefined for opposite certainties: hence `least_doubt`.

    The rule multiplies the masses that allow "good", "bad" and both. Thousands of factors would
    underflow, so their logarithms are added.
    """
    scale, logs_good, logs_bad, logs_both = 1 - least_doubt, 0.0, 0.0, 0.0
    for belief, disbelief in testimonies:
        logs_good += log(1 - scale * disbelief)
        logs_bad += log(1 - scale * belief)
        logs_both += log(1 - scale * (belief + disbelief))
    largest = max(logs_good, logs_bad)
    good, bad, both = exp(logs_good - largest), exp(logs_bad - largest), exp(logs_both - largest)
    total = good + bad - both
    return (good - both) / total, (bad - both) / total


def forecast(belief: float, disbelief: float) -> float:
    """Return the belief plus half of the doubt."""
    return unit((1 + belief - disbelief) / 2)


def next_weight(weight: float, forecast: float, outcome: float) -> float:
    return weight * (1 - abs(forecast - outcome) / 2)


class Referral(Model[ReferralParameters, Ratings, Weighted]):
    parameters = ReferralParameters
    partner_type = Ratings
    recommender_type = Weighted
    memory_type = Neighbourhood

    def score(self, subject: str, now: float) -> Score:
        least_doubt, witnesses = self.params.least_doubt, self.witnesses(subject)
        advice = [
            testimony(witnesses[x].opinions[subject].satisfaction, self.credibility(x, now))
            for x in self.consulted(subject, now)
        ]
        indirect = forecast(*combine(advice, least_doubt))
        partner = self.partners.get(subject)
        if not partner:
            return Score(indirect, direct=forecast(0, 0), indirect=indirect)
        own = partner.good / partner.count, partner.bad / partner.count
        trust = forecast(*combine([own, *advice], least_doubt))
        return Score(trust, partner.satisfaction, direct=forecast(*own), indirect=indirect)

    def credibility(self, issuer: str, now: float) -> float:
        row = self.recommenders.get(issuer)
        return row.weight if row else 1.0

    def consulted(self, subject: str, now: float) -> list[str]:
        """The witnesses that a chain reaches; all of them, until the peer has neighbours."""
        witnesses, rows = self.witnesses(subject), self.recommenders
        if not self.memory.neighbours:
            return list(witnesses)
        return [x for x in witnesses if x in rows and rows[x].reached]

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        super().learn(subject, outcome, value, now)
        partner, witnesses = self.partners[subject], self.witnesses(subject)
        partner.good += outcome > GOOD_ABOVE
        partner.bad += outcome < BAD_BELOW
        for issuer in self.consulted(subject, now):
            row, said = self.recommender(issuer), witnesses[issuer].opinions[subject]
            row.checks += 1
            row.weight = next_weight(row.weight, forecast(*testimony(said.satisfaction)), outcome)
        self.memory.neighbours = self._heaviest()
        for row in self.recommenders.values():
            row.reached = False
        self._follow_referrals()

    def extra(self, now: float) -> Mapping[str, float]:
        return share_neighbours(self.memory.neighbours)

    def forget(self, subject: str) -> None:
        super().forget(subject)
        self.memory.neighbours = [x for x in self.memory.neighbours if x != subject]

    def _heaviest(self) -> list[str]:
        """Return the new neighbours. The last resort in a tie is chance."""
        prefer_checked = self.params.prefer_checked
        rows, untried, random = self.recommenders, Weighted(), self.rng.random
        ranks = [
            (
                (row := rows.get(issuer, untried)).weight,
                prefer_checked * row.checks,
                random(),
                issuer,
            )
            for issuer in self.store.reports
            if issuer != self.me
        ]
        return [issuer for *_, issuer in heapq.nlargest(self.params.neighbours, ranks)]

    def _follow_referrals(self) -> None:
        """Mark whom the chains reach. Each report is read once, for a few referrals at most."""
        reports, frontier = self.store.reports, self.memory.neighbours
        for _ in range(self.params.depth):
            referred: list[str] = []
            for name in frontier:
                if name in reports and name != self.me and not self.recommender(name).reached:
                    self.recommenders[name].reached = True
                    keys = (key for key in reports[name].extra if key.startswith(NEIGHBOUR))
                    referred += [x[len(NEIGHBOUR) :] for x in islice(keys, self.params.neighbours)]
            frontier = referred
