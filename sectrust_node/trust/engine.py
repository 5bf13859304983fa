"""One peer's view of whom to trust."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from sectrust_node.common.errors import InputError
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.values import Explanation, Report, Score, check_name, check_unit


class TrustEngine:
    """Scores subjects from this peer's own outcomes and from other peers' reports.

    `me` is this peer's name. `model` is a built-in model's name or `module:Class`, and `params`
    maps its parameters to values. `clock` returns seconds. `seed` fixes how ties are broken.

    It does no I/O and is not thread-safe. Here and in every method, a bad argument raises
    ValueError and changes nothing.
    """

    def __init__(
        self,
        me: str,
        model: str = "sectrust",
        params: Mapping[str, object] | None = None,
        clock: Callable[[], float] = time.monotonic,
        seed: int | None = None,
    ) -> None:
        check_name(me)
        self._ledger = Ledger(me, model, params, clock, seed)

    @property
    def me(self) -> str:
        """This peer's name, which is the issuer of its reports."""
        return self._ledger.me

    def record(self, subject: str, outcome: float, *, value: float = 1.0) -> None:
        """Learn from a transaction with `subject`, whose `outcome` is from 0 (bad) to 1 (good).

        `value`, in (0, 1], is how much the transaction mattered, for the models that weigh that.
        """
        check_name(subject)
        check_unit("an outcome", outcome)
        check_unit("a deal's value", value)
        if not value:
            raise InputError("a deal's value must be above 0")
        self._ledger.record(subject, float(outcome), float(value))

    def hear(self, report: Report) -> None:
        """Store a report in place of its issuer's last. The caller must verify its origin."""
        if not isinstance(report, Report):
            raise InputError(f"expected a Report, not {type(report).__name__}")
        self._ledger.hear(report)

    def score(self, subject: str) -> Score:
        """Return the trust in a subject, known or not, with the terms behind it."""
        return self._ledger.score(subject)

    def credibility(self, issuer: str) -> float:
        """Return how far an issuer's reports are believed, from 0 to 1."""
        return self._ledger.credibility(issuer)

    def recommenders(self, subject: str) -> set[str]:
        """Return the witnesses whose opinion of the subject counts (Algorithm 1)."""
        return {x for x, verdict in self._ledger.verdicts(subject).items() if verdict == "credible"}

    def explain(self, subject: str) -> Explanation:
        """Return the score and every witness: those kept first, the most credible at the top."""
        return self._ledger.explain(subject)

    def rank(self, candidates: Iterable[str]) -> list[tuple[str, float]]:
        """Return each candidate with its trust, the most trusted first and ties in random order."""
        if isinstance(candidates, str):
            raise InputError("candidates must be a list of subjects, not one string")
        return self._ledger.rank(candidates)

    def choose(
        self,
        candidates: Iterable[str],
        *,
        min_trust: float = 0.0,
        spread: float = 0.0,
        explore: float = 0.0,
    ) -> str:
        """Return the most trusted candidate. Raises NoChoiceError if none reaches `min_trust`.

        `spread` shares the load evenly among those within that share of the best trust.
        `explore` is the chance of trying a candidate of whom nothing is known.
        """
        policy, ledger = Policy(min_trust, spread, explore), self._ledger
        return policy.pick(self.rank(candidates), ledger.is_newcomer, ledger.rng)

    def report(self, *, first: Sequence[str] = (), limit: int | None = None) -> Report:
        """Return this peer's opinions of its partners, for other peers to `hear`.

        With a `limit` on their number, the subjects in `first` come before the latest partners.
        """
        if limit is not None and not (isinstance(limit, int) and limit >= 0):
            raise InputError(f"limit must be a whole number from 0, not {limit!r}")
        return self._ledger.report(first, limit)

    def conceal(self, subject: str, concealed: bool = True) -> None:
        """Keep a subject out of this peer's reports, or put it back. Scores are unaffected."""
        check_name(subject)
        self._ledger.conceal(subject, concealed)

    def forget(self, subject: str) -> None:
        """Drop the outcomes with a subject, its report, and what others have said of it so far."""
        self._ledger.forget(subject)


def ledger_of(engine: TrustEngine) -> Ledger:
    """Return the internal interface of a user's engine, for a part that is being built on it."""
    return engine._ledger
