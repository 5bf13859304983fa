"""Decides which addresses sent good data and which sent poison, from the pieces that they shared.

A piece that passes clears all its blocks, but one that fails says only that some sender is bad.
"""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass

from sectrust_node.bittorrent.latest import Latest
from sectrust_node.bittorrent.pieces import UNKNOWN, Senders

CLEAN_BLOCKS = 16  # verified blocks, 256 KiB, before an address has a record at all
CLEAN_RATIO = 4  # verified blocks for each that it has in an unexplained failure
FAILURES_TO_CONVICT = 2  # among clean senders; one could be the work of a clean sender that turned

MAX_RECORDS = 4096  # addresses
MAX_FAILURES = 128  # unexplained ones


@dataclass(slots=True)
class _Record:
    verified: int = 0  # blocks, since any conviction
    credited: int = 0  # of those, the ones for which it has had a good outcome
    convicted: bool = False  # until it has a good outcome again


class Attribution:
    """The evidence of a whole session. A failure is explained once a sender of it is convicted."""

    def __init__(self) -> None:
        self._records: Latest[str, _Record] = Latest(MAX_RECORDS)
        self._failures: deque[Senders] = deque(maxlen=MAX_FAILURES)
        self._excused: Latest[str, None] = Latest(MAX_RECORDS)  # from a ban by libtorrent

    def passed(self, senders: Senders) -> None:
        for address, blocks in senders.items():
            if address != UNKNOWN:
                record = self._records[address] = self._records.get(address) or _Record()
                record.verified += blocks

    def failed(self, senders: Senders) -> list[str]:
        """Note a piece that failed. Convict and return its sender, if it had only one."""
        if len(senders) == 1 and UNKNOWN not in senders:
            return [self._convict(*senders)]
        if any(map(self.is_convicted, senders)):
            self._excused.update(dict.fromkeys(senders))
        else:
            self._failures.append(senders)
        return []

    def caught(self, address: str) -> list[str]:
        """libtorrent says that a block of this address differed from the one that later passed.

        Convict and return the address if an unexplained failure bears that out.
        """
        if any(address in senders for senders in self._failures):
            return [self._convict(address)]
        self._excused[address] = None  # libtorrent can mistake a new peer for a filtered one
        return []

    def eliminate(self) -> list[str]:
        """Convict and return the addresses that keep failing among senders with clean records."""
        clean, alone = self._clean(), Counter[str]()
        for senders in self._failures:
            if len(doubted := senders.keys() - clean) == 1:
                alone.update(doubted - {UNKNOWN})
        return [self._convict(x) for x, times in alone.items() if times >= FAILURES_TO_CONVICT]

    def credit(self) -> list[str]:
        """Return the addresses with clean records that have earned another good outcome."""
        earned = []
        for address in sorted(self._clean()):
            record = self._records[address]
            if record.verified - record.credited >= CLEAN_BLOCKS:
                record.credited, record.convicted = record.verified, False
                earned.append(address)
        return earned

    def acquit(self, addresses: Iterable[str]) -> list[str]:
        """Return those of these banned addresses whose failures others explain, once each."""
        doubted = {address for senders in self._failures for address in senders}
        excused = (x for x in addresses if x in self._excused and x not in doubted)
        acquitted = [address for address in excused if not self.is_convicted(address)]
        for address in acquitted:
            del self._excused[address]
        return acquitted

    def is_convicted(self, address: str) -> bool:
        return address in self._records and self._records[address].convicted

    def _clean(self) -> set[str]:
        doubtful = Counter[str]()
        for senders in self._failures:
            doubtful.update(senders)
        return {
            address
            for address, record in self._records.items()
            if record.verified >= max(CLEAN_BLOCKS, CLEAN_RATIO * doubtful[address])
        }

    def _convict(self, address: str) -> str:
        self._records[address] = _Record(convicted=True)
        for senders in self._failures:
            if address in senders:
                self._excused.update(dict.fromkeys(senders))
        unexplained = (senders for senders in self._failures if address not in senders)
        self._failures = deque(unexplained, MAX_FAILURES)
        return address
