"""libtorrent sessions that cannot leave this machine, and torrents for them to trade."""

from dataclasses import dataclass
from hashlib import sha1
from ipaddress import IPv4Address
from pathlib import Path
from random import Random
from typing import Any

from sectrust_node.bittorrent.bindings import import_libtorrent
from sectrust_node.bittorrent.pieces import BLOCK_BYTES
from sectrust_node.common.errors import InputError

PIECE_BYTES = 256 * 1024
_FILE_NAME = "content"

# By default libtorrent listens everywhere, joins the public DHT, announces itself on the LAN
# and asks the router for a port.
_CONFINED = {
    "enable_dht": False,
    "enable_lsd": False,
    "enable_upnp": False,
    "enable_natpmp": False,
    "enable_ip_notifier": False,
    "dht_bootstrap_nodes": "",
    "listen_system_port_fallback": False,
}
_SMALL_SWARM = {
    "enable_outgoing_utp": False,  # uTP reads a busy processor as a congested link
    "enable_incoming_utp": False,
    "unchoke_slots_limit": -1,  # or a download would wait for the choker's round of 15 s
    "tick_interval": 100,  # ms between grants of bandwidth
    "aio_threads": 1,
}


def settings_for(address: str) -> dict[str, Any]:
    """Return the settings of a session that listens at, and dials from, a loopback address."""
    if not IPv4Address(address).is_loopback:
        raise InputError(f"{address} is not a loopback address")
    where = {"listen_interfaces": f"{address}:0", "outgoing_interfaces": address}
    return _CONFINED | _SMALL_SWARM | where


@dataclass(frozen=True)
class Torrent:
    """One file of random bytes, with no tracker and no web seed."""

    content: bytes

    @classmethod
    def draw(cls, pieces: int, rng: Random) -> "Torrent":
        return cls(rng.randbytes(pieces * PIECE_BYTES))

    def info(self) -> Any:
        lt, starts = import_libtorrent(), range(0, len(self.content), PIECE_BYTES)
        hashes = b"".join(sha1(self.content[at : at + PIECE_BYTES]).digest() for at in starts)
        info = {b"name": _FILE_NAME.encode(), b"length": len(self.content)}
        info |= {b"piece length": PIECE_BYTES, b"pieces": hashes}
        return lt.torrent_info(lt.bencode({b"info": info}))

    def write(self, folder: Path, rng: Random, poisoned: float = 0.0) -> Path:
        """Save a copy in a new folder, in which each block is corrupt with chance `poisoned`."""
        copy = bytearray(self.content)
        for at in range(0, len(copy), BLOCK_BYTES):
            if rng.random() < poisoned:
                copy[at] ^= 0xFF
        folder.mkdir(parents=True)
        (folder / _FILE_NAME).write_bytes(copy)
        return folder


class Host:
    """A session at 127.0.0.`number`, whose IP filter admits only loopback."""

    def __init__(self, number: int, **settings: object) -> None:
        self._lt = lt = import_libtorrent()
        self.address = f"127.0.0.{number}"
        settings |= settings_for(self.address)
        if "webtorrent_stun_server" in lt.default_settings():  # from 2.1 on
            settings["webtorrent_stun_server"] = ""
        self.session = lt.session(settings)  # with its default plugins, the smart ban among them
        only_loopback = lt.ip_filter()
        only_loopback.add_rule("0.0.0.0", "126.255.255.255", 1)
        only_loopback.add_rule("128.0.0.0", "255.255.255.255", 1)
        only_loopback.add_rule("::", ":".join(["ffff"] * 8), 1)
        self.session.set_ip_filter(only_loopback)
        self.endpoint = self.address, self.session.listen_port()
        if not self.endpoint[1]:
            raise InputError(f"cannot listen at {self.address}: this needs all of 127.0.0.x")

    def add(self, info: Any, folder: Path, *, seeding: bool = False) -> Any:
        """Start a torrent, and return its handle. It meets only the peers that it is given."""
        params, flags = self._lt.add_torrent_params(), self._lt.torrent_flags
        params.ti, params.save_path = self._lt.torrent_info(info), str(folder)
        params.flags = flags.apply_ip_filter | flags.disable_pex
        params.flags |= flags.disable_dht | flags.disable_lsd | (flags.seed_mode if seeding else 0)
        return self.session.add_torrent(params)
