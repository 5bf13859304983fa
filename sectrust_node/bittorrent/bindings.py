"""Small helpers over libtorrent's Python bindings, which are imported only when first used."""

from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from typing import Any

from sectrust_node.bittorrent.blocklist import subject_of
from sectrust_node.bittorrent.pieces import BLOCK_BYTES, UNKNOWN
from sectrust_node.common.errors import InputError

# libtorrent's reasons for closing a connection, which the bindings do not name
FILTERED = 89
SMART_BAN = 91  # a block of the peer's differed from the one that later passed
TOO_MANY_CORRUPT_PIECES = 93  # it had a part in them, and may be honest
BANS = SMART_BAN, TOO_MANY_CORRUPT_PIECES

# libtorrent blocks a peer whose rule has the lowest bit. The other bit marks the guard's own rules.
_BLOCKED = 1
_OUR_RULE = _BLOCKED | 1 << 16


def import_libtorrent() -> Any:
    try:
        return import_module("libtorrent")
    except ImportError:
        raise InputError("this needs libtorrent: pip install 'sectrust-node[bittorrent]'") from None


def address_of(alert: Any) -> str:
    return subject_of(alert.endpoint[0]) or UNKNOWN


def reason_for(disconnection: Any) -> int | None:
    """Return libtorrent's reason for a disconnection, or None if the error is the system's."""
    error = disconnection.error
    return error.value() if error.category().name() == "libtorrent" else None


def edit_filter(session: Any, block: Iterable[str], unblock: Iterable[str]) -> None:
    """Add and remove the guard's rules in a session's IP filter, and leave all others alone."""
    rules = session.get_ip_filter()
    edits = {address: 0 for address in unblock if rules.access(address) == _OUR_RULE}
    edits |= {address: _OUR_RULE for address in block if not rules.access(address) & _BLOCKED}
    for address, flags in edits.items():
        rules.add_rule(address, address, flags)
    if edits:
        session.set_ip_filter(rules)


# A torrent may be removed at any time. Its handle then raises RuntimeError.


def connect(handle: Any, endpoint: tuple[str, int]) -> None:
    with suppress(RuntimeError):
        handle.connect_peer(endpoint)


def count_peers_if_downloading(handle: Any) -> int | None:
    """Count the peers that a torrent knows. None if it is paused, checking, complete or gone."""
    try:
        status = handle.status(0)
    except RuntimeError:
        return None
    active = status.state in (status.downloading, status.downloading_metadata)
    paused = status.flags & import_libtorrent().torrent_flags.paused
    return status.list_peers if active and not paused else None


def count_blocks(handle: Any, piece: int) -> int:
    """Count the blocks that peers send of a piece, which leaves out padding. 0 if it is gone."""
    try:
        info = handle.torrent_file()
    except RuntimeError:
        info = None
    if info is None:
        return 0
    files = info.layout() if hasattr(info, "layout") else info.files()  # renamed in 2.1
    blocks, start = set[int](), 0
    for part in info.map_block(piece, 0, info.piece_size(piece)):
        end = start + part.size
        if not files.file_flags(part.file_index) & files.flag_pad_file:
            blocks.update(range(start // BLOCK_BYTES, (end - 1) // BLOCK_BYTES + 1))
        start = end
    return len(blocks)
