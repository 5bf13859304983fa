"""Forwards the dashboard's port to a stack's observer, as `kubectl port-forward` would.

Docker Swarm can publish a port only on all of a node's addresses. So the stack publishes none, and
this runs in a plain container, whose port can be published on loopback alone.
"""

import asyncio
import sys
from contextlib import closing, suppress

_CHUNK_BYTES = 1 << 16
_PATIENCE_S = 60.0  # for the observer, whose node may still be pulling the image
_RETRY_S = 0.5


async def forward(listen: tuple[str, int], target: tuple[str, int]) -> asyncio.Server:
    """Start a server that joins each of its connections to a new one to `target`."""

    async def join(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError):
            far_reader, far_writer = await asyncio.wait_for(_connect(*target), _PATIENCE_S)
            await asyncio.gather(_copy(reader, far_writer), _copy(far_reader, writer))

    return await asyncio.start_server(join, *listen)


async def _connect(host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    while True:
        with suppress(OSError):
            return await asyncio.open_connection(host, port)
        await asyncio.sleep(_RETRY_S)


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with closing(writer), suppress(OSError):
        while chunk := await reader.read(_CHUNK_BYTES):
            writer.write(chunk)
            await writer.drain()


async def _main(host: str, port: int) -> None:
    server = await forward(("0.0.0.0", port), (host, port))
    print(f"Dashboard: http://127.0.0.1:{port}/ until Ctrl-C", flush=True)
    await server.serve_forever()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(_main(sys.argv[1], int(sys.argv[2])))
