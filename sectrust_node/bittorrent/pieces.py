"""Who sent the blocks of one torrent's pieces."""

from functools import reduce
from operator import or_

from sectrust_node.bittorrent.latest import Latest

BLOCK_BYTES = 16 * 1024  # what one request asks for
UNKNOWN = ""  # the sender of blocks that no alert accounts for, such as those from before a restart

MAX_PIECES = 1024  # open at once, and as many that have just passed; libtorrent opens far fewer
MAX_SENDERS = 32  # of one piece; the blocks of any more are UNKNOWN's

Senders = dict[str, int]
"""The number of blocks that each address sent."""


class Pieces:
    def __init__(self) -> None:
        self._open: Latest[int, dict[str, int]] = Latest(MAX_PIECES)  # a bit for each block sent
        self._passed: Latest[int, None] = Latest(MAX_PIECES)

    def add_block(self, piece: int, block: int, sender: str) -> bool:
        """Note a block. Return whether its piece has passed already.

        libtorrent announces a block once it is on disk, which is often after its piece has passed.
        """
        if piece in self._passed:
            return True
        sent = self._open[piece] = self._open.get(piece, {})
        if sender in sent or len(sent) < MAX_SENDERS:
            sent[sender] = sent.get(sender, 0) | 1 << block
        return False

    def passed(self, piece: int) -> Senders:
        """Close a piece that matched its hash, and return its senders so far."""
        self._passed[piece] = None
        return _counted(self._open.pop(piece, {}))

    def failed(self, piece: int, blocks: int) -> Senders:
        """Close a piece of that many blocks that failed its hash, and return all its senders."""
        self._passed.pop(piece, None)
        sent = self._open.pop(piece, {})
        senders = _counted(sent)
        if (missing := blocks - reduce(or_, sent.values(), 0).bit_count()) > 0:
            senders[UNKNOWN] = missing
        return senders

    def clear(self) -> None:
        self._open.clear()
        self._passed.clear()


def _counted(sent: dict[str, int]) -> Senders:
    return {sender: bits.bit_count() for sender, bits in sent.items()}
