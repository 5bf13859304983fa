"""Prints a transaction's CPU in ms, in the benchmark's swarm, at a pace that saves no report."""

import asyncio
import sys
import time
from contextlib import AsyncExitStack
from itertools import chain, repeat
from random import Random

from sectrust_node.lab.bench import network
from sectrust_node.lab.bench.measure import Effort
from sectrust_node.peer import workload

PAUSE_S, WARM_UP, COUNT = 0.34, 40, 30

# Gossip follows time, and would be most of the figure. So all but the first learn no address.
OPTIONS = chain([{}], repeat({"networks": ["127.255.0.0/16"]}))


async def main():
    rng, host = Random(1), network.Host
    network.Host = lambda behaviour, options: host(behaviour, options | next(OPTIONS))
    async with AsyncExitStack() as stack:
        cast = [network.Honest() for _ in range(100)]
        hosts = await network._swarm(stack, cast, Effort(sys.argv[1], quick=False))
        me, *others = nodes = [one.node for one in hosts]
        for node in nodes:
            for partner in rng.sample(others, 50):
                node.engine.record(partner.id, 1.0)
        for node in others:
            await me.ask(node.id)
        for count, pause_s in (WARM_UP, 0), (COUNT, PAUSE_S):
            before_s = time.process_time()
            for _ in range(count):
                await me.transact(workload.make_request(rng), judge=workload.check)
                await asyncio.sleep(pause_s)
        print((time.process_time() - before_s) / COUNT * 1000)


if __name__ == "__main__":
    asyncio.run(main())
