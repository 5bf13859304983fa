"""The address that a peer advertises while it listens on all of its machine's."""

import asyncio
import ipaddress
import logging
import socket
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice

from sectrust_node.peer.client.resolver import Resolver
from sectrust_node.peer.discovery.networks import kind_of, url_for
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.wire.records import IPAddress, host_of

log = logging.getLogger(__name__)

WILDCARDS = ("0.0.0.0", "::")

_CHECK_S = 2.0  # less than a request's time-out, so that a move is known before a peer is blamed
_NAMES_S = 300.0  # how long a name's addresses are used while the result stays the same
_PEERS_TRIED = 8  # on a network with no default route
# Reserved for documentation, so the way to them is the default route.
_ELSEWHERE = {4: ipaddress.ip_address("203.0.113.1"), 6: ipaddress.ip_address("2001:db8::1")}
_LOOPBACK = {4: ipaddress.ip_address("127.0.0.1"), 6: ipaddress.ip_address("::1")}


class OwnAddress:
    """Sets the peer's URL from the routing table, and keeps it up to date.

    `versions` are the versions of IP that the peer serves, the preferred one first.
    """

    def __init__(
        self,
        local: LocalPeer,
        resolver: Resolver,
        join: Sequence[str],
        port: int,
        versions: Sequence[int],
    ) -> None:
        self._local, self._resolver = local, resolver
        self._join, self._port, self._versions = join, port, versions
        self._names: dict[str, list[IPAddress]] = {}
        self._address = _LOOPBACK[min(versions)]

    async def start(self) -> None:
        """Advertise the machine's address, or loopback if it has none yet."""
        self._advertise(await self._find(look_up=True) or self._address)

    async def follow(self, on_move: Callable[[], None]) -> None:
        """Run until cancelled. While the machine has no address, the last one stays."""
        looked_up_at = now()
        while True:
            await asyncio.sleep(min(_CHECK_S, self._local.limits.exchange_interval_s))
            address = await self._find(look_up=False)
            if address not in (self._address, None) or now() - looked_up_at > _NAMES_S:
                address, looked_up_at = await self._find(look_up=True), now()
            if address and address != self._address:
                old_url = self._local.url
                self._advertise(address)
                log.info("the address has changed from %s to %s", old_url, self._local.url)
                on_move()

    def _advertise(self, address: IPAddress) -> None:
        local, book = self._local, self._local.address_book
        self._address = address
        local.url = book.my_url = url_for(str(address), self._port)
        if local.networks.move_to(address):
            for contact in list(book.unverified()):
                if not local.networks.allows_url(contact.url):
                    book.give_up(contact.id, now())

    async def _find(self, look_up: bool) -> IPAddress | None:
        """Return the address facing a join address, the host name, the world, or a peer."""
        for url in self._join:
            if found := _facing(await self._addresses_of(host_of(url), look_up), self._versions):
                return found
        named = await self._addresses_of(socket.gethostname(), look_up)
        if found := _facing([*named, *_ELSEWHERE.values()], self._versions):
            return found
        contacts = islice(self._local.address_book.unverified(), _PEERS_TRIED)
        hosts = [host_of(contact.url) for contact in contacts]
        return _facing([x for x in hosts if x and not isinstance(x, str)], self._versions)

    async def _addresses_of(self, host: IPAddress | str | None, look_up: bool) -> list[IPAddress]:
        if not isinstance(host, str):
            return [host] if host else []
        if look_up and (found := await self._resolver.look_up(host)):
            self._names[host] = sorted(found, key=int)  # name servers shuffle their answers
        return self._names.get(host, [])


def _facing(targets: Sequence[IPAddress], versions: Iterable[int]) -> IPAddress | None:
    """Return the local address on the route to the first of the targets, loopback aside."""
    for version in versions:
        for target in targets:
            mine = source_towards(target) if target.version == version else None
            if mine and kind_of(mine) not in (None, "loopback"):
                return mine
    return None


def source_towards(target: IPAddress) -> IPAddress | None:
    """Return the address that packets to `target` would come from, if there is a route."""
    family = socket.AF_INET if target.version == 4 else socket.AF_INET6
    # Connecting a datagram socket sends nothing: it only consults the routing table.
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((str(target), 9))
        return ipaddress.ip_address(probe.getsockname()[0])
    return None
