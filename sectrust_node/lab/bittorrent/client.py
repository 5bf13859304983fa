"""A downloading client, as an application would write it, under each defence."""

import asyncio
import time
from collections.abc import Set
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sectrust_node.bittorrent.bindings import BANS, import_libtorrent, reason_for
from sectrust_node.bittorrent.guard import TorrentGuard
from sectrust_node.lab.bittorrent.loopback import Host
from sectrust_node.peer.node import Node

Defence = Literal["plain", "remembers", "alone", "shared"]

BYTES_PER_S = 1_000_000  # down, and up: so that bandwidth sets the time, and not the processor
STALL_S = 5.0  # a sixth of the guard's default, since these downloads take seconds
POLL_S = 0.1


@dataclass(frozen=True)
class Result:
    """Of one download. One that was given up has taken the time until then."""

    wasted_bytes: int  # in pieces that failed, and in blocks that came twice
    seconds: float
    finished: bool
    refused: set[str]  # the given peers that the defence had blocked from the start
    blocked: set[str]  # those that it blocked at any time
    banned: set[str]  # those that libtorrent banned


class Client:
    def __init__(self, number: int, defence: Defence, node: Node) -> None:
        self._lt = lt = import_libtorrent()
        self.host = Host(number, alert_mask=lt.alert_category.status | lt.alert_category.connect)
        self._node, self._defence = node, defence
        self._banned: set[str] = set()  # by libtorrent, in this torrent
        self._remembered: set[str] = set()
        self._finished_at: float | None = None
        self._guard = None
        if defence in ("alone", "shared"):
            self._guard = TorrentGuard(self.host.session, node.engine, stall_s=STALL_S)

    def add(self, info: Any, folder: Path) -> None:
        self._handle, self._finished_at = self.host.add(info, folder), None
        self._banned = set()
        self._handle.set_download_limit(BYTES_PER_S)
        self._handle.set_upload_limit(BYTES_PER_S)

    async def download(self, peers: list[Host], give_up_s: float) -> Result:
        """Fetch the added torrent from these peers. It goes on seeding until `remove`."""
        started_at, given = time.monotonic(), {peer.address for peer in peers}
        refused = blocked = given & self._blocked()
        for peer in peers:
            self._handle.connect_peer(peer.endpoint)
        while self._finished_at is None and time.monotonic() - started_at < give_up_s:
            await asyncio.sleep(POLL_S)
            self._poll()
            blocked = blocked | (given & self._blocked())
        status, ended_at = self._handle.status(0), self._finished_at or time.monotonic()
        wasted = status.total_failed_bytes + status.total_redundant_bytes
        seconds, finished = ended_at - started_at, self._finished_at is not None
        return Result(wasted, seconds, finished, refused, blocked, given & self._banned)

    def remove(self) -> None:
        self._poll()
        self.host.session.remove_torrent(self._handle)
        if self._defence == "remembers":
            rules = self.host.session.get_ip_filter()
            for address in self._banned:
                rules.add_rule(address, address, 1)
            self.host.session.set_ip_filter(rules)
            self._remembered |= self._banned

    async def consult(self) -> None:
        if self._guard and self._defence == "shared":
            await self._node.consult(self._guard.recent_peers)
            self._poll()

    def _poll(self) -> None:
        lt, alerts = self._lt, self.host.session.pop_alerts()
        for alert in alerts:
            if isinstance(alert, lt.torrent_finished_alert) and alert.handle == self._handle:
                self._finished_at = time.monotonic()
            elif isinstance(alert, lt.peer_disconnected_alert) and reason_for(alert) in BANS:
                self._banned.add(alert.endpoint[0])
        if self._guard:
            self._guard.update(alerts)

    def _blocked(self) -> Set[str]:
        return self._guard.blocked if self._guard else self._remembered
