"""How far the hardened model believes each issuer.

Evidence adds up as log-odds. Whatever an attacker can copy, such as published opinions, may lower
them but never raises them.
"""

from collections.abc import Mapping
from itertools import islice
from math import exp
from random import Random

from sectrust_node.trust.model import Model
from sectrust_node.trust.models.hardened.state import (
    RETENTION,
    Credit,
    Experience,
    HardenedParameters,
    Priors,
)
from sectrust_node.trust.report_store import StoredReport
from sectrust_node.trust.values import Opinion, Report

# Log-odds for and against. Good conduct is cheap to fake, so bad conduct always says more.
SERVICE = 3.0, 5.0
FORESIGHT = 6.0, 8.0
AGREEMENT = 0.7, 3.0
DISAGREEMENT = 2.5  # with the peer's own outcomes, where agreement elsewhere offsets it
CONTRADICTION = 2.0  # of a partner that has never failed; nothing offsets that
NEWCOMERS = 3.5
TRUSTED = 6.0  # the operator's word: what flawless service earns, and less than bad foresight costs

MOST_AGREEMENT = 1.5  # the consensus can be copied, so it must not outweigh one lie found out
NEWCOMERS_RANGE = -3.0, 1.0  # with no floor, a flood of fresh liars would silence partners too
DOUBT = 40.0  # times the noise: where service is erratic, honest peers disagree

TOLERATED_GAP = 0.2
EXCUSE = 0.4  # what is left of a disagreement that a turn for the worse would explain
HALF_PROOF = 2.5  # the first-hand log-odds that make half of an issuer's weight proven
CROWD = 20.0  # the number of unproven witnesses at which being right earns each of them half
QUORUM = 2.0  # the standing at which a consensus counts half
REVIEW_EFFORT = 40  # opinions of others that one review may look up, give or take a subject
MAX_CONSULTED = 256  # witnesses of one subject, in a review

FLAWLESS = 0.999  # a historical mean with no failure left in it

STRANGER = Credit()


def logistic(odds: float) -> float:
    return 1 / (1 + exp(-odds)) if odds > -700 else 0.0  # a review has no floor, and exp overflows


def improvement(said: float, forecast: float, outcome: float) -> float:
    """By how much advice beat the forecast, in squared error."""
    return (forecast - outcome) ** 2 - (said - outcome) ** 2


def familiarity(deals: float) -> float:
    """1 for one transaction, and never more than 2."""
    return 2 * deals / (deals + 1)


def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(bounds[1], max(bounds[0], value))


