"""Collects a live swarm's check-ins into totals. The swarm keeps running without it."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sectrust_node.common.errors import SectrustError
from sectrust_node.results.totals import EXTERNAL, PeerRecord, Totals
from sectrust_node.swarm.checkin import MAX_WAIT_S, CheckIn, Metadata, Orders
from sectrust_node.swarm.observer.start_barrier import StartBarrier
from sectrust_node.swarm.observer.zones import ZoneDirectory

MAX_MEMBERS = 5_000
MAX_GROUPS = 64
MAX_REFUSAL_CLASSES = 64
MAX_SWITCHES = 256
OVERDUE_S = 20.0  # a turn that meets stallers takes two time-outs


class SwarmFullError(SectrustError):
    """The observer already follows as many members or groups as it can."""


class Member:
    """The observer's state for one member process."""

    def __init__(self, record: PeerRecord, rounds: int | None) -> None:
        self.record = record
        self.rounds = rounds  # how many it may play
        self.round = 0  # how many it has played
        self.starts = 0  # as in its orders
        self.url: str | None = None
        self.ready = False
        self.due_at = float("inf")
        self.wants_view = False
        self.known: set[str] | None = None  # its view's subjects, while somebody waits for them
        self.questions: dict[str, asyncio.Future[dict[str, Any]]] = {}
        self._changed = asyncio.Event()

    @property
    def external(self) -> bool:
        """Whether it is the user's own program, which never calls the observer."""
        return self.record.group.behaviour == EXTERNAL

    def wake(self) -> None:
        self._changed.set()
        self._changed.clear()

    async def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Return whether `condition` came true in time. It is tested again at each `wake`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not condition():
                    await self._changed.wait()
        return bool(condition())


