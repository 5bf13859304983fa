"""Bounded MessagePack, and the signed envelope around every message."""

from typing import Any, NamedTuple, NoReturn

import msgpack

from sectrust_node.wire.identity import Identity, id_of, sign, verify
from sectrust_node.wire.refusal import MessageError

VERSION = 1
MAX_ARRAY_ITEMS = 1024
MAX_MAP_ENTRIES = 64
MAX_CONTAINERS = 32  # arrays and maps in one document, which also bounds their nesting

_TEXT = frozenset({str})
_PAYLOAD_STARTS = {b"\xc4": 38, b"\xc5": 39, b"\xc6": 41}  # by the kind of its bin header


def pack(value: object) -> bytes:
    data: bytes = msgpack.packb(value, buf_size=1024)
    return data


def unpack(data: bytes) -> Any:
    """One document, with arrays as tuples, in memory proportional to its length."""
    containers = 0

    def counted(container: Any) -> Any:
        nonlocal containers
        containers += 1
        if containers > MAX_CONTAINERS:
            raise MessageError("too-large", f"more than {MAX_CONTAINERS} arrays and maps")
        return container

    def as_map(pairs: list[tuple[object, object]]) -> Any:
        entries = dict(pairs)
        if len(entries) != len(pairs):
            raise MessageError("malformed", "a key is repeated")
        if not _TEXT.issuperset(map(type, entries)):
            raise MessageError("malformed", "a key is not text")
        return counted(entries)

    try:
        # The decoder allocates whatever an array's header promises. Skipping allocates nothing,
        # and shows that the promised items are there.
        dry_run = msgpack.Unpacker(max_buffer_size=len(data) + 1)
        dry_run.feed(data)
        dry_run.skip()
        return msgpack.unpackb(
            data,
            use_list=False,
            list_hook=counted,
            object_pairs_hook=as_map,
            ext_hook=_refuse_extension,
            max_array_len=MAX_ARRAY_ITEMS,
            max_map_len=MAX_MAP_ENTRIES,
            max_ext_len=0,  # timestamps bypass ext_hook
        )
    except MessageError:
        raise
    except (ValueError, msgpack.UnpackException) as error:
        # Only its message tells a broken limit from broken syntax.
        if "max_array_len" in str(error) or "max_map_len" in str(error):
            raise MessageError("too-large", "an array or map is too long") from None
        raise MessageError("malformed", "not MessagePack as the protocol allows it") from None


def _refuse_extension(code: int, data: bytes) -> NoReturn:
    raise MessageError("malformed", "extension types are not allowed")


class Envelope(NamedTuple):
    """A signed message, not to be trusted until `verify` has passed."""

    key: bytes
    payload: bytes
    signature: bytes

    @property
    def signer(self) -> str:
        return id_of(self.key)

    def verify(self, message_type: str) -> None:
        verify(self.key, self.signature, signed_bytes(message_type, self.payload))


def signed_bytes(message_type: str, payload: bytes) -> bytes:
    return b"sectrust/%d/%b\0%b" % (VERSION, message_type.encode(), payload)


def sign_message(identity: Identity, message_type: str, fields: dict[str, object]) -> bytes:
    payload = pack(fields)
    signature = sign(identity, signed_bytes(message_type, payload))
    return pack((VERSION, identity.public_key, payload, signature))


def read_envelope(data: bytes, max_bytes: int) -> Envelope:
    if len(data) > max_bytes:
        raise MessageError("too-large", f"more than {max_bytes} bytes")
    # Every request passes here, and nearly all have this one layout. Slicing is ten times faster.
    if data[:4] == b"\x94\x01\xc4\x20" and data[-66:-64] == b"\xc4\x40":
        start = _PAYLOAD_STARTS.get(data[36:37], 0)
        if start and int.from_bytes(data[37:start]) == len(data) - 66 - start:
            return Envelope(data[4:36], data[start:-66], data[-64:])
    match unpack(data):
        case (int(version), *_) if type(version) is int and version != VERSION:
            raise MessageError("unknown-version", f"this peer speaks version {VERSION}")
        case (int(version), bytes(key), bytes(payload), bytes(signature)) if (
            type(version) is int and len(key) == 32 and len(signature) == 64
        ):
            return Envelope(key, payload, signature)
    raise MessageError("malformed", "not an envelope")
