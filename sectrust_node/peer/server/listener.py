"""A listening socket, and the life of a server on it."""

import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from sectrust_node.common.errors import InputError
from sectrust_node.peer.aiohttp_internals import BACKLOG, BoundedServer


def bind(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=BACKLOG)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise InputError(f"cannot listen on {host}:{port}: {cause.lower()}") from None


@asynccontextmanager
async def serving(server: BoundedServer, sock: socket.socket) -> AsyncIterator[None]:
    await server.start(sock)
    try:
        yield
    finally:
        await server.close()
