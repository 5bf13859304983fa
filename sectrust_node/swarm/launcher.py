"""Runs a scenario as one process per peer, on loopback.

The peers talk only to each other, over HTTP. The launcher decides just when each takes its turn:
a few at a time, round by round, so that a swarm of any size runs at the pace that the machine can
carry, and time-outs measure the peers rather than the queue for a core. A peer that is the user's
own program takes no turns: it only serves.
"""

import asyncio
import logging
import multiprocessing
import os
import secrets
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from random import Random
from typing import Self

from sectrust_node.common.descriptors import raise_descriptor_limit
from sectrust_node.common.errors import InputError, printable
from sectrust_node.common.machine import core_count
from sectrust_node.scenario.schema import Group, Scenario
from sectrust_node.scenario.timetable import QUORUM
from sectrust_node.swarm.member import process, supervisor
from sectrust_node.swarm.member.program import JOIN_VARIABLE, Program
from sectrust_node.swarm.member.settings import MemberSettings
from sectrust_node.swarm.member.supervisor import Failure, describe_exit
from sectrust_node.swarm.needs import check_live, launcher_descriptors
from sectrust_node.swarm.observer.observer import Member, Observer

log = logging.getLogger(__name__)

MAX_PROCESSES = 2_000
_TURNS_AT_ONCE = 4 * core_count()
_STARTS_AT_ONCE = _TURNS_AT_ONCE  # more would leave the join address no core to answer on
_TURN_LEASE_S = 1.0  # a slower turn is waiting for a staller, not for a core
_PATIENCE_S = 120.0  # for a process to start, or to finish a round
_STOP_S = 5.0  # from SIGTERM to SIGKILL
_JOIN_WAIT_S, _JOIN_POLL_S = 10.0, 0.1  # for a program to greet its join address, after its id
_GROUP_SETTINGS = {"behaviour", "options", "model", "params", "policy"}
_PRELOAD = "sectrust_node.swarm.member.preload"  # by name, as importing it freezes the heap


@dataclass
class Slot:
    group: Group
    settings: MemberSettings
    member: Member
    program: Program | None = None  # the user's own, in place of a built-in peer
    process: BaseProcess | None = None  # the peer, or else the supervisor of its program
    last_process: BaseProcess | None = None  # which may still be ending
    started_at: float = 0.0
    news: Connection | None = None  # from the supervisor


