"""Keeping named swarms apart. A name prevents accidents; it is no secret, and admits nobody."""

import hashlib

from sectrust_node.common.errors import InputError
from sectrust_node.wire.fields import SWARM_BYTES

MAX_NAME_LENGTH = 64  # characters, so that it fits in a line of the log


def swarm_of(name: str | None) -> bytes:
    """Return what messages carry in place of the name: nothing, for a peer without one."""
    if name is None:
        return b""
    if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise InputError(
            f"swarm_id must be 1 to {MAX_NAME_LENGTH} printable characters, not {name!r:.80}"
        )
    return hashlib.sha256(b"sectrust/1/swarm\0" + name.encode()).digest()[:SWARM_BYTES]


def signed_type(message_type: str, swarm: bytes) -> str:
    """Return the type under which a request or a record is signed.

    A peer that knows nothing of swarms ignores the `swarm` field, but refuses this signature.
    """
    return f"{message_type}/{swarm.hex()}" if swarm else message_type
