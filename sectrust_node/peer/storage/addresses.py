"""The address book as plain data, and back. No I/O; the time is passed in."""

import heapq
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sectrust_node.common.errors import InputError
from sectrust_node.peer.discovery.networks import KINDS
from sectrust_node.peer.local import LocalPeer
from sectrust_node.trust.values import MAX_AGE_S, MAX_COUNT
from sectrust_node.wire.fields import MAX_KNOWN
from sectrust_node.wire.records import Record, read_record
from sectrust_node.wire.refusal import MessageError

MAX_DORMANT = MAX_KNOWN  # the largest address book; those seen alive longest ago go first


class _Saved(NamedTuple):
    record: Record
    alive_at: float
    lost: bool  # it had stopped answering


class SavedAddresses:
    """Saved records are checked like any others.

    One that the book refuses is *dormant*: it is saved again, since the network may come up, or
    the next run may have other options.
    """

    def __init__(self, local: LocalPeer) -> None:
        self._local, self._book = local, local.address_book
        self.dormant: dict[str, _Saved] = {}
        self.kinds: set[str] = set()  # of network, that the last run could dial

    def export(self, now: float) -> dict[str, Any]:
        """Return plain data, fit for JSON or MessagePack."""
        book = self._book
        known = {record.id: _Saved(record, now, True) for record in book.lost()}
        known |= {x.id: _Saved(x.record, x.alive_at, False) for x in book.unverified()}
        self.dormant = {peer: x for peer, x in self.dormant.items() if peer not in known}
        everyone = [*known.values(), *self.dormant.values()]

        def rows(lost: bool) -> list[list[object]]:
            return [
                [saved.record.signed.hex(), round(min(now - saved.alive_at, MAX_AGE_S / 2))]
                for saved in everyone
                if saved.lost == lost
            ]

        kinds = self._local.networks.adopted()
        if self.dormant or not kinds:
            kinds |= self.kinds
        return {
            "sequence": book.my_sequence,
            "records": rows(lost=False),
            "lost": rows(lost=True),
            "networks": sorted(kinds),
        }

    def load(self, saved: Mapping[str, Any], down_s: float, now: float) -> None:
        """Hold the records as dormant, until `wake`. Raises InputError for the wrong shape."""
        try:
            sequence, kinds = saved["sequence"], set(saved.get("networks", ()))
            if type(sequence) is not int or not 0 <= sequence <= MAX_COUNT or kinds - set(KINDS):
                raise ValueError(sequence, kinds)
            # The lost go first, so that they evict nobody on their way through the book.
            found = _read(saved.get("lost", ()), now - down_s, lost=True)
            found |= _read(saved["records"], now - down_s, lost=False)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise InputError("the saved address book is damaged") from None
        self._book.my_sequence = max(self._book.my_sequence, sequence)
        self.dormant, self.kinds = found, kinds

    def wake(self, now: float) -> None:
        """Offer the dormant records to the book, once the allowed networks are known or change."""
        book, left = self._book, {}
        for peer, saved in self.dormant.items():
            if peer not in book and len(book) < self._local.limits.max_peers:
                book.learn(saved.record.signed, now - saved.alive_at, now)
                if saved.lost and book.give_up(peer, now):
                    continue
            if peer not in book and peer != self._local.me:
                left[peer] = saved
        if len(left) > MAX_DORMANT:
            kept = heapq.nlargest(MAX_DORMANT, left.items(), key=lambda item: item[1].alive_at)
            left = dict(kept)
        self.dormant = left

    def admits(self, peer: str) -> bool:
        """Return whether a peer's saved report may count. Its record has its key and swarm."""
        admission = self._local.admission
        if peer in self.dormant and peer not in self._book:
            record = self.dormant[peer].record
            try:
                admission.check(record.key)
            except MessageError:
                return False
            return record.swarm == admission.swarm
        return not admission.bars(peer)


def _read(rows: Iterable[Any], saved_at: float, lost: bool) -> dict[str, _Saved]:
    found = {}
    for text, age_s in rows:
        if not 0 <= age_s <= MAX_AGE_S:
            raise ValueError(age_s)
        try:
            record = read_record(bytes.fromhex(text))
        except MessageError:
            continue
        found[record.id] = _Saved(record, saved_at - age_s, lost)
    return found
