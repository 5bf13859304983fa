"""SECTrust, from chapter 3 and appendix A of the thesis (docs/reference/sectrust.md)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import cos, exp, log, pi, sin, sqrt

from sectrust_node.common.errors import InputError
from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Parameters, Partner, Recommender, rating_gaps
from sectrust_node.trust.report_store import StoredReport
from sectrust_node.trust.values import Opinion, Score, Verdict

FIRST_SIMILARITY = 0.5
RECENT_WEIGHT_STEP = 0.1
_ROUNDING = 1e-3  # more than the error in a sum of a million squares

TERMS = {
    **Model.terms,
    "recent": "direct and indirect together",
    "historical": "recent trust as it was at earlier transactions",
    "expected": "recent and historical together",
    "misuse": "swings in its conduct, added up",
    "confidence": "the amount of evidence, less any misuse; trust is expected times this",
}


@dataclass(frozen=True)
class ReactiveParameters(Parameters):
    """The parameters that SECTrust shares with its forerunners, `dynamic` and `fast-adaptive`."""

    least_weight: float = setting(0.25, "threshold: least weight of a new outcome")
    reaction: float = setting(0.9, "c: reaction to the latest deviation")
    reward_divisor: float = setting(20.0, "μ: slows the rise of similarity", 1, 1e6)
    penalty_divisor: float = setting(4.0, "ψ: slows the fall of similarity; below μ", 1, 1e6)
    tolerated_disagreement: float = setting(0.25, "τ: tolerated disagreement")
    interval_s: float = setting(3600.0, "unit of time for decay", 1e-3, 1e12)
    tolerated_swing: float = setting(0.25, "φ: tolerated swing")
    upswing_divisor: float = setting(2.0, "ω: divisor for upward swings", 1, 1e6)
    max_misuse: float = setting(10.0, "maxAT: misuse that ends trust", 0, 1e9, exclusive=True)
    max_claimed_deals: int = setting(10, "cap: most transactions that an opinion may claim", 1, 1e9)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reward_divisor <= self.penalty_divisor:
            raise InputError("reward_divisor (μ) must exceed penalty_divisor (ψ)")


@dataclass(frozen=True)
class SecTrustParameters(ReactiveParameters):
    retention: float = setting(0.9, "ρ: share of history retained")
    recent_weight: float = setting(0.5, "η: first weight of recent trust")
    weight_swing: float = setting(0.2, "ε: swing that moves η")
    least_similarity: float = setting(0.01, "θ: least similarity", exclusive=True)
    decay: float = setting(0.1, "λ: decay per interval", 0, 1e3)
    full_reliability_deals: float = setting(10.0, "maxN: count for full reliability", 1, 1e6)
    least_credibility: float = setting(0.8, "γ: least credibility of a recommender")


@dataclass(slots=True)
class History(Partner):
    deviation: float = 0.0  # ξ
    historical: float = 0.0  # HT
    historical_reliability: float = 0.0  # RHT
    last_recent: float = 0.0  # RT at the last transaction
    last_reliability: float = 0.0  # RRT at the last transaction
    misuse: float = 0.0  # AT
    recent_weight: float = 0.0  # η, set at the first transaction


@dataclass(slots=True)
class Similarity(Recommender):
    similarity: float = FIRST_SIMILARITY
    head_start: float = 1 - FIRST_SIMILARITY  # what a first similarity of 1 would add by now
    credibility: float = 0.0  # follows from the above; stored because every score reads it


def outcome_weight(error: float, deviation: float, p: ReactiveParameters) -> float:
    """Eq. 3.3."""
    return min(1.0, p.least_weight + p.reaction * error / (1 + deviation))


def agreement(gaps: Sequence[float], tolerance: float) -> tuple[bool, int]:
    """Return whether eq. 3.6 comes out under τ, and how many edits that answer will outlast.

    It is under τ when the squared gaps sum to less than τ² each. One edit, which adds, changes or
    removes a rating on either side, moves that balance by at most 1.
    """
    squares = sum([gap * gap for gap in gaps if gap])
    balance = abs(squares - tolerance * tolerance * len(gaps))
    return sqrt(squares / len(gaps)) < tolerance, int(balance - _ROUNDING)


def next_similarity(similarity: float, agreed: bool, p: ReactiveParameters) -> float:
    """Eq. 3.7, Algorithm 8."""
    if agreed:
        return similarity + (1 - similarity) / p.reward_divisor
    return similarity - similarity / p.penalty_divisor


def credibility_of(similarity: float, p: SecTrustParameters) -> float:
    """Eq. 3.8, Algorithm 9."""
    if similarity > p.least_similarity:
        return 1 - log(similarity) / log(p.least_similarity)
    return 0.0


def recent_trust(direct: float, indirect: float, own_count: int, their_count: float) -> float:
    """Eq. 3.11, Algorithm 5."""
    own_share = own_count / (own_count + their_count) if own_count or their_count else 0.5
    return own_share * direct + (1 - own_share) * indirect


def next_history(history: float, latest: float, p: SecTrustParameters) -> float:
    """Eq. 3.12 and 3.18, Algorithms 6 and 11."""
    return (p.retention * history + latest) / 2


def next_recent_weight(weight: float, swing: float, margin: float) -> float:
    """Eq. 3.13, Algorithm 7."""
    if swing > margin:
        return min(1.0, weight + RECENT_WEIGHT_STEP)
    if swing < -margin:
        return max(0.0, weight - RECENT_WEIGHT_STEP)
    return weight


def reliability(count: float, p: SecTrustParameters) -> float:
    """Eq. 3.17, Algorithm 10."""
    return sin(pi / 2 * min(1.0, count / p.full_reliability_deals))


def added_misuse(swing: float, p: ReactiveParameters) -> float:
    """Eq. 3.19, Algorithm 12."""
    if swing > p.tolerated_swing:
        return swing / p.upswing_divisor
    return -swing if swing < -p.tolerated_swing else 0.0


def steadiness(misuse: float, p: SecTrustParameters) -> float:
    """Eq. 3.20, Algorithm 13: the deviation reliability."""
    return cos(pi / 2 * misuse / p.max_misuse) if misuse < p.max_misuse else 0.0


_STRANGER = History()
_NO_ANSWER = None, 0, False
_new_tuple = tuple.__new__  # twice as quick as a NamedTuple's own constructor


class SecTrust(Model[SecTrustParameters, History, Similarity]):
    parameters = SecTrustParameters
    partner_type = History
    recommender_type = Similarity
    terms = TERMS

    def score(self, subject: str, now: float) -> Score:
        partner = self.partners.get(subject, _STRANGER)
        consulted = self.consulted(subject, now)
        direct, indirect, recent, reliable = self._recent(subject, consulted, now)
        historical = partner.historical * self._fade(partner.age(now))
        expected = recent
        if partner.historical:  # section 3.10, Algorithm 7
            expected = partner.recent_weight * recent + (1 - partner.recent_weight) * historical
        reliable += partner.historical_reliability  # Algorithm 14
        confidence = min(1.0, reliable * steadiness(partner.misuse, self.params))  # eq. 3.21
        return Score(
            expected * confidence,  # eq. 3.22
            partner.satisfaction,
            direct,
            indirect,
            recent,
            historical,
            expected,
            partner.misuse,
            confidence,
        )

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        """The outcome is eq. 3.2, and may be graded. The first step is Algorithm 2."""
        p, partner = self.params, self.partner(subject)
        error = abs(partner.satisfaction - outcome)  # eq. 3.4
        partner.deviation = p.reaction * error + (1 - p.reaction) * partner.deviation  # eq. 3.5
        if partner.count:
            weight = outcome_weight(error, partner.deviation, p)
        else:
            weight, partner.recent_weight = 1.0, p.recent_weight
        self.rate(partner, weight * outcome + (1 - weight) * partner.satisfaction)  # eq. 3.1
        partner.count += 1
        partner.last_deal = now

        consulted = self.consulted(subject, now)
        self._judge(consulted)

        partner.historical = next_history(partner.historical, partner.last_recent, p)
        partner.historical_reliability = next_history(
            partner.historical_reliability, partner.last_reliability, p
        )

        _, _, partner.last_recent, partner.last_reliability = self._recent(subject, consulted, now)
        swing = partner.last_recent - partner.historical
        partner.misuse += added_misuse(swing, p)
        partner.recent_weight = next_recent_weight(partner.recent_weight, swing, p.weight_swing)

    def derive(self, now: float) -> None:
        for recommender in self.recommenders.values():
            recommender.credibility = credibility_of(recommender.similarity, self.params)
        for recommender in map(self.recommender, sorted(self.trusted)):
            recommender.credibility = self._trusted_credibility(recommender)

    def credibility(self, issuer: str, now: float) -> float:
        recommender = self.recommenders.get(issuer)
        return recommender.credibility if recommender else self._first_credibility

    def is_credible(self, issuer: str, now: float) -> bool:
        """The second half of Algorithm 1."""
        return self.credibility(issuer, now) >= self.params.least_credibility

    def screen(self, subject: str, now: float) -> dict[str, Verdict]:
        recommenders, first = self.recommenders, self._first_credibility
        least = self.params.least_credibility
        verdicts: dict[str, Verdict] = dict.fromkeys(self.witnesses(subject), "displaced")
        for issuer in self.consulted(subject, now):
            credibility = recommenders[issuer].credibility if issuer in recommenders else first
            verdicts[issuer] = "credible" if credibility >= least else "not-credible"
        return verdicts

    def opinion(self, subject: str, now: float) -> Opinion:
        return self.opinions((subject,), now)[subject]

    def opinions(self, subjects: Iterable[str], now: float) -> dict[str, Opinion]:
        """Direct trust is eq. 3.9, Algorithm 3."""
        partners, recommenders, trusted = self.partners, self.recommenders, self.trusted
        opinions = {}
        for subject in subjects:
            partner = partners[subject]
            age_s = partner.age(now)
            direct = satisfaction = partner.satisfaction
            if satisfaction:
                if subject not in recommenders:
                    credibility = self._first_credibility
                elif subject in trusted:  # the operator vouches for its advice, not its service
                    credibility = credibility_of(recommenders[subject].similarity, self.params)
                else:
                    credibility = recommenders[subject].credibility
                direct = satisfaction * self._fade(age_s) * credibility
            opinions[subject] = _new_tuple(Opinion, (satisfaction, direct, partner.count, age_s))
        return opinions

    def _judge(self, consulted: Mapping[str, StoredReport]) -> None:
        """Algorithm 15. Eq. 3.6 is worked out again only when its answer may have changed."""
        p, recommenders, trusted = self.params, self.recommenders, self.trusted
        answers, edits = self._agreements, self.edits
        kept_if_agreed, kept_if_not = 1 - 1 / p.reward_divisor, 1 - 1 / p.penalty_divisor
        if len(answers) > 2 * len(self.store.reports):  # most are of reports long gone
            answers.clear()
        for issuer, heard in consulted.items():
            compared, good_until, agreed = answers.get(issuer, _NO_ANSWER)
            if compared is not heard or edits + heard.edits > good_until:
                gaps = rating_gaps(self.partners, heard)  # both have rated the latest subject
                agreed, spare = agreement(gaps, p.tolerated_disagreement)
                answers[issuer] = heard, edits + heard.edits + spare, agreed
            recommender = recommenders.get(issuer) or self.recommender(issuer)
            recommender.similarity = next_similarity(recommender.similarity, agreed, p)
            # Eq. 3.7 is linear, so a head start shrinks whatever the similarity is.
            recommender.head_start *= kept_if_agreed if agreed else kept_if_not
            recommender.credibility = (
                self._trusted_credibility(recommender)
                if issuer in trusted
                else credibility_of(recommender.similarity, p)
            )
            recommender.checks += 1

    @cached_property
    def _agreements(self) -> dict[str, tuple[StoredReport | None, int, bool]]:
        """By issuer: the report compared, the last count of edits that the answer fits, and it."""
        return {}

    @cached_property
    def _first_credibility(self) -> float:
        return credibility_of(FIRST_SIMILARITY, self.params)

    def _trusted_credibility(self, recommender: Similarity) -> float:
        """Eq. 3.8 for a recommender whose similarity began at 1."""
        similarity = min(1.0, recommender.similarity + recommender.head_start)
        return credibility_of(similarity, self.params)

    def _fade(self, age_s: float) -> float:
        """Eq. 3.14, where the age is eq. 3.15."""
        return exp(-self.params.decay * age_s / self.params.interval_s)

    def consulted(self, subject: str, now: float) -> Mapping[str, StoredReport]:
        """The first half of Algorithm 1: if any witness is a partner, only the partners.

        A trusted recommender is always consulted, and displaces strangers while it is credible.
        """
        witnesses, partners = self.witnesses(subject), self.partners
        if witnesses.keys() <= partners.keys():
            return witnesses
        known = {x: heard for x, heard in witnesses.items() if x in partners}
        if trusted := self.trusted:
            named = {x: heard for x, heard in witnesses.items() if x in trusted}
            if known or any(self.is_credible(x, now) for x in named):
                known |= named
        return known or witnesses

    def _recent(
        self, subject: str, consulted: Mapping[str, StoredReport], now: float
    ) -> tuple[float, float, float, float]:
        """Direct, indirect and recent trust, and the reliability of the last."""
        p, recommenders, first = self.params, self.recommenders, self._first_credibility
        least, cap, rate = p.least_credibility, p.max_claimed_deals, p.decay / p.interval_s
        credible = claimed = 0
        weights = advice = vouched = 0.0
        for issuer, heard in consulted.items():  # the hottest loop, hence nothing is called
            credibility = recommenders[issuer].credibility if issuer in recommenders else first
            if credibility >= least:
                satisfaction, direct, count, _ = heard.opinions[subject]
                direct = direct if direct < satisfaction else satisfaction
                count = count if count < cap else cap
                if direct and heard.heard_at < now:
                    direct *= exp(rate * (heard.heard_at - now))
                credible += 1
                claimed += count
                weights += credibility
                advice += credibility * direct
                vouched += credibility * count
        indirect = advice / weights if weights else 0.0  # eq. 3.10, Algorithm 4
        direct, own_count = 0.0, 0
        if subject in self.partners:
            _, direct, own_count, _ = self.opinion(subject, now)
        recent = recent_trust(direct, indirect, own_count, claimed / (credible or 1))
        return direct, indirect, recent, reliability(own_count + vouched, p)  # eq. 3.16
