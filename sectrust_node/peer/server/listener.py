"""A listening socket, and the life of a server on it."""

import errno
import ipaddress
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from sectrust_node.common.errors import InputError
from sectrust_node.peer.aiohttp_internals import BACKLOG, BoundedServer


def bind(host: str, port: int) -> socket.socket:
    """Return a listening socket, or raise InputError. On `::` it serves IPv4 as well."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    both = family == socket.AF_INET6 and ipaddress.IPv6Address(host).is_unspecified
    if both and not socket.has_dualstack_ipv6():  # IPv6 is switched off in the kernel
        host, family, both = "0.0.0.0", socket.AF_INET, False
    try:
        address = host, port
        return socket.create_server(address, family=family, backlog=BACKLOG, dualstack_ipv6=both)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {_cause(error)}") from None


def _cause(error: OSError) -> str:
    """Not from `os.strerror`, which knows neither Windows' sockets nor the resolver's errors."""
    if error.errno == errno.EADDRINUSE:
        return "address already in use"
    if (error.errno or 0) < 0:
        return "unknown host"
    return (error.strerror or str(error)).partition(" (while")[0].rstrip(".").lower()


@asynccontextmanager
async def serving(server: BoundedServer, sock: socket.socket) -> AsyncIterator[None]:
    await server.start(sock)
    try:
        yield
    finally:
        await server.close()
