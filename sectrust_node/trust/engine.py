"""One peer's view of whom to trust."""

import inspect
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from sectrust_node.common.errors import InputError
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.contexts import Contexts
from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.values import (
    Explanation,
    Report,
    Score,
    check_context,
    check_name,
    check_outcome,
    check_unit,
)
from sectrust_node.trust.watches import Watch

_FOR_GOOD_S = 1e12  # 30,000 years; a longer ban is permanent, so that its end cannot overflow


class TrustEngine:
    """Scores subjects from this peer's own outcomes and from other peers' reports.

    It does no I/O and is not thread-safe. A subject is any string. A `context` is a kind of
    service, such as "storage", with its own outcomes, reports and scores. It is text of up to
    64 bytes, and None is the default one. Up to 64 others can have outcomes.

    Args:
        me: This peer's name.
        model: A built-in model's name, or `module:Class` for a `TrustModel`.
        params: Values for the model's parameters, by name.
        clock: Returns the time in seconds.
        seed: Fixes how ties are broken.
        trusted: Recommenders that are believed from the start, until outcomes refute them.

    Raises:
        ValueError: For a bad argument, here and in every method. It changes nothing.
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
        contexts = Contexts(me, model, params, clock, seed)
        self._ledger, self._watches = contexts.default, contexts.watches
        self._ledger.add_trusted(trusted)

    @property
    def me(self) -> str:
        """This peer's name, which is the issuer of its reports."""
        return self._ledger.me

    def record(
        self, subject: str, outcome: float, *, value: float = 1.0, context: str | None = None
    ) -> None:
        """Learn from a transaction.

        Args:
            subject: The other party.
            outcome: How it went, from 0 (bad) to 1 (good). True and False will do.
            value: How much it mattered, in (0, 1], for the models that weigh that.
            context: The kind of service.

        Raises:
            ValueError: For a number out of range, or a 65th context.
        """
        check_name(subject)
        check_outcome(outcome, value)
        ledger = self._ledger if context is None else self._ledger.for_writing(context)
        ledger.record(subject, float(outcome), float(value))
        if self._watches.by_subject:
            self._watches.changed(subject)

    def hear(self, report: Report) -> None:
        """Store a report in place of its issuer's last in that context.

        Args:
            report: Another peer's. Verify its origin first, as `SignedReports.hear` does.
        """
        if not isinstance(report, Report):
            raise InputError(f"expected a Report, not {type(report).__name__}")
        self._ledger.hear(report)
        if self._watches.by_subject:
            self._watches.heard(report)

    def score(self, subject: str, *, context: str | None = None) -> Score:
        """Return the trust in a subject, with the terms behind it.

        Args:
            subject: Any subject, known or not.
            context: The kind of service.
        """
        ledger = self._ledger if context is None else self._ledger.for_reading(context)
        return ledger.score(subject)

    def credibility(self, issuer: str, *, context: str | None = None) -> float:
        """Return how far an issuer's reports are believed, from 0 to 1.

        Args:
            issuer: Any peer, heard from or not.
            context: The kind of service.
        """
        return self._ledger.for_reading(context).credibility(issuer)

    def recommenders(self, subject: str, *, context: str | None = None) -> set[str]:
        """Return the witnesses whose opinion of a subject counts (Algorithm 1).

        Args:
            subject: Any subject, known or not.
            context: The kind of service.
        """
        verdicts = self._ledger.for_reading(context).verdicts(subject)
        return {x for x, verdict in verdicts.items() if verdict == "credible"}

    def explain(self, subject: str, *, context: str | None = None) -> Explanation:
        """Return the score and every witness: those kept first, the most credible at the top.

        Args:
            subject: Any subject, known or not.
            context: The kind of service.
        """
        return self._ledger.for_reading(context).explain(subject)

    def rank(
        self, candidates: Iterable[str], *, context: str | None = None
    ) -> list[tuple[str, float]]:
        """Return each candidate with its trust, the most trusted first and ties in random order.

        Args:
            candidates: Subjects. The banned come last, with a trust of 0.
            context: The kind of service.
        """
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
        """Return the most trusted candidate that is not banned.

        Args:
            candidates: Subjects.
            min_trust: The least acceptable trust. A newcomer passes it if it would in a fresh
                engine, whatever other newcomers have done since.
            spread: Share the load evenly among those within this share of the best trust.
            explore: The chance of trying a candidate of whom nothing is known.
            context: The kind of service.

        Raises:
            NoChoiceError: If there is no candidate, or each is banned or under `min_trust`.
        """
        policy, ledger = Policy(min_trust, spread, explore), self._ledger.for_reading(context)
        ranking = self.rank(candidates, context=context)
        return policy.pick(ledger, policy.eligible(ledger, ranking))

    def report(
        self, *, first: Sequence[str] = (), limit: int | None = None, context: str | None = None
    ) -> Report:
        """Return this peer's opinions of its partners, for other peers to `hear`.

        Args:
            first: Subjects that come before the latest partners, if not all fit.
            limit: The most opinions to give.
            context: The kind of service.
        """
        if limit is not None and not (isinstance(limit, int) and limit >= 0):
            raise InputError(f"limit must be a whole number from 0, not {limit!r}")
        return self._ledger.for_reading(context).report(first, limit)

    def conceal(self, subject: str, concealed: bool = True) -> None:
        """Keep a subject out of this peer's reports. Scores are unaffected.

        Args:
            subject: Any subject, known or not.
            concealed: False puts it back.
        """
        check_name(subject)
        self._ledger.conceal(subject, concealed)

    def forget(self, subject: str) -> None:
        """Drop the outcomes with a subject, its report, and what others have said of it so far.

        Args:
            subject: It is forgotten in every context, but a ban on it stays.
        """
        self._ledger.forget(subject)
        self._watches.changed(subject)

    def ban(self, subject: str, for_s: float | None = None) -> None:
        """Ban a subject in every context: it scores 0, is never chosen, and its advice is ignored.

        Reports do not show the ban: `record` the outcome to warn others.

        Args:
            subject: Any subject. An earlier ban on it is replaced.
            for_s: How long the ban lasts, in seconds. None is for good.

        Raises:
            ValueError: Beyond 65,536 bans.
        """
        check_name(subject)
        if for_s is None:
            for_s = math.inf
        if isinstance(for_s, bool) or not (isinstance(for_s, int | float) and for_s > 0):
            raise InputError(f"for_s must be a number of seconds above 0, not {for_s!r:.40}")
        self._ledger.ban(subject, for_s if for_s < _FOR_GOOD_S else math.inf)
        self._watches.changed(subject)

    def unban(self, subject: str) -> None:
        """Lift a ban.

        Args:
            subject: Any subject, banned or not.
        """
        check_name(subject)
        self._ledger.unban(subject)
        self._watches.changed(subject)

    def watch(
        self,
        subject: str,
        callback: Callable[[Watch], object],
        *,
        below: float = 0.0,
        context: str | None = None,
    ) -> Watch:
        """Call back whenever a check finds that a subject's state has changed.

        The state is "banned"; or "distrusted", if its trust is under `below` and an outcome or a
        credible witness says something of it; or else "ok", as which every watch begins.

        A watch is checked when it is made, after `record`, `Pick.done`, `ban`, `unban` or `forget`
        of its subject, and after `hear` of a report that names it, up to 32 watches a report.
        `check_watches` finds every other change. The callback runs before that call returns or,
        if the engine is in a running `Node`, from the event loop soon afterwards.

        Args:
            subject: Any subject, known or not. It may have several watches.
            callback: Takes the watch. It may use the engine, and must not block. It is never
                called from inside another callback. What it raises is logged.
            below: The threshold. At 0, only bans count.
            context: The kind of service whose trust is meant.

        Returns:
            The watch, which lasts until it is cancelled. It is not saved with the engine.

        Raises:
            ValueError: If the callback is a coroutine function, which nothing would await.
        """
        check_name(subject)
        check_unit("below", below)
        check_context(context)
        if not callable(callback) or inspect.iscoroutinefunction(callback):
            raise InputError(f"callback must be a plain function, not {callback!r:.80}")
        watch = Watch(self._watches, subject, callback, below, context)
        self._watches.add(watch)
        return watch

    def check_watches(self) -> None:
        """Check every watch, at the cost of one score each.

        This finds the changes that come from time, from the end of a ban, and from what was
        learned of others, such as a witness's credibility. Call it on a timer. A running `Node`
        does so every second.
        """
        self._watches.check_all()


def ledger_of(engine: TrustEngine) -> Ledger:
    """Return the internal interface of a user's engine, for a part that is being built on it."""
    return engine._ledger
