"""A machine, and the application that embeds a real Node on it."""

import asyncio
import time
from collections import Counter
from contextlib import suppress
from itertools import count
from random import Random

import sectrust_node.peer.storage.saver  # noqa: F401 (imported late, it would keep the swapped clock)
from sectrust_node import DealError, TrustEngine
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.peer.storage.keys import saved_identity
from tests.faults.disk import Disk
from tests.faults.network import Host
from tests.faults.process import Process

PORT = 7700

# Small enough that a long run fills the tables.
LIMITS = {"max_peers": 16, "max_served": 32, "max_idle": 8}
PARAMS = {"max_partners": 24, "max_reports": 16}

SERVICE_S = 0.05, 0.15  # the least and the most that a handler takes
BURST = 3  # the most requests that an application starts at once
NAMED_SHARE = 0.5  # of requests, for which the application names two candidates
HEDGED_SHARE = 0.2


def outcomes(node):
    return Counter({x: one.count for x, one in node.ledger.partners.items()} if node else {})


class Machine(Host):
    """`role` is "honest", "cheat" for one that serves junk, or "hidden" for one behind NAT."""

    def __init__(self, swarm, name, role):
        self.swarm, self.role = swarm, role
        self._rng = Random(f"{swarm.seed} {name}")
        super().__init__(name, latency_s=self._rng.uniform(0.002, 0.02))
        self._folders = (swarm.folder / f"{name}-{number}" for number in count())
        self.disk = Disk(next(self._folders))
        self.join = []
        self.process = self.node = self._main = None
        self._rushed = asyncio.Event()
        self.patience_s = None  # after which the application cancels a call
        self._explained = Counter()  # outcomes that are not new zeros for silence, by id
        self._earlier_zeros = Counter()  # that a process gave before it ended
        self.chosen_at = {}  # when each machine last served it as a choice, and not a fallback

    def __repr__(self):
        return self.name

    @property
    def url(self):
        return f"http://{self.address}:{PORT}"

    def start(self, skew_s=0.0, on_load=None):
        """`on_load` is called with the machine and its node, before it starts."""
        swarm, rng = self.swarm, Random(self._rng.random())
        self.process = Process(swarm.network, self, self.disk, rng, skew_s, swarm.trace.error)
        self._main = self.process.create_task(self._run(self.process, on_load))

    def stop(self):
        """Yield until the node has stopped in good order."""
        self._earlier_zeros, self.node = self.zeros(), None
        self._main.cancel()
        while not self._main.done():
            yield 0.1
        self.process.end()

    def kill(self, power_cut=False):
        """The process keeps the old folder, so that nothing it writes as it unwinds is found."""
        self._earlier_zeros, self.node, disk = self.zeros(), None, self.disk
        self.disk = Disk(next(self._folders), disk.synced if power_cut else disk.files())
        self.process.end(silently=power_cut)
        self._main.cancel()
        self._main.add_done_callback(lambda _: disk.discard())

    def wipe(self, keep=()):
        files, self._earlier_zeros = self.disk.files(), Counter()
        self.disk.discard()
        self.disk = Disk(next(self._folders), {name: files[name] for name in keep})

    def zeros(self):
        """Count the outcomes held that no judge gave, since `reset_zeros`. They are for silence."""
        return self._earlier_zeros + (outcomes(self.node) - self._explained)

    def reset_zeros(self):
        self._explained, self._earlier_zeros = outcomes(self.node), Counter()

    # The application

    async def _run(self, process, on_load):
        try:
            node = self._make_node(process)
            self._explained = outcomes(node)
            if on_load:
                on_load(self, node)
            async with node, asyncio.TaskGroup() as calls:
                self.node = node
                while self.role != "cheat":
                    await self._wait_for_work(process.rng)
                    for _ in range(process.rng.randint(1, BURST)):
                        calls.create_task(self._call(node, process.rng))
                await asyncio.Event().wait()
        except Exception as error:
            process.call_exception_handler({"message": f"{self} failed", "exception": error})

    def _make_node(self, process):
        identity = saved_identity(process.disk.path)
        seed = process.rng.getrandbits(32)
        self.swarm.owners[identity.id] = self

        async def serve(asker, request):
            await asyncio.sleep(process.rng.uniform(*SERVICE_S))
            return identity.id.encode() + (b"junk" if self.role == "cheat" else request)

        return ManagedNode(
            state=process.disk.path,
            engine=TrustEngine(identity.id, self.swarm.model, PARAMS, time.monotonic, seed),
            listen=None if self.role == "hidden" else f"0.0.0.0:{PORT}",
            join=self.join,
            handler=serve,
            judge=self._judge,
            limits=LIMITS,
            seed=seed,
        )

    def _judge(self, request, reply):
        provider, answer = reply[: -len(request)], reply[-len(request) :]
        self._explained[provider.decode()] += 1
        return float(answer == request)

    def rush(self):
        """End the application's pause between calls."""
        self.process.call_soon(self._rushed.set)

    async def _wait_for_work(self, rng):
        self._rushed = asyncio.Event()
        with suppress(TimeoutError):
            async with asyncio.timeout(rng.expovariate(1 / self.swarm.pause_s)):
                await self._rushed.wait()

    async def _call(self, node, rng):
        swarm, named, hedge = self.swarm, None, rng.random() < HEDGED_SHARE
        if rng.random() < NAMED_SHARE:
            others = [x.node.id for x in swarm.providers if x is not self and x.node]
            named = rng.sample(others, min(2, len(others)))
        try:
            async with asyncio.timeout(self.patience_s and rng.uniform(0, self.patience_s)):
                deal = await node.transact(
                    b"ping",
                    candidates=named,
                    attempts=rng.randint(1, 3),
                    hedge=hedge,
                )
        except (DealError, TimeoutError) as error:
            result = getattr(error, "reason", "cancelled")
        else:
            provider = swarm.owners[deal.provider]
            result = f"served by {provider}"
            if not hedge and all(swarm.owners[peer].role == "honest" for peer in named or ()):
                self.chosen_at[provider] = swarm.clock.now
        swarm.calls += 1
        swarm.trace.event(f"{self} calls: {result}")
