"""Signed claims of where a peer listens."""

import hashlib
import ipaddress
import re
import time
from functools import lru_cache
from typing import NamedTuple

from sectrust_node.wire.codec import read_envelope, sign_message
from sectrust_node.wire.fields import FINGERPRINT_BYTES, MAX_RECORD_BYTES, MAX_URL_BYTES
from sectrust_node.wire.identity import Identity
from sectrust_node.wire.messages import Address
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.swarms import signed_type

IPAddress = ipaddress.IPv4Address | ipaddress.IPv6Address

# Far narrower than a URL, so that no two parsers can disagree about the host.
_URL = re.compile(
    r"https?://(?P<host>\[[0-9a-f:.]+\]|[a-z0-9_.-]+)(?::(?P<port>[1-9][0-9]{0,4}))?"
    r"(?:/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)*"
)
_NAME = re.compile(r"(?:[a-z0-9_-]{1,63}\.)*(?![0-9]+\Z|0x[0-9a-f]*\Z)[a-z0-9_-]{1,63}")

_WITH_KEY = 1  # the variant of a record that has an encryption key


class Record(NamedTuple):
    id: str
    key: bytes
    sequence: int
    url: str
    token: bytes
    tag: bytes
    fingerprint: bytes  # the same for a record that was only renewed
    signed: bytes
    encryption_key: bytes  # empty if its peer cannot decrypt
    variant: int  # changes with whatever the fingerprint does not cover, except for a renewal
    swarm: bytes


def next_sequence(last: int) -> int:
    """The wall clock keeps it rising across restarts. Nobody reads it as a time."""
    return max(last + 1, time.time_ns() // 1000)


def sign_record(
    identity: Identity,
    sequence: int,
    url: str,
    token: bytes,
    tag: bytes,
    encryption_key: bytes = b"",
    swarm: bytes = b"",
) -> bytes:
    fields = {"sequence": sequence, "url": url, "token": token, "tag": tag}
    if encryption_key:
        fields |= {"encryption_key": encryption_key, "variant": _WITH_KEY}
    if swarm:
        fields["swarm"] = swarm
    return sign_message(identity, signed_type(Address.type, swarm), fields)


def read_record(signed: bytes) -> Record:
    """Everything but the signature, which costs ten times as much: see `verify_record`."""
    envelope = read_envelope(signed, MAX_RECORD_BYTES)
    address = Address.decode(envelope.payload)
    if host_of(address.url) is None:
        raise MessageError("malformed", "url: not an address")
    claim = hashlib.sha256(envelope.key + address.url.encode() + b"\0" + address.tag).digest()
    return Record(
        envelope.signer,
        envelope.key,
        address.sequence,
        address.url,
        address.token,
        address.tag,
        claim[:FINGERPRINT_BYTES],
        signed,
        address.encryption_key,
        address.variant,
        address.swarm,
    )


def verify_record(record: Record) -> None:
    read_envelope(record.signed, MAX_RECORD_BYTES).verify(signed_type(Address.type, record.swarm))


def host_of(url: str) -> IPAddress | str | None:
    """The IP address or host name in a peer's URL, or None if it is not such a URL."""
    match = _URL.fullmatch(url) if len(url) <= MAX_URL_BYTES else None
    if not match or int(match["port"] or 0) > 65535:
        return None
    return _read_host(match["host"])


@lru_cache(maxsize=256)
def _read_host(host: str) -> IPAddress | str | None:
    if _NAME.fullmatch(host):  # never a number in disguise, such as 2130706433 or 0x7f.1
        return host
    try:
        return ipaddress.IPv6Address(host[1:-1]) if "[" in host else ipaddress.IPv4Address(host)
    except ValueError:
        return None
