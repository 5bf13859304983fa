"""Runs inside a peer's container, as a newcomer that joins the way the peer did: probe.py ID URL

Prints how many addresses that peer vouches for, and how many deals it has made.
"""

import asyncio
import json
import os
import sys

from sectrust_node import Node


async def main(peer, url):
    join = os.environ.get("SECTRUST_JOIN") or [f"127.0.0.1:{port}" for port in range(7700, 7708)]
    async with Node(listen=None, join=join) as node, asyncio.timeout(120):
        runtime = node._runtime
        while not (peer in runtime.address_book and (report := await node.ask(peer))):
            await runtime.discovery.exchange()
            await asyncio.sleep(0.2)
        _, hello = await runtime.discovery._rpc.hello(url, peer, want=32)
    deals = sum(opinion.count for opinion in report.opinions.values())
    print(json.dumps({"addresses": len(hello.records), "deals": deals}))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
