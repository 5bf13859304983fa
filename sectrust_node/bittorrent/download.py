"""One torrent's progress, and when it should try the peers that it was denied."""

from collections.abc import Container
from math import ceil

from sectrust_node.bittorrent.latest import Latest
from sectrust_node.bittorrent.pieces import Pieces
from sectrust_node.trust.choice import ACCEPTABLE
from sectrust_node.trust.ledger import Ledger

MAX_DENIED = 256  # addresses for each torrent
ROUTINE_TRIAL_S = 600.0  # or liars could leave a download with only their own slow seeds
LONGEST_WAIT_S = 600.0  # between trials in a stall, which bounds the poison that they let in


class Download:
    def __init__(self, ledger: Ledger, stall_s: float) -> None:
        self.pieces = Pieces()
        self.denied: Latest[str, int] = Latest(MAX_DENIED)  # blocked or banned peers' ports
        self._ledger, self._stall_s = ledger, stall_s
        self._wait_s, self._batch = stall_s, 1
        self._active_at = self._tried_at = ledger.now()

    def note_activity(self) -> None:
        self._active_at = self._ledger.now()

    def note_good_piece(self) -> None:
        self._wait_s, self._batch = self._stall_s, 1

    def choose_trials(self, blocked: Container[str], other_peers: int) -> list[str]:
        """Return the denied peers to try now, given how many peers the torrent still knows."""
        ledger, now = self._ledger, self._ledger.now()
        denied = [address for address in self.denied if not ledger.is_banned(address)]
        accused = [x for x in denied if x in blocked and x not in ledger.partners]
        if now - self._active_at >= self._wait_s:
            # While a stall lasts, both the wait and the number of peers double.
            among, count = denied, self._batch
            self._batch = min(2 * count, MAX_DENIED)
            self._wait_s = max(self._stall_s, min(2 * self._wait_s, LONGEST_WAIT_S))
            self._active_at = now
        elif len(accused) > other_peers:  # reports alone may take half of the peers at most
            among, count = accused, ceil((len(accused) - other_peers) / 2)
        elif now - self._tried_at >= ROUTINE_TRIAL_S:
            among, count = [x for x in denied if not self._has_cheated(x)], 1
        else:
            return []
        self._tried_at = now
        by_trust = [address for address, _ in ledger.rank(among)]
        return sorted(by_trust, key=self._has_cheated)[:count]

    def _has_cheated(self, address: str) -> bool:
        partner = self._ledger.partners.get(address)
        return partner is not None and partner.satisfaction < ACCEPTABLE
