"""Measures what a decision costs on the wire, and how long it takes over slow links.

    python -m tests.peer.client.traffic swarm|one|delay

docs/results/recommendations.md has the results. All peers run in this process, on loopback.
"""

import asyncio
import socket
import sys
import time
from collections import Counter
from contextvars import ContextVar
from random import Random
from statistics import median, quantiles

from sectrust_node.peer import workload
from sectrust_node.trust.turn import REPORT_OPINIONS
from tests.peer.rig import Rig, counters, introduce
from tests.support import runtime_of

SEED = 1001
PEERS = 200
DELAY_S = 0.1  # each way

owner = ContextVar("owner", default="others")  # tasks and sockets' callbacks inherit it
sent, received = Counter(), Counter()  # bytes of TCP payload, by owner


def count_bytes():
    send, recv = socket.socket.send, socket.socket.recv

    def counting_send(sock, data):
        sent[owner.get()] += (size := send(sock, data))
        return size

    def counting_recv(sock, most):
        received[owner.get()] += len(data := recv(sock, most))
        return data

    socket.socket.send, socket.socket.recv = counting_send, counting_recv


async def trader(rig, rng, ask="auto", **options):
    seed = rng.getrandbits(32)
    return await rig.node(
        handler=workload.serve, judge=workload.check, ask=ask, seed=seed, **options
    )


def fill(node, others, rng):
    """Give the node every address, and a full report."""
    introduce(node, *others)
    for partner in rng.sample(others, min(len(others), REPORT_OPINIONS)):
        node.engine.record(partner.id, 1)


async def swarm_of(rig, rng, size):
    nodes = [await trader(rig, rng) for _ in range(size)]
    for node in nodes:
        fill(node, [other for other in nodes if other is not node], rng)
    await asyncio.sleep(20)  # for the hellos of joining to die down
    return nodes


async def trade(node, rng, per_s, count):
    """Each decision is among five random candidates, so that most reports are heard afresh."""
    due_at = time.monotonic() + rng.random() / per_s
    async with asyncio.TaskGroup() as running:
        for number in range(count):
            await asyncio.sleep(due_at + number / per_s - time.monotonic())
            request = workload.make_request(rng)
            running.create_task(node.transact(request, candidates=node.candidates()))


def requests_of(nodes):
    return sum((counters(node).sent for node in nodes), Counter())


def show(title, decisions, requests, size):
    kinds = ", ".join(f"{kind} {count / decisions:.2f}" for kind, count in sorted(requests.items()))
    each = (
        f"{requests.total() / decisions:.2f} requests ({kinds}), {size / decisions / 1000:.1f} KB"
    )
    print(f"{title}: {each}", flush=True)


async def swarm(rig, rng):
    """All peers trade, at the pace of the Compose file. Every byte of the swarm counts."""
    nodes, per_s, count = await swarm_of(rig, rng, PEERS), 0.12, 8
    for title in "first decisions", "later decisions":
        requests, size, began_at = requests_of(nodes), sent.total(), time.monotonic()
        await asyncio.gather(*(trade(node, rng, per_s, count) for node in nodes))
        took_s = time.monotonic() - began_at  # 67 s if the machine keeps up; hellos follow it
        show(
            f"{title}, in {took_s:.0f} s",
            PEERS * count,
            requests_of(nodes) - requests,
            sent.total() - size,
        )


async def one(rig, rng):
    """A new peer trades among idle ones. All that it sends and receives counts, to the end."""
    others = await swarm_of(rig, rng, PEERS - 1)
    for ask, per_s, count in (
        ("auto", 1, 40),
        ("auto", 10, 200),
        ("auto", 100, 2000),
        (0, 100, 500),
        (8, 10, 50),
    ):
        owner.set(name := f"ask={ask}, {per_s} a second")
        fill(me := await trader(rig, rng, ask), others, rng)
        await trade(me, rng, per_s, count)
        await asyncio.sleep(3)
        show(name, count, requests_of([me]), sent[name] + received[name])


async def slow_link(rig, port_of):
    """Return a relay's URL. It delays every byte, and a new connection by its handshake."""

    async def pump(reader, writer):
        while data := await reader.read(2**16):
            asyncio.get_running_loop().call_later(DELAY_S, writer.write, data)
        asyncio.get_running_loop().call_later(DELAY_S, writer.close)

    async def serve(reader, writer):
        await asyncio.sleep(2 * DELAY_S)
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port_of())
        await asyncio.gather(pump(reader, far_writer), pump(far_reader, writer))

    return await rig.server(serve)


async def distant_trader(rig, rng, ask="auto"):
    url = await slow_link(rig, lambda: runtime_of(node).listen[1])
    node = await trader(rig, rng, ask, advertise=url)
    return node


async def delay(rig, rng):
    """The time of `transact` among 30 peers, in round trips, after 20 calls to warm up."""
    others = [await distant_trader(rig, rng) for _ in range(30)]
    for ask in "auto", 8:
        me, trips = await distant_trader(rig, rng, ask), []
        introduce(me, *others)
        for _ in range(120):
            began_at = time.monotonic()
            await me.transact(workload.make_request(rng))
            trips.append((time.monotonic() - began_at) / (2 * DELAY_S))
        warm = trips[20:]
        print(
            f"ask={ask}: first {trips[0]:.2f}, median {median(warm):.2f}, "
            f"95th percentile {quantiles(warm, n=20)[-1]:.2f}, "
            f"over 1.5: {sum(x > 1.5 for x in warm)} of {len(warm)}"
        )


async def main(measure):
    count_bytes()
    async with Rig() as rig:
        await {"swarm": swarm, "one": one, "delay": delay}[measure](rig, Random(SEED))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
