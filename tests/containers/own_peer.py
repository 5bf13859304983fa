"""A user's own peer, for an image. It keeps to the contract, and knows nothing of the observer."""

import asyncio
import json
import os
import socket
from urllib.parse import urlsplit

from sectrust_node import Node
from sectrust_node.peer.workload import serve


async def main():
    join = os.environ["SECTRUST_JOIN"]
    with socket.socket(type=socket.SOCK_DGRAM) as probe:  # sends nothing; it only finds the route
        probe.connect((urlsplit(join).hostname, 9))
        address = probe.getsockname()[0]
    async with Node(listen=f"{address}:0", join=join, handler=serve) as node:
        print(json.dumps({"id": node.id}), flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main())