class Observer:
    """With `lock_step`, members play only the rounds granted; without it, at their own pace."""

    def __init__(
        self,
        *,
        lock_step: bool,
        clock: Callable[[], float] = time.monotonic,
        expected: int | None = None,
    ) -> None:
        self.totals = Totals()
        self.members: dict[str, Member] = {}
        self.switched_off: set[str] = set()
        self.switches: deque[tuple[int, str, bool]] = deque(maxlen=MAX_SWITCHES)  # with the round
        self.finished = False
        self.zones: dict[str, int] = {}  # as in `Scenario.zones`
        self._zone_directory = ZoneDirectory(self.totals)
        self._lock_step, self._clock = lock_step, clock
        self._barrier = StartBarrier(clock(), expected)
        self._first_turn_at: float | None = None
        self._closing = False

    def enrol(self, metadata: Metadata) -> Member:
        """Return the member, adding it if it is new. Raises SwarmFullError."""
        if member := self.members.get(metadata.member):
            return member
        totals = self.totals
        if metadata.group not in totals.groups and len(totals.groups) >= MAX_GROUPS:
            raise SwarmFullError
        group = totals.add_group(
            metadata.group, metadata.behaviour, metadata.model, metadata.malicious
        )
        record = None if self._lock_step else self._reclaim_record(metadata.group)
        if record is None and len(totals.records) >= MAX_MEMBERS:
            raise SwarmFullError
        member = Member(record or totals.add_peer(group), 0 if self._lock_step else None)
        member.record.victims = metadata.victims
        self.members[metadata.member] = member
        self._barrier.arrive(self._clock())
        return member

    def enrol_external(self, name: str, group: str, malicious: bool) -> Member:
        """Return a member that sends no samples, adding it if it is new. Raises SwarmFullError.

        The caller gives it its id with `totals.identify`, and keeps `record.up` true to the facts.
        """
        metadata = Metadata(
            member=name,
            group=group,
            behaviour=EXTERNAL,
            model=EXTERNAL,
            malicious=malicious,
            deals_per_s=1,  # read only from check-ins
        )
        return self.enrol(metadata)

    async def check_in(self, call: CheckIn) -> Orders:
        """Count a check-in, then wait up to its `wait_s` for new orders to return."""
        member = self.enrol(call.metadata)
        self._count(member, call)
        group = member.record.group.name

        def has_orders() -> object:
            return (
                (member.rounds or 0) > call.round
                or (group not in self.switched_off) != call.active
                or member.questions
                or member.wants_view
                or self._closing
            )

        await member.wait(has_orders, call.wait_s)
        victims = [self.totals.groups.get(name) for name in call.metadata.victims]
        zones, zones_version = self._zone_directory.update(self.zones, call.zones_version)
        return Orders(
            zones=zones,
            zones_version=zones_version,
            rounds=member.rounds,
            starts=member.starts,
            active=group not in self.switched_off,
            explain=list(member.questions),
            send_view=member.wants_view,
            victims={x: g.name for g in victims if g for record in g.records for x in record.ids},
        )

    async def may_begin(self, metadata: Metadata) -> bool:
        """Return whether the start barrier has released this member, waiting briefly if not."""
        member, barrier = self.enrol(metadata), self._barrier
        hold_s = min(MAX_WAIT_S, barrier.hold_s)
        member.due_at = self._clock() + hold_s + OVERDUE_S
        if not barrier.releases(metadata.member, self._clock()):
            await member.wait(lambda: self._closing, hold_s)
        return barrier.releases(metadata.member, self._clock())

    def switch(self, group: str, active: bool) -> None:
        """Turn a group's behaviour on or off. While off, its members act as honest peers."""
        if active == (group in self.switched_off):
            self.switches.append((self.totals.rounds, group, active))
        if active:
            self.switched_off.discard(group)
        else:
            self.switched_off.add(group)
        for member in self.members.values():
            if member.record.group.name == group:
                member.wake()

    async def explain(
        self, record: PeerRecord, subject: str, timeout_s: float = 10.0
    ) -> dict[str, Any]:
        """Ask a member why it scores a subject as it does. Raises TimeoutError if it is away."""
        member = next(member for member in self.members.values() if member.record is record)
        answer = member.questions.setdefault(subject, asyncio.get_running_loop().create_future())
        member.wake()
        try:
            return await asyncio.wait_for(asyncio.shield(answer), timeout_s)
        finally:
            member.questions.pop(subject, None)

    async def collect_views(self, timeout_s: float) -> None:
        """Bring the whole matrix up to date; turns alone show only the candidates."""
        viewers = [
            m for m in self.members.values() if m.record.up and m.record.trust_row is not None
        ]
        await asyncio.gather(*(self._request_view(member, timeout_s) for member in viewers))

    async def peers_known_to(self, member: Member, timeout_s: float) -> set[str]:
        """Ask a member whom it can choose from. One that is away knows nobody."""
        known = member.known = set()
        await self._request_view(member, timeout_s)
        member.known = None
        return known

    async def _request_view(self, member: Member, timeout_s: float) -> None:
        member.wants_view = True
        member.wake()
        await member.wait(lambda: not (member.wants_view and member.record.up), timeout_s)

    def mark_overdue(self) -> None:
        """Mark members that have stopped calling as down. In lock-step the launcher does it."""
        if not self._lock_step:
            now = self._clock()
            for member in self.members.values():
                if not member.external:
                    member.record.up = now < member.due_at

    def close(self) -> None:
        """Answer every held call."""
        self._closing = True
        for member in self.members.values():
            member.wake()

    def _count(self, member: Member, call: CheckIn) -> None:
        totals, record = self.totals, member.record
        member.round, member.url, member.ready = call.round, call.url, call.ready
        member.due_at = self._clock() + call.wait_s + OVERDUE_S
        record.up = record.up or not self._lock_step
        if call.ready:  # so the swarm has begun, perhaps before this observer started
            self._barrier.end(self._clock())
        if call.ids != record.ids:
            totals.identify(record, call.ids)
        swarm_round = None if self._lock_step else self._round_now(call)
        record.declare(call.round if swarm_round is None else swarm_round, call.quality)
        if not record.group.malicious:
            for turn in call.turns:
                totals.add_turn(record, turn, swarm_round)
            for name, count in call.refusals.items():
                if name in totals.refusals or len(totals.refusals) < MAX_REFUSAL_CLASSES:
                    totals.refusals[name] += count
        if call.view:
            if member.known is None:
                totals.add_view(record, call.view)
            else:
                member.known.update(subject for subject, _ in call.view.trusts)
            member.wants_view = False
        for subject, explanation in call.explanations.items():
            if answer := member.questions.pop(subject, None):
                answer.set_result(explanation)
        member.wake()

    def _round_now(self, call: CheckIn) -> int:
        """Return the round by the observer's clock, as members start at different times."""
        if self._first_turn_at is None:
            if not call.turns:
                return 0
            self._first_turn_at = self._clock()
        return int((self._clock() - self._first_turn_at) * call.metadata.deals_per_s)

    def _reclaim_record(self, group: str) -> PeerRecord | None:
        """Free the record of a member that is down: a restarted container has a new name."""
        for name, member in self.members.items():
            if member.record.group.name == group and not (member.record.up or member.external):
                return self.members.pop(name).record
        return None
