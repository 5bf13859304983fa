"""When a Balancer tries a provider that recommenders warn against.

Slander is never found out if nobody tries its victim. A check risks one bad answer, so each peer
seldom makes the first. Once one has, its report disputes the warning, and its partners follow.
"""

from collections.abc import Iterable, Iterator
from random import Random

from sectrust_node.trust.assessment import DOUBT_CEILING, Assessments
from sectrust_node.trust.choice import ACCEPTABLE
from sectrust_node.trust.ledger import Ledger

REST_PICKS = 400.0  # after a warning is borne out; the first undisputed check comes within as many
REST_GROWTH = 4.0  # with each further warning that is borne out
MAX_BORNE_OUT = 4  # a rest of 100,000 picks
EXAMINED = 4  # candidates in one pick, as each costs a score


class WarningChecks:
    """The schedule of checks in one context."""

    def __init__(self, ledger: Ledger, assessments: Assessments, rng: Random) -> None:
        self._ledger, self._assessments, self._rng = ledger, assessments, rng
        self._borne_out = 0
        # The first picks at which a disputed warning, and an undisputed one, may be checked.
        self._disputed_from = 0.0
        self._undisputed_from: float | None = None  # drawn at the first such warning

    def due(self, untried: Iterable[str], picks: int) -> Iterator[str]:
        """Yield those of these providers that are accused, and due to be checked."""
        if picks < self._disputed_from:
            return
        partners, about = self._ledger.partners, self._ledger.reports.about
        strangers = [subject for subject in untried if subject not in partners and about(subject)]
        if len(strangers) > EXAMINED:
            strangers = self._rng.sample(strangers, EXAMINED)
        for subject in strangers:
            waiting = self._undisputed_from is not None and picks < self._undisputed_from
            disputed = self._is_disputed(subject)
            if (disputed or not waiting) and self._is_accused(subject):
                if disputed or self._undisputed_from is not None:
                    yield subject
                else:
                    self._undisputed_from = picks + REST_PICKS * self._rng.random()

    def begin(self, subject: str, picks: int) -> bool:
        """Count a check as made. Return whether its warning was disputed."""
        disputed = self._is_disputed(subject)
        if not disputed:
            self._undisputed_from = picks + self._rest() * (1 + self._rng.random())
        return disputed

    def borne_out(self, disputed: bool, picks: int) -> None:
        if disputed:
            self._disputed_from = picks + self._rest()
        self._borne_out = min(MAX_BORNE_OUT, self._borne_out + 1)

    def _rest(self) -> float:
        return float(REST_PICKS * REST_GROWTH**self._borne_out)

    def _is_disputed(self, subject: str) -> bool:
        """Return whether a partner that has served well speaks well of it."""
        partners = self._ledger.partners
        return any(
            heard.opinions[subject].satisfaction >= DOUBT_CEILING
            and issuer in partners
            and partners[issuer].satisfaction >= DOUBT_CEILING
            for issuer, heard in self._ledger.reports.about(subject).items()
        )

    def _is_accused(self, subject: str) -> bool:
        """Return whether credible warnings hold its score down, none of them a trusted one's."""
        if self._assessments[subject].trust >= DOUBT_CEILING:
            return False
        reports = self._ledger.reports.about(subject)
        accusers = {
            issuer
            for issuer, verdict in self._ledger.verdicts(subject).items()
            if verdict == "credible" and reports[issuer].opinions[subject].satisfaction < ACCEPTABLE
        }
        return bool(accusers) and accusers.isdisjoint(self._ledger.trusted)
