"""The two files of a state folder. Each begins with a line of its name and version.

key     sectrust-key 1      then one line: the seed in hex, a space, the id
state   sectrust-state 2    then MessagePack maps: the time of day and the address book, and
                            the parts of a snapshot; then the SHA-256 of all that came before

Version 2 of the state adds contexts, bans, withheld reports, lost peers and the kinds of network
in use. A file of version 1 reads as one that has none of them. The file of an engine that is used
alone is a state without an address book.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgpack

from sectrust_node.common.errors import InputError
from sectrust_node.trust.snapshot import DamageError, Part

VERSIONS = {"key": 1, "state": 2}

_DIGEST_BYTES = 32
_ANY_TEXT = "surrogatepass"  # a subject is any string, even one with no UTF-8


@contextmanager
def loading(path: Path) -> Iterator[None]:
    """Turn an error in decoding into one that names the file."""
    advice = "restore a backup, or move it away to start afresh"
    try:
        yield
    except DamageError as error:
        raise InputError(f"{path} is damaged: {error}; {advice}") from None
    except InputError as error:
        raise InputError(f"cannot load {path}: {error}") from None


def encode_part(part: Part) -> bytes:
    data: bytes = msgpack.packb(part, unicode_errors=_ANY_TEXT, buf_size=4096)
    return data


def encode_state(encoded_parts: Sequence[bytes]) -> bytes:
    data = b"".join([b"sectrust-state %d\n" % VERSIONS["state"], *encoded_parts])
    return data + hashlib.sha256(data).digest()


def decode_state(data: bytes) -> Iterator[Any]:
    body = body_of("state", data)[:-_DIGEST_BYTES]
    if hashlib.sha256(data[:-_DIGEST_BYTES]).digest() != data[-_DIGEST_BYTES:]:
        raise DamageError("its checksum does not match")
    try:
        # The decoder allocates whatever an array's header promises; skipping does not.
        dry_run = _unpacker(body)
        while dry_run.tell() < len(body):
            dry_run.skip()
        yield from _unpacker(body)
    except (ValueError, msgpack.UnpackException):
        raise DamageError("it is not MessagePack") from None


def _unpacker(body: bytes) -> Any:
    unpacker = msgpack.Unpacker(max_buffer_size=len(body) + 1, unicode_errors=_ANY_TEXT)
    unpacker.feed(body)
    return unpacker


def body_of(kind: str, data: bytes) -> bytes:
    head = re.match(rb"sectrust-%b ([1-9][0-9]{0,8})[ \t\r]*[\r\n]" % kind.encode(), data)
    if not head:
        raise DamageError(f"it does not begin like a {kind} file")
    if (version := int(head[1])) > (known := VERSIONS[kind]):
        raise InputError(
            f"it has format version {version}, from a newer sectrust-node; this one reads {known}"
        )
    return data[head.end() :]
