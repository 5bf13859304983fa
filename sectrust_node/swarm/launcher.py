"""Runs a scenario as one process per peer, on loopback.

The peers talk only to each other, over HTTP. The launcher decides just when each takes its turn:
a few at a time, round by round, so that a swarm of any size runs at the pace that the machine can
carry, and time-outs measure the peers rather than the queue for a core.
"""

import asyncio
import multiprocessing
import os
import resource
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from multiprocessing.process import BaseProcess
from random import Random
from typing import Self

from sectrust_node.common.errors import InputError
from sectrust_node.scenario.schema import Group, Scenario
from sectrust_node.swarm.member import process
from sectrust_node.swarm.member.settings import MemberSettings
from sectrust_node.swarm.observer.observer import Member, Observer

MAX_PROCESSES = 2_000
_JOIN_ADDRESSES = 3
_TURNS_AT_ONCE = 4 * (os.cpu_count() or 1)
_STARTS_AT_ONCE = _TURNS_AT_ONCE  # more would leave the join addresses no core to answer on
_TURN_LEASE_S = 1.0  # a slower turn is waiting for a staller, not for a core
_PATIENCE_S = 120.0  # for a process to start, or to finish its last rounds
_QUORUM = 0.75
_STOP_S = 5.0
_PRELOAD = "sectrust_node.swarm.member.preload"  # by name, as importing it freezes the heap


@dataclass
class Slot:
    group: Group
    settings: MemberSettings
    member: Member
    process: BaseProcess | None = None


class Launcher:
    """An async context manager; leaving it ends every process."""

    def __init__(self, scenario: Scenario, observer: Observer, url: str, swarm_secret: str) -> None:
        if scenario.workload.ask == "all":
            raise InputError("a live peer asks at most 64 others; `sectrust simulate` can ask all")
        if scenario.peers > MAX_PROCESSES:
            raise InputError(
                f"{scenario.peers:,} processes are more than the limit of {MAX_PROCESSES:,}; "
                "use `sectrust simulate` or `sectrust deploy`"
            )
        self.scenario, self.observer = scenario, observer
        self.round = 0
        self.failures: list[str] = []  # peers that died unbidden
        self.slots: list[Slot] = []
        self._rng, self._timetable = Random(scenario.seed), scenario.timetable
        cabal = secrets.token_hex(16)
        self._stopping: list[BaseProcess] = []
        self._join_urls: list[str] = []
        # Forking from a parent that has only imported the libraries saves half a second and
        # most of the memory of each peer, and that parent has never seen the scenario.
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(["sectrust_node.cli", process.__name__, _PRELOAD])
        for group in scenario.groups:
            for number in range(1, group.size + 1):
                settings = MemberSettings(
                    name=f"{group.name}-{number}",
                    group=group.name,
                    **group.model_dump(exclude={"name", "size"}),
                    **scenario.workload.model_dump(exclude={"rounds"}),
                    observer_url=url,
                    swarm_secret=swarm_secret,
                    cabal=cabal if group.malicious else None,
                    lock_step=True,
                )
                member = observer.enrol(settings.metadata)
                member.record.up = False
                self.slots.append(Slot(group, settings, member))

    async def __aenter__(self) -> Self:
        _raise_descriptor_limit(4 * self.scenario.peers + 256)
        return self

    async def __aexit__(self, *_: object) -> None:
        for slot in self.slots:
            self.stop(slot)
        deadline = time.monotonic() + _STOP_S
        for child in self._stopping:  # blocking, so that a second Ctrl-C cannot cut it short
            child.join(max(0.0, deadline - time.monotonic()))
            child.kill()
            child.join()

    async def run(self, on_round: Callable[[int], None] = lambda _: None) -> None:
        await self.start([s for s in self.slots if self._timetable.starts_present(s.group.name)])
        while self.round < self.scenario.workload.rounds:
            await self._apply_events()
            await self.play_round()
            on_round(self.round)
        await asyncio.gather(*(self._played(slot, _PATIENCE_S) for slot in self._running()))
        await self.observer.collect_views(_PATIENCE_S)
        self.observer.finished = True

    async def start(self, slots: list[Slot]) -> None:
        """Start these peers, and wait until they have joined."""
        slots = sorted(slots, key=lambda slot: slot.group.malicious)  # for working join addresses
        self._stopping = [child for child in self._stopping if child.is_alive()]
        for number, slot in enumerate(slots):
            if number >= _STARTS_AT_ONCE:
                await self._checked_in(slots[number - _STARTS_AT_ONCE], lambda member: member.ready)
            self._spawn(slot)
            if len(self._running()) <= _JOIN_ADDRESSES:
                await self._checked_in(slot, lambda member: member.url)
            await asyncio.sleep(0)
        for slot in slots:
            await self._checked_in(slot, lambda member: member.ready)
        for slot in self._running():
            if slot.member.url not in self._join_urls:  # those have been greeted by everybody
                slot.member.starts += 1

    def stop(self, slot: Slot, *, crash: bool = False) -> None:
        if child := self._release(slot):
            (child.kill if crash else child.terminate)()
            self._stopping.append(child)

    async def play_round(self) -> None:
        self.round += 1
        ends_at = time.monotonic() + 1 / self.scenario.workload.deals_per_s
        queue = self._running()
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
        running = sorted(self._running(), key=lambda slot: -slot.member.round)
        for slot in running[: int(len(running) * _QUORUM)]:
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

    def _spawn(self, slot: Slot) -> None:
        running = sorted(self._running(), key=lambda other: other.group.malicious)
        urls = [other.member.url for other in running if other.member.url][:_JOIN_ADDRESSES]
        self._join_urls = urls
        member, seed = slot.member, self._rng.getrandbits(63)
        settings = replace(slot.settings, join=urls, first_round=self.round, seed=seed)
        member.url, member.ready, member.record.up = None, False, True
        member.round = member.rounds = self.round
        child = slot.process = self._context.Process(target=process.main, args=(settings,))
        child.start()
        asyncio.get_running_loop().add_reader(child.sentinel, self._on_death, slot)

    def _release(self, slot: Slot) -> BaseProcess | None:
        child, slot.process = slot.process, None
        if child:
            asyncio.get_running_loop().remove_reader(child.sentinel)
            slot.member.record.up = False
            slot.member.wake()
        return child

    def _on_death(self, slot: Slot) -> None:
        self._release(slot)
        self.failures.append(slot.settings.name)

    def _running(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.process]

    async def _played(self, slot: Slot, timeout_s: float) -> None:
        member = slot.member
        await member.wait(lambda: member.round >= self.round or not slot.process, timeout_s)

    async def _checked_in(self, slot: Slot, condition: Callable[[Member], object]) -> None:
        await slot.member.wait(lambda: condition(slot.member) or not slot.process, _PATIENCE_S)
        if not condition(slot.member):
            raise InputError(f"peer {slot.settings.name} did not start")


def _raise_descriptor_limit(needed: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise InputError(f"this swarm needs {needed} descriptors, but `ulimit -Hn` is {hard}")
    if soft != resource.RLIM_INFINITY and soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
