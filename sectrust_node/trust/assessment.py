"""What a trust model's scores mean for the choice of a provider, whichever model it is."""

from typing import NamedTuple

from sectrust_node.trust.choice import ACCEPTABLE
from sectrust_node.trust.ledger import Ledger

TRUST_POWER = 4.0  # a wrong answer costs far more than the time that it took
LEAST_HONESTY = 0.01  # keeps the risk finite
DOUBT_CEILING = 0.8  # the most that a short, clean record earns by the benefit of the doubt

# Scores are the dearest part of a pick, and time changes them slowly. So they are reused until
# there is news, or one of these has passed.
_REUSE_PICKS, _REUSE_S = 16, 1.0


class Assessment(NamedTuple):
    trust: float
    risk: float  # multiplies the provider's wait; at least 1
    suspect: bool  # the evidence is against it, rather than just thin
    warned: bool  # credible recommenders speak against it


def assess(ledger: Ledger, subject: str) -> Assessment:
    score, partner = ledger.score(subject), ledger.partners.get(subject)
    honesty, suspect, warned = score.trust, False, False
    if honesty < DOUBT_CEILING:
        count, own = (partner.count, partner.satisfaction) if partner else (0, 1.0)
        warned = (
            max(score.trust, score.indirect) < ACCEPTABLE
            and "credible" in ledger.verdicts(subject).values()
        )
        if own < ACCEPTABLE or warned:
            suspect = score.trust < ACCEPTABLE
        elif ledger.first_trust < ACCEPTABLE:
            # This model scores a stranger like a cheat, so a low score alone proves nothing.
            evidence = max(score.trust, count / (count + 2))
            honesty = max(honesty, own * min(DOUBT_CEILING, (1 + evidence) / 2))
    return Assessment(score.trust, max(honesty, LEAST_HONESTY) ** -TRUST_POWER, suspect, warned)


class Assessments(dict[str, Assessment]):
    """The assessments of one context, each made when it is first looked up."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._changes, self._picks, self._made_at = -1, 0, 0.0

    def __missing__(self, subject: str) -> Assessment:
        self[subject] = assessment = assess(self._ledger, subject)
        return assessment

    def refresh(self, picks: int, now: float) -> None:
        """Drop them all if they may be out of date."""
        changes = self._ledger.changes
        young = picks - self._picks <= _REUSE_PICKS and 0 <= now - self._made_at < _REUSE_S
        if changes != self._changes or not young:
            self.clear()
            self._changes, self._picks, self._made_at = changes, picks, now

    def record(self, subject: str, outcome: float, value: float) -> None:
        """Record an outcome. After a good one, the other providers' assessments are kept."""
        current = self._changes == self._ledger.changes
        self._ledger.record(subject, outcome, value)
        if current and outcome >= ACCEPTABLE:
            self.pop(subject, None)
            self._changes = self._ledger.changes
