"""A pick from its beginning to its end, and the pickers of all contexts."""

from collections.abc import Callable, Iterable, Iterator
from random import Random

from sectrust_node.trust.choice import NoChoiceError, Policy
from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.observations import Standing
from sectrust_node.trust.picking import Motive, Picker, Selection
from sectrust_node.trust.values import check_outcome, subject_list

_REASONS: dict[Motive, str] = {
    "best": "it has the least expected cost",
    "silent": "it did not answer lately, but no trusted candidate is known to be up",
    "suspect": "the evidence is against every candidate, and it has the least expected cost",
    "trial": "a trial, as it may be better than it is known to be",
    "probe": "a probe, to learn whether it answers again",
    "check": "a check of the warnings against it, which may be slander",
    "dispute": "a check of the warnings against it, which a good partner disputes",
    "explore": "it is a newcomer, tried because of `explore`",
    "spread": "it was drawn among the most trusted, because of `spread`",
}


class Pick:
    """One use of a provider, as `Balancer.pick` returns it.

    End it with `done`, `failed` or `cancel`. Only the first of these calls counts, so `cancel` is
    safe in a `finally` clause. A pick that is never ended stops counting as load after a while.
    """

    def __init__(self, picker: Picker, selection: Selection, clock: Callable[[], float]) -> None:
        self._picker, self._selection, self._clock = picker, selection, clock
        self._number, self._began_at = picker.picks, clock()
        self._row = row = picker.begin(selection.subject, self._began_at)
        self._seen = picker.assessments[selection.subject].trust, row.latency_s, len(row.open) - 1
        self._answered_at: float | None = None
        self._ended = False

    def __repr__(self) -> str:
        return f"<Pick of {self.subject!r}: {self.reason}>"

    @property
    def subject(self) -> str:
        """The candidate to use."""
        return self._selection.subject

    @property
    def reason(self) -> str:
        """Why it was picked, with its figures at that time. The wording may change."""
        trust, latency_s, in_flight = self._seen
        latency = f"{latency_s * 1000:,.1f} ms" if latency_s else "unknown"
        figures = f"trust {trust:.2f}, latency {latency}, {in_flight} in flight"
        return f"{_REASONS[self._selection.motive]} ({figures})"

    def done(self, outcome: float, *, value: float = 1.0) -> None:
        """It answered. Record the outcome as `TrustEngine.record` does, and the time it took.

        Args:
            outcome: From 0 (bad) to 1 (good).
            value: How much the transaction mattered, in (0, 1].

        Raises:
            ValueError: For a number out of range. The pick then stays open.
        """
        check_outcome(outcome, value)
        if self._learn(float(outcome)):
            self._picker.assessments.record(self.subject, float(outcome), float(value))
            if (watches := self._picker.ledger.contexts.watches).by_subject:
                watches.changed(self.subject)

    def failed(self) -> None:
        """It gave no answer, refused, or lacked what was asked for.

        That counts against its availability, not its trust.
        """
        if self._end():
            self._row.failed(self._began_at, self._picker.usual_s, self._clock())

    def cancel(self) -> None:
        """The request was never sent, or its failure was not the provider's. Learn nothing."""
        self._end()

    def _learn(self, outcome: float) -> bool:
        if ending := self._end():
            at = self._clock() if self._answered_at is None else self._answered_at
            self._picker.answered(self._selection, self._row, at - self._began_at, outcome, at)
        return ending

    def _end(self) -> bool:
        """Return whether this call is the one that ends the pick."""
        ending, self._ended = not self._ended, True
        self._picker.end(self._number)
        return ending


class TimedPick(Pick):
    """A pick with the further steps that a Node needs."""

    def __init__(self, picker: Picker, selection: Selection, clock: Callable[[], float]) -> None:
        row = picker.observed.get(selection.subject)
        self.expected_s = picker.expected_s(row, clock()) if row else picker.usual_s
        super().__init__(picker, selection, clock)

    @property
    def age_s(self) -> float:
        return self._clock() - self._began_at

    @property
    def is_answered(self) -> bool:
        return self._answered_at is not None

    def answered(self) -> None:
        """Stop the clock, so that the time spent on judging is not held against the provider."""
        self._answered_at = self._clock()
        self._picker.end(self._number)

    def unjudged(self) -> None:
        """End it with no outcome. The answer is taken to be good, unless it is a suspect's."""
        self._learn(float(not self._picker.assessments[self.subject].suspect))

    def give_up(self) -> None:
        """End it because the caller has stopped waiting: as a failure, if the answer was due."""
        if not self.is_answered and self.age_s > self.expected_s:
            self.failed()
        self.cancel()


class Pickers:
    """A picker for each context that has been picked in. The engine bounds their number."""

    def __init__(
        self,
        ledger: Ledger,
        clock: Callable[[], float],
        rng: Random,
        is_silent: Callable[[str], bool] = lambda subject: False,
    ) -> None:
        self._ledger, self._clock, self._rng, self._is_silent = ledger, clock, rng, is_silent
        self._pickers: dict[str | None, Picker] = {}

    def pick(self, candidates: Iterable[str], context: str | None, policy: Policy) -> TimedPick:
        """Raises NoChoiceError, or InputError for a bad candidate or context."""
        subjects = self._not_banned(candidates)
        ledger = self._ledger.for_writing(context)
        if context not in self._pickers:
            self._pickers[context] = Picker(ledger, self._rng, self._is_silent)
        picker = self._pickers[context]
        return TimedPick(picker, picker.select(subjects, policy, self._clock()), self._clock)

    def regulars(self, context: str | None) -> list[str]:
        """Return the few providers that gave the latest good answers."""
        return list(self._pickers[context].regulars) if context in self._pickers else []

    def standing(self, subject: str, context: str | None) -> Standing:
        picker = self._pickers.get(context)
        row = picker.observed.get(subject) if picker else None
        return row.standing(self._clock()) if row else Standing()

    def standings(self) -> Iterator[Standing]:
        """Yield the standing of every provider that has been picked, in every context."""
        now = self._clock()
        for picker in self._pickers.values():
            yield from (row.standing(now) for row in picker.observed.values())

    def heard_from(self, subject: str) -> None:
        for picker in self._pickers.values():
            picker.heard_from(subject)

    def _not_banned(self, candidates: Iterable[str]) -> list[str]:
        subjects = subject_list("candidates", candidates)
        if not subjects:
            raise NoChoiceError("there are no candidates")
        if self._ledger.contexts.bans.ends:
            subjects = [subject for subject in subjects if not self._ledger.is_banned(subject)]
            if not subjects:
                raise NoChoiceError("every candidate is banned")
        return list(dict.fromkeys(subjects))
