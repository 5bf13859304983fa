"""Documents that are unusual but valid, and documents that break one rule of the encoding."""

import math
import struct

from sectrust_node.conformance.check import Build, Section
from sectrust_node.conformance.checks.first_reply import READY
from sectrust_node.conformance.session import Fields
from sectrust_node.wire.codec import MAX_ARRAY_ITEMS, MAX_CONTAINERS, MAX_MAP_ENTRIES, pack

UNKNOWN = "conformance"  # a field that no version of the protocol will have

_FIXMAP = 0x80
_MAP_32, _ARRAY_32, _BIN_32, _STR_32, _INT_64 = b"\xdf", b"\xdd", b"\xc6", b"\xdb", b"\xd3"


def hello_with(fields: Fields) -> Build:
    return lambda peer: peer.request("hello", fields)


def _hello_ending(key: str, encoded: bytes) -> Build:
    """Return a hello with one more entry, whose value is already encoded."""

    def payload(fields: Fields) -> bytes:
        entries = b"".join(pack(name) + pack(value) for name, value in fields.items())
        return bytes([_FIXMAP + len(fields) + 1]) + entries + pack(key) + encoded

    return lambda peer: peer.request("hello", payload=payload)


def _sized(tag: bytes, size: int) -> bytes:
    return tag + struct.pack(">I", size)


def longest(value: object) -> bytes:
    """Encode a value with the longest header that MessagePack has for each type."""
    match value:
        case dict():
            entries = (longest(name) + longest(item) for name, item in value.items())
            return _sized(_MAP_32, len(value)) + b"".join(entries)
        case list():
            return _sized(_ARRAY_32, len(value)) + b"".join(map(longest, value))
        case bytes():
            return _sized(_BIN_32, len(value)) + value
        case str():
            return _sized(_STR_32, len(value.encode())) + value.encode()
    return _INT_64 + struct.pack(">q", value)


def _nested(arrays: int) -> object:
    return [_nested(arrays - 1)] if arrays else 0


def _entries(count: int) -> Fields:
    return dict.fromkeys(map(str, range(count)), 0)


valid = Section("encoding", READY)
valid.serves(
    "unknown-field",
    "a hello with a field from a later version",
    hello_with({UNKNOWN: [-1, 0.5, None, True, "é", {"a": b""}]}),
)
valid.serves(
    "unknown-nan",
    "a hello with NaN in an unknown field",
    hello_with({UNKNOWN: math.nan}),
    needs="unknown-field",
)
valid.serves(
    "float-32",
    "a hello with a 32-bit float in an unknown field",
    _hello_ending(UNKNOWN, b"\xca" + struct.pack(">f", 0.5)),
    needs="unknown-field",
)
valid.serves(
    "longest-encoding",
    "a hello whose envelope and payload use the longest header for each value",
    lambda peer: peer.request("hello", {"want": 0}, payload=longest, envelope=longest),
)
valid.serves(
    "at-the-bounds",
    "a hello with an array of 1,024 items, a map of 64 entries, and 32 arrays and maps in all",
    hello_with(  # with the payload's map and this array, four come before the nested ones
        {UNKNOWN: [[0] * MAX_ARRAY_ITEMS, _entries(MAX_MAP_ENTRIES), _nested(MAX_CONTAINERS - 4)]}
    ),
    needs="unknown-field",
)

invalid = Section("encoding", READY)
invalid.refuses(
    "envelope-version",
    "a hello in an envelope of version 2",
    "unknown-version",
    lambda peer: peer.request("hello", envelope=lambda parts: pack([2, *parts[1:]])),
)
invalid.refuses(
    "cut-short",
    "a hello without its last byte",
    "malformed",
    lambda peer: peer.request("hello", envelope=lambda parts: pack(parts)[:-1]),
)
invalid.refuses(
    "trailing-byte",
    "a hello with a byte after its envelope",
    "malformed",
    lambda peer: peer.request("hello", envelope=lambda parts: pack(parts) + b"\0"),
)
invalid.refuses(
    "repeated-key",
    "a hello with `nonce` twice",
    "malformed",
    _hello_ending("nonce", pack(bytes(16))),
)
invalid.refuses(
    "binary-key",
    "a hello with bytes for a map's key",
    "malformed",
    hello_with({UNKNOWN.encode(): 0}),
    "SHOULD",
)
invalid.refuses(
    "extension-type",
    "a hello with a timestamp in an unknown field",
    "malformed",
    _hello_ending(UNKNOWN, b"\xd6\xff" + bytes(4)),
)
invalid.refuses(
    "bad-utf-8",
    "a hello with text that is not UTF-8 in an unknown field",
    "malformed",
    _hello_ending(UNKNOWN, b"\xa1\xff"),
)
for name, what, fields in (
    ("text-for-bytes", "`nonce` is text", {"nonce": "sixteen letters."}),
    ("float-for-integer", "`want` is 1.0", {"want": 1.0}),
    ("boolean-for-integer", "`want` is true", {"want": True}),
    ("nil-for-integer", "`want` is nil", {"want": None}),
):
    invalid.refuses(name, f"a hello whose {what}", "malformed", hello_with(dict(fields)))
for name, what, value in (
    ("long-array", "an array of 1,025 items", [0] * (MAX_ARRAY_ITEMS + 1)),
    ("long-map", "a map of 65 entries", _entries(MAX_MAP_ENTRIES + 1)),
    ("many-containers", "33 arrays and maps in all", _nested(MAX_CONTAINERS)),
):
    invalid.refuses(name, f"a hello with {what}", "too-large", hello_with({UNKNOWN: value}))

SECTIONS = valid, invalid
