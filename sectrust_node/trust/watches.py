"""Telling the application when a subject is banned, or its trust crosses a threshold.

Scores are computed on demand, so a watch has to be checked. A change makes the watches that it
touches *due*, and they are checked once it is complete: a callback never sees half of a change.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import TYPE_CHECKING, Literal, Self

from sectrust_node.trust.values import Report

if TYPE_CHECKING:
    from sectrust_node.trust.ledger import Ledger

MAX_PER_REPORT = 32  # watches that one report makes due, which bounds the work of a stranger's
MAX_FOLLOW_UPS = 1024  # checks that callbacks may add to one call, so that a cycle of them ends

WatchState = Literal["ok", "distrusted", "banned"]


def state_of(ledger: "Ledger", subject: str, below: float) -> WatchState:
    """A newcomer is never distrusted: some models score it like a cheat."""
    if ledger.is_banned(subject):
        return "banned"
    if below and ledger.score(subject).trust < below and not ledger.is_newcomer(subject):
        return "distrusted"
    return "ok"


class Watch:
    """A watch on one subject, as `TrustEngine.watch` returns it.

    The engine holds it until `cancel` is called, or the end of a `with` block on it.
    """

    def __init__(
        self,
        watches: "Watches",
        subject: str,
        callback: Callable[["Watch"], object],
        below: float,
        context: str | None,
    ) -> None:
        self._watches, self._subject, self._callback = watches, subject, callback
        self._below, self._context = below, context
        self._state: WatchState = "ok"

    def __repr__(self) -> str:
        return f"<Watch of {self._subject!r}: {self._state}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancel()

    @property
    def subject(self) -> str:
        """The subject that is watched."""
        return self._subject

    @property
    def state(self) -> WatchState:
        """What the latest check found: "ok", "distrusted" or "banned"."""
        return self._state

    def cancel(self) -> None:
        """End the watch. Its callback is never called again. A second call does nothing."""
        self._watches.remove(self)

    def _check(self, ledger: "Ledger") -> None:
        state = state_of(ledger.for_reading(self._context), self._subject, self._below)
        if state != self._state:
            self._state = state
            self._callback(self)


class Watches:
    """An engine's watches. Callers test `by_subject` first, so that having none costs nothing."""

    def __init__(self, ledger: "Ledger") -> None:
        self.by_subject: dict[str, dict[Watch, None]] = {}
        self.due: OrderedDict[Watch, None] = OrderedDict()
        # A running Node sets this, and then calls `check_next` from its event loop.
        self.defer: Callable[[], None] | None = None
        self._ledger = ledger
        self._checking = False

    def add(self, watch: Watch) -> None:
        self.by_subject.setdefault(watch.subject, {})[watch] = None
        self._check_first([watch])

    def remove(self, watch: Watch) -> None:
        self.due.pop(watch, None)
        same_subject = self.by_subject.get(watch.subject, {})
        same_subject.pop(watch, None)
        if not same_subject:
            self.by_subject.pop(watch.subject, None)

    def changed(self, subject: str) -> None:
        """Check a subject's watches, after something that this peer did."""
        if subject in self.by_subject:
            self._check_first(self.by_subject[subject])

    def heard(self, report: Report) -> None:
        """Check a bounded number of the watches on the subjects that a report names."""
        named = filter(self.by_subject.__contains__, report.opinions)
        watches = (x for name in named for x in self.by_subject[name])
        touched = (watch for watch in watches if watch._context == report.context)
        self._check_last(islice(touched, MAX_PER_REPORT))

    def check_all(self) -> None:
        self._check_last(chain.from_iterable(self.by_subject.values()))

    def check_next(self) -> None:
        """Check the first watch that is due. An error of its callback or the model is logged."""
        watch, _ = self.due.popitem(last=False)
        try:
            watch._check(self._ledger)
        except Exception:  # the call that led here may be a stranger's, and has succeeded
            import logging  # only a failure pays for the import

            logging.getLogger(__name__).exception("the watch on %.80r failed", watch.subject)

    def _check_first(self, watches: Iterable[Watch]) -> None:
        for watch in reversed(list(watches)):
            self.due[watch] = None
            self.due.move_to_end(watch, last=False)
        self._deliver()

    def _check_last(self, watches: Iterable[Watch]) -> None:
        self.due.update(dict.fromkeys(watches))
        self._deliver()

    def _deliver(self) -> None:
        if self._checking or not self.due:  # callbacks do not nest: the loop below goes on
            return
        if self.defer:
            self.defer()
            return
        self._checking, left = True, len(self.due) + MAX_FOLLOW_UPS
        try:
            while self.due and left:
                self.check_next()
                left -= 1
        finally:
            self._checking = False
