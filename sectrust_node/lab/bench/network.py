"""Benchmarks on real sockets."""

import asyncio
import multiprocessing
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from random import Random
from statistics import median

import aiohttp

from sectrust_node.adversary.behaviour import Behaviour, Honest
from sectrust_node.adversary.protocol_attacks import Staller
from sectrust_node.lab.bench.baselines import bare_server, post, signed, verify
from sectrust_node.lab.bench.measure import Effort, Measure, alternate
from sectrust_node.peer import workload
from sectrust_node.peer.node import Node
from sectrust_node.swarm.member.host import Host
from sectrust_node.wire.identity import Identity
from sectrust_node.wire.validation import sign_request

_UNTHROTTLED = {"requests_per_s": 1e9, "strangers_per_s": 1e9}
_CONNECTIONS = 8
_TRANSACTION_TARGET = 0.8  # 0.4 of the first release, which takes twice the baseline


async def replies(effort: Effort) -> list[Measure]:
    """The server has a process of its own, and the figure is per second of its CPU."""
    count = effort.scaled(100)
    async with AsyncExitStack() as stack:
        session = await stack.enter_async_context(aiohttp.ClientSession())

        async def trial(server: Connection, url: str, request: bytes) -> float:
            async def one_connection() -> None:
                for _ in range(count):
                    await post(session, url, request)

            before_s = _cpu_s(server)
            await asyncio.gather(*(one_connection() for _ in range(_CONNECTIONS)))
            return count * _CONNECTIONS / (_cpu_s(server) - before_s)

        peer = await stack.enter_async_context(_server_process(effort.model, None))
        url, peer_id = peer.recv()
        url, request = f"{url}/sectrust/v1/ask", _ask(peer_id)
        reply_bytes = len(await post(session, url, request))
        bare = await stack.enter_async_context(_server_process(effort.model, reply_bytes))
        product, baseline = await alternate(
            partial(trial, peer, url, request),
            partial(trial, bare, bare.recv(), signed(len(request))),
            effort,
        )
    name = "signed replies of 100 opinions"
    return [Measure(name, "a second", product, baseline, 0.7, more_is_better=True)]


async def transaction(effort: Effort) -> list[Measure]:
    """Both ends of a transaction and of its reports, among 100 peers with 50 partners each.

    The baseline is nine bare exchanges: eight asks and the transaction, as in the first release.
    """
    rng, count = Random(1), effort.scaled(40)
    async with AsyncExitStack() as stack:
        me, *others = await _swarm(stack, [Honest() for _ in range(100)], effort)
        for host in me, *others:
            for partner in rng.sample(others, 50):
                host.node.engine.record(partner.node.id, 1.0)
        for host in others:
            await me.node.ask(host.node.id)

        async def whole() -> None:
            await me.node.transact(workload.make_request(rng), judge=workload.check)

        session = await stack.enter_async_context(aiohttp.ClientSession())
        request = _ask(others[0].node.id)
        report = await post(session, f"{others[0].node.url}/sectrust/v1/ask", request)
        recommenders = [await stack.enter_async_context(bare_server(len(report))) for _ in others]
        provider = await stack.enter_async_context(bare_server(workload.BLOCK_BYTES + 200))

        async def exchange(url: str) -> None:
            verify(await post(session, url, signed(len(request))))

        async def bare() -> None:
            await asyncio.gather(*map(exchange, rng.sample(recommenders, 8)))
            await exchange(provider)

        async def cpu_ms(is_product: bool) -> float:
            before_s = time.process_time()
            for _ in range(count):
                await (whole() if is_product else bare())
            return (time.process_time() - before_s) / count * 1000

        product, baseline = await alternate(partial(cpu_ms, True), partial(cpu_ms, False), effort)
    return [Measure("CPU for a whole transaction", "ms", product, baseline, _TRANSACTION_TARGET)]


async def stallers(effort: Effort) -> list[Measure]:
    """Among 30 peers, of whom 6 never answer, after each has let the asker down.

    Each decision asks eight, since under "auto" it would wait for nobody.
    """
    async with AsyncExitStack() as stack:
        healthy, *_ = await _swarm(stack, [Honest() for _ in range(31)], effort, ask=8)
        cast = [*(Honest() for _ in range(25)), *(Staller() for _ in range(6))]
        troubled, *others = await _swarm(stack, cast, effort, ask=8)
        await asyncio.gather(*(troubled.node.ask(host.node.id) for host in others))

        async def latency_ms(host: Host) -> float:
            turns = [await host.take_turn() for _ in range(effort.scaled(20))]
            return median(turn.latency_s for turn in turns) * 1000

        product, baseline = await alternate(
            partial(latency_ms, troubled), partial(latency_ms, healthy), effort
        )
    return [Measure("median decision, a fifth stalling against none", "ms", product, baseline, 2.0)]


async def _swarm(
    stack: AsyncExitStack, cast: list[Behaviour], effort: Effort, **more: object
) -> list[Host]:
    """Only the first knows the others. Their gossip, once it calls them, is measured too."""
    options = {"model": effort.model, "limits": _UNTHROTTLED | {"exchange_interval_s": 86_400}}
    hosts = [await stack.enter_async_context(Host(each, options | more)) for each in cast]
    for host in hosts[1:]:
        hosts[0].node.meet(host.node)
    return hosts


def _ask(peer: str) -> bytes:
    """A request as a peer sends it: naming five candidates."""
    subjects = [Identity.generate().id for _ in range(5)]
    return sign_request(Identity.generate(), "ask", peer, subjects=subjects)


def _cpu_s(server: Connection) -> float:
    server.send(None)
    return float(server.recv())


@asynccontextmanager
async def _server_process(model: str, bare_reply_bytes: int | None) -> AsyncIterator[Connection]:
    context = multiprocessing.get_context("spawn")
    mine, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, model, bare_reply_bytes))
    process.start()
    theirs.close()
    try:
        yield mine
    finally:
        mine.close()
        process.join()


def _serve(parent: Connection, model: str, bare_reply_bytes: int | None) -> None:
    async def serve() -> None:
        async with AsyncExitStack() as stack:
            if bare_reply_bytes:
                parent.send(await stack.enter_async_context(bare_server(bare_reply_bytes)))
            else:
                node = await stack.enter_async_context(Node(model=model, limits=_UNTHROTTLED))
                for _ in range(100):
                    node.engine.record(Identity.generate().id, 1.0)
                parent.send((node.url, node.id))
            while True:
                await asyncio.to_thread(parent.recv)
                parent.send(time.process_time())

    with suppress(EOFError, KeyboardInterrupt):  # the parent has finished, or died
        asyncio.run(serve())
