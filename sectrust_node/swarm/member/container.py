"""What runs inside a container: peers that each keep their own pace and timetable."""

import asyncio
import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from sectrust_node.adversary.behaviour import overrides
from sectrust_node.adversary.registry import make_behaviour
from sectrust_node.common.errors import InputError
from sectrust_node.peer.discovery.exchange import SAMPLE_PEERS
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.scenario.timetable import Spell
from sectrust_node.swarm.member.host import Host
from sectrust_node.swarm.member.loop import meet, play, wait_at_barrier
from sectrust_node.swarm.member.presence import say_finished, show_presence
from sectrust_node.swarm.member.settings import MemberSettings

if TYPE_CHECKING:
    from multiprocessing.process import BaseProcess

_STOP_S = 1.5  # after SIGTERM; a name lookup cannot be cancelled, and may take longer
_STOP_FORKED_S = 8.0  # for all of a container's peers; Docker allows ten seconds
_MEETING_PATIENCE_S = 30.0  # without meeting anyone new
_LONELY_PATIENCE_S = 600.0  # without meeting anyone at all: hundreds take minutes to start
_LONGEST_LINGER_S = 300.0
_SOUGHT_BY_ATTACKERS = 300  # peers; a search of all by each costs the square of the swarm's size

T = TypeVar("T")

_stopping = threading.Event()


@dataclass(frozen=True)
class PacedMember:
    settings: MemberSettings
    spells: Sequence[Spell]
    meeting_places: Sequence[str]  # HOST:PORT to listen on if free, as others join there

    def run(self) -> None:
        """Return at the end of the timetable, or on SIGTERM or SIGINT."""
        logging.basicConfig(level=logging.WARNING, format="%(message)s")
        if self.meeting_places:  # most are empty at first, and hundreds of peers would each say so
            logging.getLogger("sectrust_node.peer.discovery").setLevel(logging.ERROR)
        gc.freeze()  # the libraries' objects are never garbage, so spare the collector them
        _on_stop(lambda: None)
        with suppress(asyncio.CancelledError):
            join = self.settings.join
            if self.spells and self.spells[0].start:
                _run(self._await_swarm())
            elif self.spells:
                join = _run(wait_at_barrier(self.settings)) or join
            round: float = 0
            for spell in self.spells:
                _run(asyncio.sleep(self._seconds(spell.start - round)))
                if spell.ending == "crash":
                    self._play_in_child(spell, join)
                else:
                    _run(self._play(spell, join))
                round, join = spell.end, self.settings.join

    def _seconds(self, rounds: float) -> float:
        return rounds / self.settings.deals_per_s

    async def _await_swarm(self) -> None:
        """Wait for the swarm to begin, as a peer with no address, so that nobody learns of it."""
        async with ManagedNode(listen=None, join=self.settings.join) as node:
            await self._meet(node, SAMPLE_PEERS)

    async def _meet(self, node: ManagedNode, most: int) -> None:
        await meet(node, min(self.settings.meet, most), _LONELY_PATIENCE_S, _MEETING_PATIENCE_S)

    def _play_in_child(self, spell: Spell, join: Sequence[str]) -> None:
        """A real SIGKILL needs a process to spare, so that the container can join again."""
        child = _fork(lambda: _run(self._play(spell, join)))
        _on_stop(child.terminate)
        child.join()
        if child.exitcode != -signal.SIGKILL:
            sys.exit(child.exitcode)

    async def _play(self, spell: Spell, join: Sequence[str]) -> None:
        async with AsyncExitStack() as stack:
            host = await self._start(replace(self.settings, join=join), stack)
            _say(f"peer {host.node.id} joins at round {spell.start}, on {host.node.url}")
            if not spell.start:
                async with show_presence(host, self.settings):
                    await self._meet(host.node, SAMPLE_PEERS)
            if self.settings.metadata.malicious:  # it knows its allies by their addresses
                search = asyncio.create_task(self._meet(host.node, _SOUGHT_BY_ATTACKERS))
                stack.callback(search.cancel)
            length_s = self._seconds(spell.end - spell.start)
            with suppress(TimeoutError):
                async with asyncio.timeout(length_s):
                    await play(host, replace(self.settings, first_round=spell.start, meet=1))
            _say(f"{spell.ending} after {host.round - spell.start} transactions")
            if spell.ending == "crash":
                os.kill(os.getpid(), signal.SIGKILL)
            if spell.ending == "finish":
                await say_finished(self.settings)
                quiet_s = min(max(self._seconds(3), 2.0), 30.0)
                await _linger(host, quiet_s, min(length_s, _LONGEST_LINGER_S))

    async def _start(self, settings: MemberSettings, stack: AsyncExitStack) -> Host:
        behaviour = make_behaviour(settings.behaviour, settings.options)
        if not overrides(behaviour, "forgery"):  # nobody could join through a forger
            for place in self.meeting_places:
                with suppress(InputError):  # taken; any other mistake is raised again below
                    host = replace(settings, listen=place).make_host()
                    return await stack.enter_async_context(host)
        return await stack.enter_async_context(settings.make_host())


