"""Host names to addresses, held to the dialling rule."""

import asyncio
import errno
import ipaddress
import random
import socket
import threading
from collections.abc import Collection
from contextlib import suppress

from aiohttp.abc import AbstractResolver, ResolveResult

from sectrust_node.peer.discovery.networks import Networks, kind_of
from sectrust_node.wire.records import IPAddress

_LOOKUPS_AT_ONCE = 16
_LOOKUP_TIMEOUT_S = 5.0


class Resolver(AbstractResolver):
    """The rule is applied to the very addresses that are then dialled.

    A look-up cannot be cancelled, and strangers choose the names. So each has a daemon thread:
    on the loop's executor they could crowd out the application's work and hold up its exit.
    """

    def __init__(self, networks: Networks, join_hosts: Collection[str]) -> None:
        self._networks, self._join_hosts = networks, join_hosts
        self._threads = asyncio.Semaphore(_LOOKUPS_AT_ONCE)

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        addresses = await self.look_up(host)
        if host in self._join_hosts:
            for address in addresses:
                self._networks.adopt(address)
            allowed = list(filter(kind_of, addresses))
        else:
            allowed = list(filter(self._networks.allows, addresses))
        if not allowed:
            cause = "it is outside the allowed networks" if addresses else "it does not resolve"
            raise OSError(errno.EHOSTUNREACH, cause)
        random.shuffle(allowed)  # a service's name lists many peers, and some are dead
        return [
            ResolveResult(
                hostname=host,
                host=str(address),
                port=port,
                family=socket.AF_INET if address.version == 4 else socket.AF_INET6,
                proto=0,
                flags=socket.AI_NUMERICHOST | socket.AI_NUMERICSERV,
            )
            for address in allowed
        ]

    async def look_up(self, host: str) -> list[IPAddress]:
        """Every address of the name; none if it cannot be resolved in time."""
        loop, done = asyncio.get_running_loop(), asyncio.Event()
        found: list[IPAddress] = []

        def in_thread() -> None:
            with suppress(OSError, ValueError):
                for *_, address in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM):
                    found.append(ipaddress.ip_address(address[0]))
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._threads.release)
                loop.call_soon_threadsafe(done.set)

        with suppress(TimeoutError):
            async with asyncio.timeout(_LOOKUP_TIMEOUT_S):
                await self._threads.acquire()
                threading.Thread(target=in_thread, daemon=True).start()
                await done.wait()
        return found[:]

    async def close(self) -> None:
        """There is nothing to release."""
