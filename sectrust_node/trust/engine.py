"""One peer's view of whom to trust."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from sectrust_node.common.errors import InputError
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.contexts import Contexts
from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.values import Explanation, Report, Score, check_name, check_outcome

_FOR_GOOD_S = 1e12  # 30,000 years; a longer ban is permanent, so that its end cannot overflow


class TrustEngine:
    """Scores subjects from this peer's own outcomes and from other peers' reports.

    `me` is this peer's name. `model` is a built-in model's name or `module:Class`, and `params`
    maps its parameters to values. `clock` returns seconds. `seed` fixes how ties are broken.
    `trusted` names recommenders that are believed from the start, until outcomes refute them.

    A `context` is a kind of service, such as "storage", with its own outcomes, reports and scores.
    It is text of up to 64 bytes, and None is the default one. Up to 64 others can have outcomes.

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
        *,
        trusted: Iterable[str] = (),
    ) -> None:
        check_name(me)
        self._ledger = Contexts(me, model, params, clock, seed).default
        self._ledger.add_trusted(trusted)

    @property
    def me(self) -> str:
        """This peer's name, which is the issuer of its reports."""
        return self._ledger.me

    def record(
        self, subject: str, outcome: float, *, value: float = 1.0, context: str | None = None
    ) -> None:
        """Learn from a transaction with `subject`, whose `outcome` is from 0 (bad) to 1 (good).

        `value`, in (0, 1], is how much the transaction mattered, for the models that weigh that.
        """
        check_name(subject)
        check_outcome(outcome, value)
        ledger = self._ledger if context is None else self._ledger.for_writing(context)
        ledger.record(subject, float(outcome), float(value))

    def hear(self, report: Report) -> None:
        """Store a report in place of its issuer's last in that context. Verify its origin first."""
        if not isinstance(report, Report):
            raise InputError(f"expected a Report, not {type(report).__name__}")
        self._ledger.hear(report)

    def score(self, subject: str, *, context: str | None = None) -> Score:
        """Return the trust in a subject, known or not, with the terms behind it."""
        ledger = self._ledger if context is None else self._ledger.for_reading(context)
        return ledger.score(subject)

    def credibility(self, issuer: str, *, context: str | None = None) -> float:
        """Return how far an issuer's reports are believed, from 0 to 1."""
        return self._ledger.for_reading(context).credibility(issuer)

    def recommenders(self, subject: str, *, context: str | None = None) -> set[str]:
        """Return the witnesses whose opinion of the subject counts (Algorithm 1)."""
        verdicts = self._ledger.for_reading(context).verdicts(subject)
        return {x for x, verdict in verdicts.items() if verdict == "credible"}

    def explain(self, subject: str, *, context: str | None = None) -> Explanation:
        """Return the score and every witness: those kept first, the most credible at the top."""
        return self._ledger.for_reading(context).explain(subject)

    def rank(
        self, candidates: Iterable[str], *, context: str | None = None
    ) -> list[tuple[str, float]]:
        """Return each candidate with its trust, the most trusted first and ties in random order."""
        if isinstance(candidates, str):
            raise InputError("candidates must be a list of subjects, not one string")
        return self._ledger.for_reading(context).rank(candidates)

    def choose(
        self,
        candidates: Iterable[str],
        *,
        min_trust: float = 0.0,
        spread: float = 0.0,
        explore: float = 0.0,
        context: str | None = None,
    ) -> str:
        """Return the most trusted candidate. Raises NoChoiceError if none reaches `min_trust`.

        `spread` shares the load evenly among those within that share of the best trust.
        `explore` is the chance of trying a candidate of whom nothing is known.
        A banned candidate is never chosen. A newcomer passes `min_trust` if it would in a fresh
        engine, whatever other newcomers have done since.
        """
        policy, ledger = Policy(min_trust, spread, explore), self._ledger.for_reading(context)
        ranking = self.rank(candidates, context=context)
        return policy.pick(ledger, policy.eligible(ledger, ranking))

    def report(
        self, *, first: Sequence[str] = (), limit: int | None = None, context: str | None = None
    ) -> Report:
        """Return this peer's opinions of its partners, for other peers to `hear`.

        With a `limit` on their number, the subjects in `first` come before the latest partners.
        """
        if limit is not None and not (isinstance(limit, int) and limit >= 0):
            raise InputError(f"limit must be a whole number from 0, not {limit!r}")
        return self._ledger.for_reading(context).report(first, limit)

    def conceal(self, subject: str, concealed: bool = True) -> None:
        """Keep a subject out of this peer's reports, or put it back. Scores are unaffected."""
        check_name(subject)
        self._ledger.conceal(subject, concealed)

    def forget(self, subject: str) -> None:
        """Drop the outcomes with a subject, its report, and what others have said of it so far.

        This covers every context. It does not lift a ban.
        """
        self._ledger.forget(subject)

    def ban(self, subject: str, for_s: float | None = None) -> None:
        """Ban a subject in every context, for `for_s` seconds or for good, in place of any ban.

        Meanwhile it scores 0, is never chosen, and its advice does not count. Reports do not show
        the ban: `record` the outcome to warn others. Raises ValueError beyond 65,536 bans.
        """
        check_name(subject)
        if for_s is None:
            for_s = math.inf
        if isinstance(for_s, bool) or not (isinstance(for_s, int | float) and for_s > 0):
            raise InputError(f"for_s must be a number of seconds above 0, not {for_s!r:.40}")
        self._ledger.ban(subject, for_s if for_s < _FOR_GOOD_S else math.inf)

    def unban(self, subject: str) -> None:
        """Lift a subject's ban, if it has one."""
        check_name(subject)
        self._ledger.unban(subject)


def ledger_of(engine: TrustEngine) -> Ledger:
    """Return the internal interface of a user's engine, for a part that is being built on it."""
    return engine._ledger