def run_members(members: Sequence[PacedMember]) -> int:
    """Run one member in this process, or fork one process for each. Return the exit status.

    The death of one forked member leaves the others running, and makes the status 1.
    """
    if len(members) == 1:
        members[0].run()
        return 0
    from multiprocessing.connection import wait

    import_module("sectrust_node.swarm.member.preload")  # what it builds is shared by all
    running: dict[Any, tuple[str, BaseProcess]] = {}

    def stop() -> None:
        for _, child in running.values():
            child.terminate()

    _on_stop(lambda: None, _STOP_FORKED_S)
    try:
        for member in members:
            if not _stopping.is_set():
                child = _fork(member.run)
                running[child.sentinel] = member.settings.name, child
    except OSError as error:
        stop()
        raise InputError(f"cannot fork peer {len(running) + 1}: {error.strerror}") from None
    _on_stop(stop, _STOP_FORKED_S)
    status = 0
    while running:
        for sentinel in wait(running):
            name, child = running.pop(sentinel)
            child.join()
            if code := child.exitcode:
                status = 1
                _say(
                    f"{name} died " + (f"of signal {-code}" if code < 0 else f"with status {code}")
                )
    return status


def _fork(work: Callable[[], None]) -> "BaseProcess":
    import multiprocessing  # here, as a lone peer seldom needs it

    def main() -> None:
        try:
            with suppress(asyncio.CancelledError):
                work()
        except InputError as error:
            sys.exit(f"sectrust: {error}")

    child = multiprocessing.get_context("fork").Process(target=main)
    child.start()
    return child


async def _linger(host: Host, quiet_s: float, longest_s: float) -> None:
    """Keep serving the containers that started later, or they would record failures at the end."""
    deadline, seen = time.monotonic() + longest_s, None
    while (left_s := deadline - time.monotonic()) > 0:
        served = host.node.counters.served
        before, seen = seen, served["ask"] + served["transact"]
        if seen == before:
            return
        await asyncio.sleep(min(quiet_s, left_s))


def _run(work: Coroutine[Any, Any, T]) -> T:
    """A signal cancels the work, as does one that came before it began."""

    async def cancellable() -> T:
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        assert task
        _on_stop(lambda: loop.is_closed() or loop.call_soon_threadsafe(task.cancel))
        return await work

    return asyncio.run(cancellable())


def _on_stop(stop: Callable[[], object], within_s: float = _STOP_S) -> None:
    """The handler never raises: an exception could land in the middle of building a loop."""

    def handle(*_: object) -> None:
        _stopping.set()
        for number in signal.SIGTERM, signal.SIGINT:
            signal.signal(number, signal.SIG_IGN)
        signal.signal(signal.SIGALRM, lambda *_: os._exit(0))
        signal.setitimer(signal.ITIMER_REAL, within_s)
        stop()

    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, handle)
    if _stopping.is_set():
        stop()


def _say(news: str) -> None:
    sys.stderr.write(news + "\n")  # in one piece, as forked peers share the log
    sys.stderr.flush()
