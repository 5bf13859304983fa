"""Runs a Dask scheduler, or a worker of the scheduler at ADDRESS, until standard input ends.

Dask's defaults listen on every interface, and serve a dashboard. These use only loopback.
"""

import asyncio
import sys

from distributed import Scheduler, Worker

LOOPBACK = {
    "host": "127.0.0.1",
    "port": 0,
    "protocol": "tcp",
    "dashboard": False,
    "dashboard_address": "127.0.0.1:0",  # of the HTTP server, which cannot be turned off
}


async def main(address=None):
    if address:
        server = Worker(address, nthreads=1, local_directory=".", death_timeout=60, **LOOPBACK)
    else:
        server = Scheduler(**LOOPBACK)
    async with server:
        print(server.address, flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
