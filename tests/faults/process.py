"""A simulated process, and the standard library as code inside one sees it."""

import asyncio
import errno
import gc
import os
import random
import socket
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tests.faults.clock import THREAD_S, Loop
from tests.faults.network import os_error

EPOCH_S = 1.8e9  # the time of day at which every simulation begins


class Process(Loop):
    """An event loop with sockets, a disk, a time of day and a source of random bytes."""

    def __init__(self, network, host, disk, rng, skew_s, on_error):
        super().__init__(network.clock, origin=network.clock.now - rng.uniform(10, 10_000))
        self.network, self.host, self.disk, self.rng = network, host, disk, rng
        self._skew_s, self._on_error = skew_s, on_error
        self.connections = {}  # as an ordered set
        self.alive = True

    def end(self, silently=False):
        """Close its sockets. What still runs of it can only unwind: it reaches nobody."""
        self.alive = False
        self.host.listeners.clear()
        for connection in list(self.connections):
            connection.vanish() if silently else connection.close()
        self.resume()

    def time_of_day(self):
        return EPOCH_S + self.network.clock.now + self._skew_s

    def call_exception_handler(self, context):
        if self.alive:
            self._on_error(f"{context['message']}: {context.get('exception')!r}")

    # Sockets

    async def sock_connect(self, sock, address):
        await self.network.handshake(self.host, *address)
        sock.far = address

    async def create_connection(self, make_protocol, *, sock, **_):
        if not self.alive:
            raise os_error(errno.ENETDOWN)
        protocol = make_protocol()
        transport = self.network.connect(self, protocol, *sock.far)
        protocol.connection_made(transport)
        return transport, protocol

    async def create_server(self, make_protocol, *, sock, **_):
        listeners, port = self.host.listeners, sock.getsockname()[1]
        listeners[port] = self, make_protocol
        return SimpleNamespace(sockets=[sock], close=lambda: self.alive and listeners.pop(port))

    def getaddrinfo(self, name, port, *_, **__):
        if not (found := self.network.resolve(name) if self.host.online else []):
            raise socket.gaierror(socket.EAI_AGAIN, "no answer")
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (one, port)) for one in found]


class _Socket:
    """It holds only addresses: the bytes go through the network's own transports."""

    def __init__(self, family=socket.AF_INET, type=socket.SOCK_STREAM, proto=0):
        self.family, self.type, self._name = family, type, None

    def __enter__(self):
        return self

    def bind(self, address):
        host = asyncio.get_running_loop().host
        if address[0] not in ("0.0.0.0", host.address):
            raise os_error(errno.EADDRNOTAVAIL)
        self._name = address

    def connect(self, address):
        """A datagram socket's, which only consults the routing table."""
        host = asyncio.get_running_loop().host
        if not host.online or self.family != socket.AF_INET:
            raise os_error(errno.ENETUNREACH)
        self._name = host.address, 0

    def getsockname(self):
        return self._name

    def _nothing(self, *_):
        pass

    __exit__ = close = fileno = listen = setblocking = setsockopt = _nothing


_SYSTEM = {
    (time, "monotonic"): lambda process: process.time(),
    (time, "time"): Process.time_of_day,
    (time, "time_ns"): lambda process: int(process.time_of_day() * 1e9),
    (socket, "socket"): lambda _, *args, **options: _Socket(*args, **options),
    (socket, "fromfd"): lambda _, descriptor, *args: _Socket(*args),
    (socket, "getaddrinfo"): Process.getaddrinfo,
    (socket, "gethostname"): lambda process: process.host.name,
    (os, "fsync"): lambda process, descriptor: process.disk.fsync(descriptor),
    (os, "urandom"): lambda process, size: process.rng.randbytes(size),
    (X25519PrivateKey, "generate"): lambda _: X25519PrivateKey.from_private_bytes(os.urandom(32)),
    (threading.Thread, "start"): lambda process, thread: process.call_later(THREAD_S, thread.run),
}


def _swapped(real, simulated):
    def call(*args, **options):
        process = asyncio._get_running_loop()
        if isinstance(process, Process):
            return simulated(process, *args, **options)
        return real(*args, **options)

    return call


@contextmanager
def simulated_system(seed):
    """Swap the clock, the network, the disk and randomness, for code that runs in a `Process`.

    The collector is off meanwhile, because the time at which it runs shows through weak references.
    """
    with ExitStack() as stack:
        holders = [x for name, x in sys.modules.items() if name.startswith(("sectrust", "aiohttp"))]
        monotonic = time.monotonic
        for (owner, name), simulated in _SYSTEM.items():
            stack.enter_context(
                patch.object(owner, name, _swapped(getattr(owner, name), simulated))
            )
        for module in holders:  # which took the function when they were imported
            for name in [name for name, value in vars(module).items() if value is monotonic]:
                stack.enter_context(patch.object(module, name, time.monotonic))
        stack.callback(random.setstate, random.getstate())
        random.seed(seed)
        gc.disable()
        gc.freeze()
        stack.callback(gc.enable)
        stack.callback(gc.unfreeze)
        yield
