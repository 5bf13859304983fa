"""One swarm that downloads several torrents in turn, and its cases run side by side."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from sectrust_node.common.descriptors import raise_descriptor_limit
from sectrust_node.lab.bittorrent.client import Client, Defence, Result
from sectrust_node.lab.bittorrent.loopback import Host, Torrent
from sectrust_node.peer.node import Node
from sectrust_node.trust.values import Opinion, Report

HONEST_SEEDS, SEEDS_GIVEN = 6, 3  # in the swarm, and to each client for each torrent
POISON_RATES = 1.0, 1.0, 0.1, 0.1  # each poisoner's share of corrupt blocks
SEED_BYTES_PER_S = 1_500_000
GIVE_UP_S = 30.0  # five times what a clean download takes
AT_ONCE = 5  # swarms, which mostly wait; more would crowd the processor
_CLAIMED_OUTCOMES = 10
_JOIN_S = 60.0
_DESCRIPTORS_PER_CLIENT = 100  # twice what it uses, with its share of the seeds and nodes


class Size(NamedTuple):
    clients: int
    torrents: int
    pieces: int


class Case(NamedTuple):
    """Liars slander every honest seed. They praise the poisoners, or name them if `subtle`."""

    poisoners: bool
    defence: Defence
    liars: int = 0
    subtle: bool = False


@dataclass
class Run:
    """One case's downloads, and what became of the peers that the clients were given."""

    results: list[list[Result]] = field(default_factory=list)  # by torrent, then by client
    honest_given: int = 0
    honest_banned: int = 0  # by libtorrent
    honest_blocked: int = 0  # by the defence, for any part of the download
    strange_poisoners: int = 0  # given to a client that had never connected to them
    strange_refused: int = 0  # of those, blocked from the start

    def count(self, result: Result, honest: set[str], strange_poisoners: set[str]) -> None:
        self.honest_given += len(honest)
        self.honest_banned += len(honest & result.banned)
        self.honest_blocked += len(honest & result.blocked)
        self.strange_poisoners += len(strange_poisoners)
        self.strange_refused += len(strange_poisoners & result.refused)


def run_cases(cases: Sequence[Case], size: Size, seed: int) -> list[Run]:
    """Run the cases a few at a time and in random order, so that other load favours none."""

    async def run_all() -> list[Run]:
        room = asyncio.Semaphore(AT_ONCE)

        async def run(case: Case) -> Run:
            async with room:
                return await run_swarm(case, size, seed)

        order = Random(seed).sample(cases, len(cases))
        runs = dict(zip(order, await asyncio.gather(*map(run, order)), strict=True))
        return [runs[case] for case in cases]

    raise_descriptor_limit(AT_ONCE * _DESCRIPTORS_PER_CLIENT * size.clients)
    return asyncio.run(run_all())


async def run_swarm(case: Case, size: Size, seed: int) -> Run:
    """The seed fixes the files and who is given whom, the same in every case, but not timing."""
    rng = Random(seed)
    async with AsyncExitStack() as stack:
        root = Path(
            stack.enter_context(TemporaryDirectory(prefix="sectrust-", ignore_cleanup_errors=True))
        )
        honest = [Host(100 + n) for n in range(HONEST_SEEDS)]
        poisoners = [Host(200 + n, disable_hash_checks=True) for n in range(len(POISON_RATES))]
        nodes = await _start_nodes(stack, case, size.clients, _lies(case, honest, poisoners))
        clients = [Client(2 + n, case.defence, node) for n, node in enumerate(nodes)]
        run, met = Run(), {client: set[str]() for client in clients}
        for number in range(size.torrents):
            await asyncio.gather(*(client.consult() for client in clients))
            folder, torrent = root / str(number), Torrent.draw(size.pieces, rng)
            seeding = _start_seeding(torrent, folder, honest, poisoners, rng)
            given = {}
            for client in clients:
                client.add(torrent.info(), folder / client.host.address)
                other = rng.choice([each.host for each in clients if each is not client])
                peers = [*rng.sample(honest, SEEDS_GIVEN), other, rng.choice(poisoners)]
                rng.shuffle(peers)
                given[client] = [x for x in peers if case.poisoners or x not in poisoners]
            downloads = (client.download(given[client], GIVE_UP_S) for client in clients)
            run.results.append(await asyncio.gather(*downloads))
            for client, result in zip(clients, run.results[-1], strict=True):
                bad = {host.address for host in given[client] if host in poisoners}
                run.count(result, {host.address for host in given[client]} - bad, bad - met[client])
                met[client] |= bad - result.refused
                client.remove()
            for host, handle in seeding.items():
                host.session.remove_torrent(handle)
    return run


def _start_seeding(
    torrent: Torrent, folder: Path, honest: list[Host], poisoners: list[Host], rng: Random
) -> dict[Host, Any]:
    info, copies = torrent.info(), dict.fromkeys(honest, torrent.write(folder / "intact", rng))
    for host, rate in zip(poisoners, POISON_RATES, strict=True):
        copies[host] = torrent.write(folder / host.address, rng, rate)
    handles = {host: host.add(info, copy, seeding=True) for host, copy in copies.items()}
    for handle in handles.values():
        handle.set_upload_limit(SEED_BYTES_PER_S)
    return handles


def _lies(case: Case, honest: list[Host], poisoners: list[Host]) -> dict[str, Opinion]:
    bad, good = Opinion(0.0, 0.0, _CLAIMED_OUTCOMES), Opinion(1.0, 1.0, _CLAIMED_OUTCOMES)
    slander = {host.address: bad for host in honest}
    return slander | {host.address: bad if case.subtle else good for host in poisoners}


async def _start_nodes(
    stack: AsyncExitStack, case: Case, count: int, lies: dict[str, Opinion]
) -> list[Node]:
    """Return the honest clients' nodes, which are on the network only if they share reports."""
    if case.defence != "shared":
        return [Node(model="hardened") for _ in range(count)]

    def lie(asker: str, report: Report) -> Report:
        return Report(report.issuer, lies)

    nodes: list[Node] = []
    for reporter in [None] * count + [lie] * case.liars:
        join = [node.url for node in nodes if node.url]
        node = Node(model="hardened", join=join, reporter=reporter)
        nodes.append(await stack.enter_async_context(node))
    async with asyncio.timeout(_JOIN_S):
        await asyncio.gather(*(node.wait_for_peers(len(nodes) - 1) for node in nodes))
    return nodes[:count]