class Launcher:
    """An async context manager; leaving it ends every process. `folder` is the scenario file's."""

    def __init__(
        self,
        scenario: Scenario,
        observer: Observer,
        url: str,
        swarm_secret: str,
        folder: Path = Path(),
    ) -> None:
        check_live(scenario)
        if scenario.peers > MAX_PROCESSES:
            raise InputError(
                f"{scenario.peers:,} processes are more than the limit of {MAX_PROCESSES:,}; "
                "use `sectrust simulate` or `sectrust deploy`"
            )
        self.scenario, self.observer = scenario, observer
        self.round = 0
        self.failures: list[tuple[Slot, Failure]] = []  # peers that ended unbidden
        self.slots: list[Slot] = []
        self._rng, self._timetable = Random(scenario.seed), scenario.timetable
        cabal = secrets.token_hex(16)
        self._stopping: dict[BaseProcess, float] = {}  # with the seconds that each may take
        # Forking from a parent that has only imported the libraries saves half a second and
        # most of the memory of each peer, and that parent has never seen the scenario.
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload([process.__name__, _PRELOAD])
        observer.zones = scenario.zones
        for group in scenario.groups:
            conditions = scenario.conditions(group)
            program = Program.find(group, folder) if group.external and group.size else None
            for number in range(1, group.size + 1):
                settings = MemberSettings(
                    name=f"{group.name}-{number}",
                    group=group.name,
                    **group.model_dump(include=_GROUP_SETTINGS),
                    **scenario.workload.model_dump(exclude={"rounds"}),
                    conditions=conditions,
                    observer_url=url,
                    swarm_secret=swarm_secret,
                    cabal=cabal if group.malicious else None,
                    lock_step=True,
                )
                if program:
                    member = observer.enrol_external(settings.name, group.name, group.malicious)
                else:
                    member = observer.enrol(settings.metadata)
                member.record.up = False
                self.slots.append(Slot(group, settings, member, program))

    async def __aenter__(self) -> Self:
        raise_descriptor_limit(launcher_descriptors(self.scenario))
        return self

    async def __aexit__(self, *_: object) -> None:
        for slot in self.slots:
            self.stop(slot)
        stopped_at = time.monotonic()
        for child, wait_s in self._stopping.items():  # blocking, so no Ctrl-C can cut it short
            child.join(max(0.0, stopped_at + wait_s - time.monotonic()))
            child.kill()
            child.join()

    async def begin(self, on_start: Callable[[int], None] = lambda _: None) -> None:
        """Start the peers that are there from the first round. Raises InputError."""
        present = [s for s in self.slots if self._timetable.starts_present(s.group.name)]
        await self.start(present, on_start)

    async def run(self, on_round: Callable[[int], None] = lambda _: None) -> None:
        """Play every round, after `begin`."""
        while self.round < self.scenario.workload.rounds:
            await self._apply_events()
            await self.play_round()
            on_round(self.round)
        await asyncio.gather(*map(self._caught_up, self._players()))
        await self.observer.collect_views(_PATIENCE_S)
        self.observer.finished = True

    async def start(
        self, slots: list[Slot], on_start: Callable[[int], None] = lambda _: None
    ) -> None:
        """Start these peers, and wait until they have joined. `on_start` gets a running count."""
        slots = sorted(slots, key=lambda slot: (slot.group.external, slot.group.malicious))
        self._stopping = {child: s for child, s in self._stopping.items() if child.is_alive()}
        for number in range(len(slots) + _STARTS_AT_ONCE):
            if (oldest := number - _STARTS_AT_ONCE) >= 0:
                await self._started(slots[oldest], lambda member: member.ready)
                on_start(oldest + 1)
            if number < len(slots):
                await self._spawn(slots[number])
        await self._await_greetings([slot for slot in slots if slot.program])
        join_peer = self._join_peer()
        for slot in self._players():
            if slot is not join_peer:  # which has been greeted by everybody
                slot.member.starts += 1

    def stop(self, slot: Slot, *, crash: bool = False) -> None:
        if child := self._release(slot):
            if not crash:
                child.terminate()
            elif not slot.program:
                child.kill()
            elif child.pid and child.is_alive():
                os.kill(child.pid, supervisor.CRASH)
            # A supervisor keeps its own time, and killing it would spare its program's children.
            self._stopping[child] = _PATIENCE_S if slot.program else _STOP_S

    async def play_round(self) -> None:
        self.round += 1
        ends_at = time.monotonic() + 1 / self.scenario.workload.deals_per_s
        queue = self._players()
        self._rng.shuffle(queue)

        async def grant_turns() -> None:
            while queue:
                slot = queue.pop()
                lagging = slot.member.round < self.round - 1
                slot.member.rounds = self.round
                slot.member.wake()
                if not lagging:
                    await self._played(slot, _TURN_LEASE_S)

        await asyncio.gather(*(grant_turns() for _ in range(_TURNS_AT_ONCE)))
        # Stragglers catch up later, but the rounds must not run away from most of the swarm.
        players = sorted(self._players(), key=lambda slot: -slot.member.round)
        for slot in players[: int(len(players) * QUORUM)]:
            await self._played(slot, _PATIENCE_S)
        await asyncio.sleep(ends_at - time.monotonic())

    async def _apply_events(self) -> None:
        for group, action in self._timetable.changes_at(self.round):
            slots = [slot for slot in self.slots if slot.group.name == group]
            if action == "join":
                await self.start(slots)
            else:
                for slot in slots:
                    self.stop(slot, crash=action == "crash")

    async def _spawn(self, slot: Slot) -> None:
        member = slot.member
        while slot.program and slot.last_process and slot.last_process.is_alive():
            await asyncio.sleep(_JOIN_POLL_S)  # it may hold a port or a lock that the new one needs
        join_peer = self._join_peer()
        join = [join_peer.member.url] if join_peer and join_peer.member.url else []
        member.url, member.ready, member.record.up = None, False, True
        member.round = member.rounds = self.round
        if slot.program:
            child = self._start_supervisor(slot, join)
        else:
            seed = self._rng.getrandbits(63)
            settings = replace(slot.settings, join=join, first_round=self.round, seed=seed)
            child = self._context.Process(target=process.main, args=(settings,))
            child.start()
        slot.process = slot.last_process = child
        slot.started_at = time.monotonic()
        asyncio.get_running_loop().add_reader(child.sentinel, self._on_death, slot)
        if not join:  # so the others will join through this one
            await self._started(slot, lambda member: member.url)
        await asyncio.sleep(0)

    def _start_supervisor(self, slot: Slot, join: list[str]) -> BaseProcess:
        if not join:
            raise InputError(
                f"group {slot.group.name!r} has nobody to join after {self.round} rounds; "
                "a group of built-in peers must be there first"
            )
        slot.news, sender = self._context.Pipe(duplex=False)
        arguments = slot.program, join[0], sender
        child = self._context.Process(target=supervisor.main, args=arguments)
        with sender:
            child.start()
        asyncio.get_running_loop().add_reader(slot.news, self._read_news, slot)
        return child

    def _read_news(self, slot: Slot) -> None:
        while slot.news and slot.news.poll():
            try:
                news = slot.news.recv()
            except (EOFError, OSError):
                news = Failure("lost the process that supervised it")
            if isinstance(news, Failure):
                self._fail(slot, news)
            else:
                self._identify(slot, news)

    def _identify(self, slot: Slot, peer: str) -> None:
        totals, member = self.observer.totals, slot.member
        owner = totals.by_id.get(peer, member.record)
        if owner is not member.record and owner.up and owner.ids == (peer,):
            problem = f"printed the same id as {owner.name}; each copy needs a key of its own"
            self._fail(slot, Failure(problem))
        else:
            totals.identify(member.record, (peer,))
            member.ready = True
            member.wake()

    async def _await_greetings(self, slots: list[Slot]) -> None:
        """Wait until the join address knows these programs, since the others learn from it."""
        deadline = time.monotonic() + _JOIN_WAIT_S
        while slots and (join_peer := self._join_peer()) and time.monotonic() < deadline:
            await asyncio.sleep(_JOIN_POLL_S)
            known = await self.observer.peers_known_to(join_peer.member, _JOIN_WAIT_S)
            slots = [s for s in slots if s.process and known.isdisjoint(s.member.record.ids)]
        for group, count in Counter(slot.group.name for slot in slots).items():
            log.warning(
                "%s: %d of its peers printed an id, but no peer with that id greeted %s in %g s. "
                "The run goes on; nobody can choose them until they do.",
                *(printable(group), count, JOIN_VARIABLE, _JOIN_WAIT_S),
            )

    def _release(self, slot: Slot) -> BaseProcess | None:
        loop = asyncio.get_running_loop()
        if slot.news:
            loop.remove_reader(slot.news)
            slot.news.close()
        child, slot.process, slot.news = slot.process, None, None
        if child:
            loop.remove_reader(child.sentinel)
            slot.member.record.up = False
            slot.member.wake()
        return child

    def _on_death(self, slot: Slot) -> None:
        self._read_news(slot)
        if slot.process:
            self._fail(slot, Failure(describe_exit(slot.process.exitcode or 0)))

    def _fail(self, slot: Slot, failure: Failure) -> None:
        self.stop(slot)
        self.failures.append((slot, failure))

    def _players(self) -> list[Slot]:
        """Return the running peers that take turns."""
        return [slot for slot in self.slots if slot.process and not slot.program]

    def _join_peer(self) -> Slot | None:
        """Return the peer that newcomers greet: the oldest, honest if any is.

        One is enough, as it is known to be running, and each more costs every newcomer two hellos.
        """
        listening = (slot for slot in self._players() if slot.member.url)
        return min(
            listening, key=lambda slot: (slot.group.malicious, slot.started_at), default=None
        )

    async def _played(self, slot: Slot, timeout_s: float) -> None:
        member = slot.member
        await member.wait(lambda: member.round >= self.round or not slot.process, timeout_s)

    async def _caught_up(self, slot: Slot) -> None:
        """Wait for a straggler for as long as it keeps finishing rounds."""
        played = -1
        while played < (played := slot.member.round) < self.round:
            await self._played(slot, _PATIENCE_S)

    async def _started(self, slot: Slot, condition: Callable[[Member], object]) -> None:
        """Raises InputError, except for a program that joins late: the rounds so far count."""
        await slot.member.wait(lambda: condition(slot.member) or not slot.process, _PATIENCE_S)
        if not (condition(slot.member) or (slot.program and self.round)):
            raise InputError(f"peer {slot.settings.name} did not start")
