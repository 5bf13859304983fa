"""An in-memory network with as much of TCP as a program can notice.

What cannot get through is sent again at doubling intervals, so it may arrive long after an outage.
A connection belongs to a pair of addresses, and a host that has forgotten it answers with a reset.
"""

import asyncio
import errno
import os
from collections import deque
from itertools import count
from random import Random

# Linux's defaults.
FIRST_SYN_S, SYN_TRIES = 1.0, 7
FIRST_RESEND_S, LONGEST_RESEND_S, RESENDS = 0.2, 120.0, 15

JITTER = 0.2  # the most by which a packet is slower than its link

_OPEN, _CLOSE, _RESET = "open", "close", "reset"


def os_error(number):
    return OSError(number, os.strerror(number))


class Host:
    def __init__(self, name, latency_s):
        self.name, self.latency_s = name, latency_s  # one way, to the middle of the network
        self.address = None
        self.online = True  # if not, it has no route and no packet reaches it
        self.listeners = {}  # by port: the process, and its factory of protocols


class Network:
    """A cut is a function of a packet's sender, its receiver, and which of them dialled."""

    def __init__(self, clock, seed, trace):
        self.clock, self.trace, self._seed = clock, trace, seed
        self.hosts = {}  # by address
        self.cuts = []
        self._addresses, self._connections = count(1), count(1)

    def attach(self, host, address=None):
        """Give a host this address, or else an unused one."""
        if self.hosts.get(host.address) is host:
            del self.hosts[host.address]
        host.address = address or "10.0.{}.{}".format(*divmod(next(self._addresses), 256))
        self.hosts[host.address] = host

    def resolve(self, name):
        return [address for address, host in self.hosts.items() if host.name == name]

    def passes(self, sender, receiver, dialler):
        if not (receiver and sender.online and receiver.online):
            return False
        return not any(cut(sender, receiver, dialler) for cut in self.cuts)

    async def handshake(self, host, address, port):
        """Return once a connection is accepted. A paused process's kernel still accepts."""
        if not host.online:
            raise os_error(errno.ENETUNREACH)
        for attempt in range(SYN_TRIES):
            far = self.hosts.get(address)
            if self.passes(host, far, host) and self.passes(far, host, host):
                await asyncio.sleep(2 * (host.latency_s + far.latency_s))
                if port not in far.listeners:
                    raise os_error(errno.ECONNREFUSED)
                return
            await asyncio.sleep(FIRST_SYN_S * 2**attempt)
        raise os_error(errno.ETIMEDOUT)

    def connect(self, process, protocol, address, port):
        """Return the dialler's end of a new connection."""
        number, host = next(self._connections), process.host
        rng = Random(f"{self._seed} connection {number}")
        near = End(self, 2 * number, rng, host, (host.address, 0))
        far = End(self, 2 * number + 1, rng, host, (address, port))
        near.far, far.far = far, near
        near.open(process, protocol)
        near.send(_OPEN)
        return near


class End(asyncio.Transport):
    """One end of a connection.

    aiohttp closes connections in the order of a set, which varies. So each connection has its own
    random numbers, and its events are ranked by its number.
    """

    def __init__(self, network, number, rng, dialler, name):
        super().__init__()
        self._network, self._clock, self._number = network, network.clock, number
        self._rng, self._dialler, self._name = rng, dialler, name
        self.far = self._host = self._process = self._protocol = None
        self._unsent, self._unread = deque(), deque()
        self._arrives_at = 0.0  # the latest packet, which no later one may overtake
        self._closed, self._reading = False, True

    def open(self, process, protocol):
        self._process, self._host, self._protocol = process, process.host, protocol
        process.connections[self] = None

    # Packets

    def send(self, packet):
        self._unsent.append(packet)
        if len(self._unsent) == 1:
            self._transmit()

    def _transmit(self, resends=0):
        network, host = self._network, self._host
        receiver = network.hosts.get(self.far._name[0])
        if host.address == self._name[0] and network.passes(host, receiver, self._dialler):
            delay_s = (host.latency_s + receiver.latency_s) * (1 + JITTER * self._rng.random())
            self._arrives_at = max(self._arrives_at, self._clock.now + delay_s)
            while self._unsent:
                packet = self._unsent.popleft()
                self._clock.at(
                    self._arrives_at, self.far._arrive, receiver, packet, rank=self._number
                )
        elif resends < RESENDS and self._unsent and self._unsent[0] is not _RESET:
            wait_s = min(LONGEST_RESEND_S, FIRST_RESEND_S * 2**resends)
            self._clock.after(wait_s, self._transmit, resends + 1, rank=self._number)
        else:
            self._unsent.clear()
            self._end(os_error(errno.ETIMEDOUT))

    def _arrive(self, host, packet):
        size = len(packet) if isinstance(packet, bytes) else packet
        self._network.trace.packet(self._number, size)
        if packet is _OPEN and (listener := host.listeners.get(self._name[1])):
            process, make_protocol = listener
            self.open(process, None)
            process.call_soon(self._accept, make_protocol)
        elif host is self._host and not self._closed:
            self._unread.append(packet)
            self._process.call_soon(self._read)
        elif packet not in (_CLOSE, _RESET) and self._network.passes(
            host, self.far._host, self._dialler
        ):
            delay_s = host.latency_s + self.far._host.latency_s
            self._clock.after(delay_s, self.far._arrive, self.far._host, _RESET, rank=self._number)

    def vanish(self):
        """Forget the connection without a word, as in a power cut."""
        self._unsent.clear()
        self._end(os_error(errno.ECONNABORTED))

    # The process's side

    def _accept(self, make_protocol):
        self._protocol = make_protocol()
        self._protocol.connection_made(self)

    def _read(self):
        while self._unread and self._reading and not self._closed:
            packet = self._unread.popleft()
            if packet is _RESET:
                self._end(os_error(errno.ECONNRESET))
            elif packet is not _CLOSE:
                self._protocol.data_received(packet)
            elif not self._protocol.eof_received():
                self.close()

    def _end(self, error):
        if not self._closed:
            self._closed = True
            del self._process.connections[self]
            self._clock.after(0, self._process.call_soon, self._lose, error, rank=self._number)

    def _lose(self, error):
        protocol, self._protocol = self._protocol, None
        protocol.connection_lost(error)

    def write(self, data):
        if data and not self._closed:
            self.send(bytes(data))

    def close(self):
        if not self._closed:
            self._end(None)
            self.send(_CLOSE)

    abort = close

    def is_closing(self):
        return self._closed

    def pause_reading(self):
        self._reading = False

    def resume_reading(self):
        if not self._reading:
            self._reading = True
            self._process.call_soon(self._read)

    def get_write_buffer_size(self):
        return 0  # the messages here all fit in the kernel's buffer

    def get_extra_info(self, name, default=None):
        return {"sockname": self._name, "peername": self.far._name}.get(name, default)
