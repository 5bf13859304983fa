"""Which addresses a peer may dial, and how the operator spells its own."""

import ipaddress
import logging
from collections.abc import Callable, Iterable
from functools import lru_cache

from sectrust_node.common.errors import InputError, unknown
from sectrust_node.wire.records import IPAddress, host_of

log = logging.getLogger(__name__)

# Nearest first. The Internet does not route reserved addresses, but some clusters give their pods
# 240.0.0.0/4, and some overlays use unassigned IPv6 space.
KINDS = ("loopback", "private", "reserved", "public")

# "This host", broadcast, and the IPv6 forms that may carry an IPv4 address in an unknown place.
_NO_HOST = tuple(map(ipaddress.ip_network, ("0.0.0.0/8", "255.255.255.255/32", "::/8")))
_NAT64 = ipaddress.IPv6Network("64:ff9b::/96")
# Clouds serve credentials at these, although they are not link-local.
_METADATA = frozenset(
    map(ipaddress.ip_address, ("fd00:ec2::254", "fd20:ce::254", "100.100.100.200", "168.63.129.16"))
)


def _unwrap(address: IPAddress) -> IPAddress:
    """The IPv4 address that an IPv6 one stands for, if any."""
    if isinstance(address, ipaddress.IPv4Address):
        return address
    if address in _NAT64:
        return ipaddress.IPv4Address(address.packed[12:])
    return address.ipv4_mapped or address.sixtofour or address


@lru_cache(maxsize=256)
def kind_of(address: IPAddress) -> str | None:
    """One of KINDS, or None for an address that is never dialled."""
    address = _unwrap(address)
    if address.is_loopback:
        return "loopback"
    if (
        address.is_link_local
        or address.is_multicast
        or address in _METADATA
        or any(address in block for block in _NO_HOST)
    ):
        return None
    if address.is_reserved:
        return "reserved"
    site_local = isinstance(address, ipaddress.IPv6Address) and address.is_site_local
    return "public" if address.is_global and not site_local else "private"


class Networks:
    """The given kinds and CIDR blocks, or else the kinds of its own and join addresses."""

    def __init__(self, allowed: Iterable[str] | None = None) -> None:
        self._fixed = allowed is not None
        self._kinds: set[str] = set()
        self._given: set[str | None] = set()  # the kinds of the operator's addresses
        self._blocks: list[ipaddress.IPv4Network | ipaddress.IPv6Network] = []
        self.on_widen: Callable[[], None] = lambda: None
        for name in allowed or ():
            if name in KINDS:
                self._kinds.add(name)
                continue
            try:
                block = ipaddress.ip_network(name, strict=False)
            except ValueError:
                raise unknown("network", name, (*KINDS, "a block such as 10.0.0.0/8")) from None
            if block.is_link_local or block.is_multicast:
                log.warning("the network %s is link-local or multicast, so never dialled", block)
            self._blocks.append(block)

    def adopt(self, address: IPAddress) -> None:
        """Take note of an address that the operator gave."""
        self._given.add(kind_of(address))
        self._adopt_kind(kind_of(address))

    def move_to(self, address: IPAddress) -> bool:
        """Take note of the machine's own address. Return whether some kind is no longer allowed.

        Nearer kinds go, as in `inherit`, unless the operator gave an address of that kind.
        """
        if self._fixed or not (kind := kind_of(address)):
            return False
        left = self._kinds.intersection(KINDS[: KINDS.index(kind)]) - self._given
        self._kinds -= left
        self._adopt_kind(kind)
        return bool(left)

    def adopted(self) -> set[str]:
        """Return the kinds that are allowed because of an address, and not by name."""
        return set() if self._fixed else set(self._kinds)

    def inherit(self, kinds: Iterable[str]) -> None:
        """Adopt an earlier run's kinds, except those nearer than this peer's own address.

        A peer that has moved to a public address must not let strangers lead it to loopback.
        """
        nearest = max(map(KINDS.index, self.adopted()), default=0)
        for kind in set(kinds).intersection(KINDS[nearest:]):
            self._adopt_kind(kind)

    def _adopt_kind(self, kind: str | None) -> None:
        if kind and not self._fixed and kind not in self._kinds:
            self._kinds.add(kind)
            self.on_widen()

    def allows(self, address: IPAddress) -> bool:
        kind = kind_of(address)
        return kind is not None and (
            kind in self._kinds or any(_unwrap(address) in block for block in self._blocks)
        )

    def allows_url(self, url: str) -> bool:
        """A host name passes for now: its addresses are checked each time it is resolved."""
        host = host_of(url)
        return host is not None and (isinstance(host, str) or self.allows(host))


def parse_url(what: str, text: object) -> str:
    """An operator's URL in the protocol's form. The scheme may be left out."""
    if isinstance(text, str):
        scheme, _, rest = text.strip().rpartition("://")
        authority, slash, path = rest.partition("/")
        url = f"{scheme.lower() or 'http'}://{authority.lower()}{slash}{path}".rstrip("/")
        host = host_of(url)
        if isinstance(host, str) or (host is not None and kind_of(host)):
            return url
        if host is not None:
            raise InputError(f"{what} cannot be {text!r}: no peer dials {host}")
    raise InputError(f"{what} must be a URL such as http://host:7700, not {text!r}")


def parse_listen(text: object, what: str = "listen") -> tuple[str, int]:
    if isinstance(text, str):
        host, colon, port = text.strip().rpartition(":")
        host = host.lower() or "0.0.0.0"
        is_port = port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65535
        if colon and is_port and "/" not in host and host_of(f"http://{host}:1") is not None:
            return host.strip("[]"), int(port)
    raise InputError(f"{what} must be HOST:PORT, such as 127.0.0.1:7700, not {text!r}")


def url_for(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
