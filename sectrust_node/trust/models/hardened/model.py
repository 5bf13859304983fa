"""A model for open, long-lived networks, in SECTrust's shape (docs/reference/hardened.md).

Trust is a weighted mean of four things: a prior, own outcomes, proven advice and unproven
advice. Each weight is counted in outcomes and has a cap, however many peers speak.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import tanh

from sectrust_node.trust.models.hardened import track_record
from sectrust_node.trust.models.hardened.credibility import STRANGER, CredibilityModel, familiarity
from sectrust_node.trust.models.hardened.evidence import NOTHING, Evidence, capped, pooled
from sectrust_node.trust.models.hardened.state import Experience, Priors, updated
from sectrust_node.trust.values import Opinion, Score

PRIOR_FIRST_DEALS = 2.0  # imagined, with a mean outcome of ½
OPTIMISM = 0.15  # of the way from a learnt prior to 1, or a mediocre partner would end the search
NOISE_STEP = 0.015  # slow, so that one wave of turncoats does not pass for noise
BANDS_PER_INTERVAL = 1800  # the first band of ages is two seconds wide, and each later one doubles
TRUSTED_VOICES = 3.0  # so that one outcome of a trusted recommender outweighs any unproven crowd

# Weights, in transactions
MOST_PRAISE = 2.0  # of a partner, or a loud ring would become the peer's only partners
MOST_LIES = 0.2  # of a subject's own false advice, as evidence against its service
HALF_FOLLOWED = 0.7  # the proven advice at which an outcome counts half in its track record
FIRST_UNADVISED = 0.5  # of an outcome with a stranger that nobody knew; a warned one counts 1

_NO_EXPERIENCE, _NO_PRIORS = Experience(), Priors()


@dataclass(slots=True)
class Band:
    """Advice of about one age: its weight, and its weighted satisfaction."""

    proven: float = 0.0
    proven_said: float = 0.0
    unproven: float = 0.0
    unproven_said: float = 0.0


def _warns(advice: Evidence) -> bool:
    return advice.deals > 0 and advice.mean < 0.5


TERMS = {
    "satisfaction": "this node's own outcomes: the mean of recent and historical",
    "direct": "its own outcomes, drawn towards what strangers turn out to be",
    "indirect": "what the recommenders say",
    "recent": "its latest outcomes",
    "historical": "its outcomes over a longer time",
    "expected": "its own outcomes and the advice together",
    "misuse": "the bad outcomes that it still remembers",
    "confidence": "the share of trust that comes from evidence, and not from the prior",
}


class Hardened(CredibilityModel):
    terms = TERMS

    def score(self, subject: str, now: float) -> Score:
        partner = self.partners.get(subject, _NO_EXPERIENCE)
        prior, own = self._hope(), self._own(partner, now)
        proven, unproven = self._advice(subject, own, now)
        advice = pooled(proven, unproven)
        known = pooled(own, proven)
        # Unproven recommenders can lower a partner's score, but not raise it.
        if not partner.count or unproven.mean < pooled(prior, known).mean:
            known = pooled(known, unproven)
        if lies := self._lies(subject, own):
            known = pooled(known, Evidence(lies, 0.0))
        trust, direct = pooled(prior, known).mean, pooled(prior, own).mean
        if self._falls_back(subject, now):
            if partner.count:
                trust = direct
            elif _warns(advice):  # trying it also puts its accusers to the test
                trust = max(trust, track_record.unadvised(self.memory))
            else:
                trust = min(trust, direct)
        elif partner.count and advice.deals > MOST_PRAISE:
            trust = min(trust, pooled(prior, own, Evidence(MOST_PRAISE, advice.mean)).mean)
        return Score(
            trust=trust,
            satisfaction=partner.satisfaction,
            direct=direct,
            indirect=advice.mean,
            recent=partner.recent,
            historical=partner.historical,
            expected=known.mean,
            misuse=own.deals * (1 - partner.historical),
            confidence=known.deals / (known.deals + prior.deals),
        )

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        partner, memory = self.partners.get(subject, _NO_EXPERIENCE), self.memory
        prior, own = self._prior(), self._own(partner, now)
        proven, unproven = self._advice(subject, own, now)
        established = pooled(prior, own, proven)
        everything, advice = pooled(established, unproven), pooled(proven, unproven)

        if _warns(advice):
            track_record.learn_unadvised(memory, 1.0, outcome)
        else:
            followed = proven.deals / (proven.deals + HALF_FOLLOWED)
            track_record.learn_followed(memory, followed, advice.mean, outcome)
            if not partner.count:
                unadvised = FIRST_UNADVISED * prior.deals / everything.deals
                track_record.learn_unadvised(memory, unadvised, outcome)

        # The opinion of a partner is public, so echoing it must earn nothing.
        forecast = own.mean if partner.count else everything.mean
        self._check_newcomers(subject, established.mean, outcome)
        self._check_witnesses(subject, forecast, pooled(prior, own).mean, outcome, now)
        if partner.count:
            memory.noise += NOISE_STEP * ((own.mean - outcome) ** 2 - memory.noise)
        else:
            self._learn_prior(outcome, prior.deals / established.deals)
        self._learn_partner(self.partner(subject), outcome, value, now)
        self._settle(subject, now)

    def opinion(self, subject: str, now: float) -> Opinion:
        partner = self.partners[subject]
        satisfaction, age = partner.satisfaction, partner.age(now)
        return Opinion(satisfaction, satisfaction * self._fade(age), partner.count, age)

    def _prior(self) -> Evidence:
        memory = self.memory if self.params.learn_prior else _NO_PRIORS
        total = memory.first_outcomes + PRIOR_FIRST_DEALS / 2
        return Evidence(self.params.prior_deals, total / (memory.first_deals + PRIOR_FIRST_DEALS))

    def _hope(self) -> Evidence:
        """The prior as scores use it: raised a little, by as much as it has been learnt."""
        deals, mean = self._prior()
        first_deals = self.memory.first_deals if self.params.learn_prior else 0.0
        optimism = OPTIMISM * first_deals / (first_deals + PRIOR_FIRST_DEALS)
        return Evidence(deals, mean + optimism * (1 - mean))

    def _lies(self, subject: str, own: Evidence) -> float:
        """The weight of the evidence, all first-hand, that a subject gives false advice."""
        credit = self.recommenders.get(subject, STRANGER)
        odds = credit.foresight + credit.dissent
        return MOST_LIES * tanh(-odds / 2) / (1 + own.deals) if odds < 0 else 0.0

    def _falls_back(self, subject: str, now: float) -> bool:
        """Whether advice does worse than none, and no trusted recommender speaks of the subject."""
        if not (self.params.fall_back and track_record.is_failing(self.memory)):
            return False
        witnesses = self.witnesses(subject)
        return not any(x in witnesses and self.credibility(x, now) > 0.5 for x in self.trusted)

    def _own(self, partner: Experience, now: float) -> Evidence:
        return Evidence(partner.weight * self._fade(partner.age(now)), partner.satisfaction)

    def _advice(self, subject: str, own: Evidence, now: float) -> tuple[Evidence, Evidence]:
        """What the recommenders say: the proven part, and the unproven."""
        if not (witnesses := self.witnesses(subject)):
            return NOTHING, NOTHING
        p, recommenders = self.params, self.recommenders
        least, band_s = p.least_credibility, p.interval_s / BANDS_PER_INTERVAL
        bands: defaultdict[int, Band] = defaultdict(Band)
        for issuer, heard in witnesses.items():
            credit = recommenders.get(issuer, STRANGER)
            margin = self._credibility(credit) - least
            if margin <= 0:
                continue
            satisfaction, _, count, age = heard.opinions[subject]
            if now > heard.heard_at:
                age += now - heard.heard_at
            weight = margin / (1 - least) * self._fade(age) * familiarity(count)
            band, unearned = bands[int(age / band_s).bit_length()], weight
            if proof := credit.proof:
                earned, unearned = weight * proof, weight * (1 - proof)
                if credit.trusted:
                    earned *= TRUSTED_VOICES
                band.proven += earned
                band.proven_said += earned * satisfaction
            band.unproven += unearned
            band.unproven_said += unearned * satisfaction
        newest_first = [bands[number] for number in sorted(bands)]
        proven = [(band.proven, band.proven_said) for band in newest_first]
        unproven = [(band.unproven, band.unproven_said) for band in newest_first]
        return capped(proven, p.proven_deals), capped(unproven, p.unproven_deals / (1 + own.deals))

    def _learn_prior(self, outcome: float, prior_share: float) -> None:
        """Move the prior towards a first outcome, by the prior's share in the forecast."""
        if self.params.learn_prior:
            memory = self.memory
            memory.first_outcomes = updated(memory.first_outcomes, prior_share, outcome)
            memory.first_deals = updated(memory.first_deals, prior_share)

    def _learn_partner(self, partner: Experience, outcome: float, value: float, now: float) -> None:
        p = self.params
        partner.weight = min(p.memory_deals, self._own(partner, now).deals + value)
        step = value / partner.weight
        partner.historical += step * (outcome - partner.historical)
        partner.recent += max(step, value * p.recent_weight) * (outcome - partner.recent)
        self.rate(partner, (partner.recent + partner.historical) / 2)
        partner.count += 1
        partner.last_deal = now