class CredibilityModel(Model[HardenedParameters, Experience, Credit]):
    """The half of the model that judges issuers."""

    parameters = HardenedParameters
    partner_type = Experience
    recommender_type = Credit
    memory_type = Priors
    memory: Priors

    def __init__(self, me: str, params: HardenedParameters, rng: Random) -> None:
        super().__init__(me, params, rng)
        self._stranger = logistic(params.first_odds)

    def credibility(self, issuer: str, now: float) -> float:
        return self._credibility(self.recommenders.get(issuer, STRANGER))

    def is_credible(self, issuer: str, now: float) -> bool:
        return self.credibility(issuer, now) > self.params.least_credibility

    def worth_asking(self, partner: str, now: float) -> float:
        credibility = self.credibility(partner, now)
        return credibility if credibility > self.params.least_credibility else 0.0

    def on_report(self, report: Report, now: float) -> None:
        self._review(report.issuer, report.opinions, now)

    def derive(self, now: float) -> None:
        p, credits = self.params, self.recommenders
        stale = {issuer for issuer, credit in credits.items() if credit.trusted} ^ self.trusted
        if 0 <= self.memory.decay_per_s != p.decay / p.interval_s:
            stale.update(credits)
        self.memory.decay_per_s = p.decay / p.interval_s
        for subject, partner in self.partners.items():
            if partner.weight > p.memory_deals:
                partner.weight = p.memory_deals
                stale.add(subject)
        for credit in credits.values():
            credit.standing = self._standing(credit.odds)
        for issuer in sorted(stale):
            self._settle(issuer, now)

    def _credibility(self, credit: Credit) -> float:
        odds, newcomers = self.params.first_odds + credit.odds, self.memory.newcomers
        return logistic(odds + newcomers * (1 - credit.proof) if newcomers < 0 else odds)

    def _standing(self, odds: float) -> float:
        """By how much an issuer is more credible than a stranger."""
        return logistic(self.params.first_odds + odds) - self._stranger if odds > 0 else 0.0

    def _doubt(self) -> float:
        """What divides the evidence against an issuer."""
        return 1 + DOUBT * self.memory.noise

    def _fade(self, age_s: float) -> float:
        """Hyperbolic, so that old evidence weakens but still ranks above none."""
        return 1 / (1 + self.params.decay * age_s / self.params.interval_s) if age_s > 0 else 1.0

    def _settle(self, issuer: str, now: float) -> None:
        """Bring an issuer's stored terms up to date with its evidence."""
        credit = self.recommenders.get(issuer) or self.recommender(issuer)
        first_hand = credit.foresight
        if partner := self.partners.get(issuer):
            service = SERVICE[0] * partner.satisfaction - SERVICE[1] * (1 - partner.satisfaction)
            first_hand += service * familiarity(partner.weight * self._fade(partner.age(now)))
        credit.trusted = issuer in self.trusted
        if credit.trusted:
            first_hand += TRUSTED
            credit.proof = _within(first_hand / TRUSTED, (0.0, 1.0))
        else:
            credit.proof = first_hand / (first_hand + HALF_PROOF) if first_hand > 0 else 0.0
        credit.odds = first_hand + credit.review
        credit.standing = self._standing(credit.odds)

    # After an outcome

    def _check_witnesses(
        self, subject: str, forecast: float, unaided: float, outcome: float, now: float
    ) -> None:
        """Credit each witness by what it said beforehand.

        A crowd shares its gain, or one lucky guess would prove a thousand identities at once.
        A loss counts from the `unaided` forecast if that was better, so that witnesses are not
        excused by having misled the peer together. Trusted ones are spared that.
        """
        gains = {
            issuer: improvement(heard.opinions[subject].satisfaction, forecast, outcome)
            for issuer, heard in self.witnesses(subject).items()
        }
        crowd = sum(
            1 - self.recommender(issuer).proof for issuer, gain in gains.items() if gain > 0
        )
        doubt = self._doubt()
        reward, penalty = FORESIGHT[0] * CROWD / (CROWD + crowd), FORESIGHT[1] / doubt
        misled = max(0.0, improvement(unaided, forecast, outcome)) / doubt
        for issuer, gain in gains.items():
            credit = self.recommender(issuer)
            if gain > 0:
                earned = gain * reward
            else:
                earned = (gain if credit.trusted else gain - misled) * penalty
            credit.foresight = RETENTION * credit.foresight + earned
            credit.checks += 1
            self._settle(issuer, now)

    def _check_newcomers(self, subject: str, forecast: float, outcome: float) -> None:
        """A fresh identity inherits the record of those before it: a new key gains nothing."""
        first_odds, weight, said = self.params.first_odds, 0.0, 0.0
        for issuer, heard in self.witnesses(subject).items():
            credit = self.recommenders.get(issuer, STRANGER)
            if not (credit.checks or credit.trusted) and issuer not in self.partners:
                credibility = logistic(first_odds + credit.odds)
                weight += credibility
                said += credibility * heard.opinions[subject].satisfaction
        if weight:
            gain = improvement(said / weight, forecast, outcome)
            gain *= NEWCOMERS * weight / (weight + 1)
            record = RETENTION * self.memory.newcomers + gain
            self.memory.newcomers = _within(record, NEWCOMERS_RANGE)

    # On a new report

    def _review(self, issuer: str, opinions: Mapping[str, Opinion], now: float) -> None:
        """Replaces the last review, so that repeating a report adds nothing."""
        partners, unknown = self.partners, []
        praise = slander = contradictions = 0.0
        for subject, (said, _, _, age) in opinions.items():
            if subject == issuer or subject == self.me:
                continue
            if not (partner := partners.get(subject)):
                unknown.append(subject)
                continue
            mine, weight = partner.satisfaction, familiarity(partner.weight)
            gap = abs(said - mine)
            if gap > TOLERATED_GAP and (age - partner.age(now)) * (said - mine) > 0:
                weight *= EXCUSE
            if mine < 0.5:
                praise += (TOLERATED_GAP - gap) * weight * (1 - 2 * mine)
            else:
                slander += (TOLERATED_GAP - gap) * weight * (2 * mine - 1)
                if gap > 0.5 and partner.historical > FLAWLESS:
                    contradictions += (2 * gap - 1) * weight
        disagreement = min(0.0, praise) + min(0.0, slander)
        dissent = DISAGREEMENT * disagreement - CONTRADICTION * contradictions
        review = dissent + self._agreement(issuer, opinions, unknown)
        credit, doubt = self.recommender(issuer), self._doubt()
        credit.dissent, credit.review = dissent / doubt, review / doubt if review < 0 else review
        self._settle(issuer, now)

    def _agreement(self, issuer: str, opinions: Mapping[str, Opinion], unknown: list[str]) -> float:
        """How well a report fits the consensus, on a sample that its issuer cannot foresee."""
        effort, total = REVIEW_EFFORT, 0.0
        start = int(self.rng.random() * len(unknown))
        for subject in unknown[start:] + unknown[:start]:
            witnesses = self.store.about(subject)
            lean = 2 * opinions[subject].satisfaction - 1
            fit = lean * self._consensus(subject, witnesses, issuer)
            total += fit * AGREEMENT[fit < 0]
            effort -= len(witnesses) + 1
            if effort <= 0:
                break
        return min(total, MOST_AGREEMENT)

    def _consensus(
        self, subject: str, witnesses: Mapping[str, StoredReport], accused: str
    ) -> float:
        """From −1 to 1: what those who stand above a stranger say of a subject."""
        recommenders, voices, lean = self.recommenders, QUORUM, 0.0
        for issuer, heard in islice(witnesses.items(), MAX_CONSULTED):
            if (say := recommenders.get(issuer, STRANGER).standing) and issuer != accused:
                voices += say
                lean += say * (2 * heard.opinions[subject].satisfaction - 1)
        return lean / voices
