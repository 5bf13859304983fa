"""Connects a libtorrent session to an engine: alerts go in, and IP filter rules come out."""

from collections.abc import Iterable
from math import inf
from typing import Any

from sectrust_node.bittorrent import bindings
from sectrust_node.bittorrent.attribution import Attribution
from sectrust_node.bittorrent.bindings import address_of
from sectrust_node.bittorrent.blocklist import Blocklist
from sectrust_node.bittorrent.download import Download
from sectrust_node.bittorrent.latest import Latest
from sectrust_node.bittorrent.pieces import UNKNOWN
from sectrust_node.common.errors import InputError
from sectrust_node.trust.engine import TrustEngine, ledger_of

MAX_TORRENTS = 256  # that are downloading; beyond that, the one idle for longest is forgotten
MAX_RECENT = 64  # addresses: as many as a request for a report can name

JUDGE_EVERY_S = 1.0  # the looks at unexplained failures and at stalls
CREDIT_EVERY_S = 60.0  # good outcomes, which also follow each finished download
RESTORE_EVERY_S = 10.0  # the application may have replaced the filter, and these rules with it


class TorrentGuard:
    """Scores a libtorrent session's peers by IP address, and blocks those that send poison.

    It records outcomes in the engine, and blocks on those and on the reports that the engine
    hears. Sharing the reports is left to a `Node` or to `SignedReports`.

    It adds the categories that it needs to the session's `alert_mask`, and its own rules to the
    session's IP filter. It starts no thread, and like the engine it is not thread-safe.

    Args:
        session: A `libtorrent.session`.
        engine: Holds the outcomes and reports. Give it the model `hardened`.
        context: The kind of service under which addresses are scored. Ask for reports in the same.
        stall_s: A download that gets no data for this long tries the peers that it was denied.

    Raises:
        ValueError: For a bad argument, or if libtorrent is not installed.
    """

    def __init__(
        self,
        session: Any,
        engine: TrustEngine,
        *,
        context: str | None = None,
        stall_s: float = 30.0,
    ) -> None:
        self._lt = lt = bindings.import_libtorrent()
        if not isinstance(session, lt.session):
            raise InputError(f"session must be a libtorrent.session, not {type(session).__name__}")
        if not isinstance(engine, TrustEngine):
            raise InputError(f"engine must be a TrustEngine, not {type(engine).__name__}")
        if isinstance(stall_s, bool) or not (isinstance(stall_s, int | float) and stall_s > 0):
            raise InputError(f"stall_s must be a number of seconds above 0, not {stall_s!r:.40}")
        self._session, self._stall_s = session, stall_s
        self._ledger = ledger_of(engine).for_writing(context)
        self._attribution, self._blocklist = Attribution(), Blocklist(self._ledger)
        self._downloads: Latest[Any, Download] = Latest(MAX_TORRENTS)  # by handle
        self._recent: Latest[str, None] = Latest(MAX_RECENT)
        self._filtered: set[str] = set()
        self._judged_at = self._filtered_at = -inf
        self._credited_at = self._ledger.now()
        self._closed = False
        kinds = lt.alert_category
        needed = kinds.status | kinds.connect | kinds.peer | kinds.ip_block
        needed |= kinds.block_progress | kinds.piece_progress
        session.apply_settings({"alert_mask": session.get_settings()["alert_mask"] | needed})
        self.update([])

    @property
    def blocked(self) -> frozenset[str]:
        """The addresses that the guard blocks now. `engine.explain` says why."""
        return frozenset(self._blocklist.blocked)

    @property
    def recent_peers(self) -> list[str]:
        """The last 64 addresses that the session met, latest first: those to ask others about."""
        return list(reversed(self._recent))

    def update(self, alerts: Iterable[Any]) -> None:
        """Learn from all that `session.pop_alerts()` returned, and update the IP filter.

        Call it before the next `pop_alerts`, which frees those alerts, and at least once a second
        even if there are none.

        Raises:
            RuntimeError: After `close`.
        """
        if self._closed:
            raise RuntimeError("the guard has been closed")
        now = self._ledger.now()
        for alert in alerts:
            self._read(alert)
        if now - self._judged_at >= JUDGE_EVERY_S:
            self._judged_at = now
            self._convict(self._attribution.eliminate())
            for handle, download in list(self._downloads.items()):
                if download.denied:
                    self._try_denied(handle, download)
        if now - self._credited_at >= CREDIT_EVERY_S:
            self._credit()
        self._blocklist.step()
        if self._blocklist.changed or now - self._filtered_at >= RESTORE_EVERY_S:
            self._blocklist.changed, self._filtered_at = False, now
            lifted = self._filtered.difference(self._blocklist.blocked)
            self._set_filter(self._blocklist.blocked)
            self._reconnect(lifted)

    def close(self) -> None:
        """Take the guard's rules out of the IP filter. The engine keeps what it has learnt."""
        self._closed = True
        self._blocklist.blocked.clear()
        self._set_filter(())

    # Alerts

    def _read(self, alert: Any) -> None:
        lt = self._lt
        match alert:
            case lt.block_finished_alert():
                download, sender = self._download(alert), address_of(alert)
                download.note_activity()
                if download.pieces.add_block(alert.piece_index, alert.block_index, sender):
                    self._attribution.passed({sender: 1})
            case lt.piece_finished_alert():
                download = self._download(alert)
                download.note_good_piece()
                self._attribution.passed(download.pieces.passed(alert.piece_index))
            case lt.hash_failed_alert():
                self._read_failure(alert)
            case lt.peer_connect_alert():
                self._meet(address_of(alert))
            case lt.peer_blocked_alert() if address_of(alert) in self._filtered:
                self._meet(address_of(alert))
                self._deny(alert)
            case lt.peer_disconnected_alert():
                self._read_disconnection(alert)
            case lt.torrent_finished_alert():
                self._downloads.pop(alert.handle, None)
                self._credit()
            case lt.torrent_removed_alert():
                self._downloads.pop(alert.handle, None)
            case lt.torrent_checked_alert() if alert.handle in self._downloads:
                self._downloads[alert.handle].pieces.clear()  # a piece that passed may be lost
            case lt.alerts_dropped_alert():
                for download in self._downloads.values():
                    download.pieces.clear()  # or two attempts at a piece could pass for one

    def _read_failure(self, alert: Any) -> None:
        if blocks := bindings.count_blocks(alert.handle, alert.piece_index):
            senders = self._download(alert).pieces.failed(alert.piece_index, blocks)
            self._convict(self._attribution.failed(senders))
            for address in filter(self._attribution.is_convicted, senders):
                self._blocklist.end_trial(address)

    def _read_disconnection(self, alert: Any) -> None:
        address, reason = address_of(alert), bindings.reason_for(alert)
        if reason == bindings.SMART_BAN:
            self._convict(self._attribution.caught(address))
        if reason in bindings.BANS:
            self._deny(alert)
        elif reason == bindings.FILTERED:
            if address in self._filtered:
                self._deny(alert)
            elif self._blocklist.is_on_trial(address):  # lifting another torrent's ban cut it off
                bindings.connect(alert.handle, alert.endpoint)

    def _download(self, alert: Any) -> Download:
        handle = alert.handle
        if handle in self._downloads:
            self._downloads.move_to_end(handle)
        else:
            self._downloads[handle] = Download(self._ledger, self._stall_s)
        return self._downloads[handle]

    def _meet(self, address: str) -> None:
        if address != UNKNOWN:
            self._recent[address] = None
            self._blocklist.review(address)

    def _deny(self, alert: Any) -> None:
        address, port = address_of(alert), alert.endpoint[1]
        downloading = bindings.count_peers_if_downloading(alert.handle) is not None
        if downloading and port and address != UNKNOWN:
            self._download(alert).denied[address] = port

    # Outcomes

    def _convict(self, addresses: list[str]) -> None:
        for address in addresses:
            self._blocklist.convict(address)

    def _credit(self) -> None:
        self._credited_at = self._ledger.now()
        self._convict(self._attribution.eliminate())
        for address in self._attribution.credit():
            self._ledger.record(address, 1.0)

    # Steering

    def _try_denied(self, handle: Any, download: Download) -> None:
        peers = bindings.count_peers_if_downloading(handle)
        if peers is None:
            download.note_activity()  # a pause is no stall
            return
        blocked = self._blocklist.blocked
        chosen = download.choose_trials(blocked, peers)
        chosen += self._attribution.acquit(x for x in download.denied if x not in blocked)
        if chosen:
            # libtorrent has no call that lifts its own ban, but it forgets a peer that is filtered.
            self._set_filter([*self._filtered, *chosen])
            for address in chosen:
                self._blocklist.start_trial(address)
            self._blocklist.changed = True

    def _set_filter(self, addresses: Iterable[str]) -> None:
        before, self._filtered = self._filtered, set(addresses)
        if before or self._filtered:
            bindings.edit_filter(self._session, self._filtered, before - self._filtered)

    def _reconnect(self, addresses: set[str]) -> None:
        """libtorrent has forgotten these peers, and would wait for a tracker to name them again."""
        for handle, download in self._downloads.items():
            for address in addresses & download.denied.keys():
                bindings.connect(handle, (address, download.denied.pop(address)))
