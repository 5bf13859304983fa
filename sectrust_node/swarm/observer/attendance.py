"""Who takes part in a run of self-paced members, and when it is over. No launcher says so."""

import math
import random
import time
from collections.abc import Callable

from sectrust_node.common.data import Data
from sectrust_node.scenario.schema import Group, Scenario
from sectrust_node.swarm.checkin import Metadata
from sectrust_node.swarm.observer.observer import Member, Observer
from sectrust_node.swarm.observer.watch import Watch

NO_SHOW_S = 900.0  # for the first member; a cluster may have to pull the image first
LATE_S = 30.0  # into the run, after which the user's own peers are reported missing
_JOIN_URLS = 2  # for each newcomer, so that one that is dead or a forger does no harm
_LEAST_TRADERS = 32  # to draw them from; fewer would be as busy as the meeting ports


class Attendance:
    """`watch` shows the latest run. `scenario` may be just a name; `say` takes a line of log."""

    def __init__(
        self,
        scenario: Scenario | str,
        say: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._say, self._clock = say, clock
        self._scenario = scenario if isinstance(scenario, Scenario) else None
        self.watch = Watch(self._begin(), scenario)

    def _begin(self) -> Observer:
        self._finished: set[Member] = set()
        self._opened_at, self._trading_since = self._clock(), math.inf
        self._told_of_late = False
        expected = self._scenario.starters if self._scenario else None
        observer = Observer(lock_step=False, clock=self._clock, expected=expected)
        observer.zones = self._scenario.zones if self._scenario else {}
        return observer

    def arrive(self, metadata: Metadata) -> None:
        """Note a member at the start barrier. If the last run is over, it begins the next."""
        observer = self.watch.observer
        if observer.finished and observer.members and metadata.member not in observer.members:
            self._say("A new run begins, with figures of its own.")
            self.watch.observer = self._begin()

    def join_urls(self) -> list[str]:
        """Draw members that have met the swarm, for a newcomer to join through; none at first.

        Hundreds of newcomers would swamp a few fixed join addresses, and their retries would keep
        them swamped. The draw ignores who is malicious, so it tells the newcomer nothing.
        """
        members = self.watch.observer.members.values()
        traders = [m for m in members if m.ready and m.record.up and m not in self._finished]
        urls = [member.url for member in traders if member.url]
        return random.sample(urls, _JOIN_URLS) if len(urls) >= _LEAST_TRADERS else []

    def finish(self, metadata: Metadata) -> None:
        """Note that a member has played its last round. It will not call again, but is not down."""
        if member := self.watch.observer.members.get(metadata.member):
            self._finished.add(member)
        else:  # it could not reach the observer in time, but the run has begun
            self._trading_since = min(self._trading_since, self._clock())

    def review(self) -> None:
        """Call this every second or so. It sets `observer.finished`, and says what is amiss."""
        observer, now = self.watch.observer, self._clock()
        for member in self._finished:
            member.due_at = math.inf
        observer.mark_overdue()
        if observer.totals.rounds:
            self._trading_since = min(self._trading_since, now)
        was_over, observer.finished = observer.finished, self._is_over(now)
        if observer.finished and not was_over:
            self._say(f"The run is over: {_outline(self.watch.summary())}.")
            for problem in self.problems():
                self._say(f"In {problem}.")
        elif now > self._trading_since + LATE_S and not self._told_of_late:
            self._told_of_late = True
            for problem in filter(None, map(self._absence, self._groups())):
                self._say(f"In {problem}.")

    def _is_over(self, now: float) -> bool:
        members = [m for m in self.watch.observer.members.values() if not m.external]
        if any(member.record.up and member not in self._finished for member in members):
            return False
        if self._finished or not self._scenario:
            return bool(members)
        if self._trading_since == math.inf:
            return now > self._opened_at + NO_SHOW_S
        workload = self._scenario.workload  # all have gone, but its events may bring some back
        return now > self._trading_since + workload.rounds / workload.deals_per_s + LATE_S

    def problems(self) -> list[str]:
        """Describe each group that is not at the end of the run as the scenario has it."""
        found = (self._absence(group) or self._loss(group) for group in self._groups())
        return [problem for problem in found if problem]

    def _groups(self) -> list[Group]:
        return self._scenario.groups if self._scenario else []

    def _members(self, group: Group) -> list[Member]:
        members = self.watch.observer.members.values()
        return [member for member in members if member.record.group.name == group.name]

    def _absence(self, group: Group) -> str | None:
        missing = group.size - len(self._members(group))
        if not group.external or missing <= 0:
            return None
        return (
            f"group {group.name!r}, {missing} of {group.size} peers sent no valid hello to the URL "
            f"in SECTRUST_JOIN; see the logs of the containers of {group.image}"
        )

    def _loss(self, group: Group) -> str | None:
        assert self._scenario
        spells = self._scenario.timetable.spells(group.name, self._scenario.workload.rounds)
        members = self._members(group)
        lost = group.size - sum(m.record.up if m.external else m in self._finished for m in members)
        if lost <= 0 or not spells or spells[-1].ending != "finish":
            return None
        return f"group {group.name!r}, {lost} of {group.size} peers did not last to the end"


def _outline(summary: Data) -> str:
    if not summary["transactions"]:
        return "no honest peer made a transaction"
    return (
        f"{summary['transactions']:,} transactions, success {summary['success_rate']:.2f}, "
        f"a random choice's {summary['random_rate']:.2f}"
    )
