"""Requests whose signature or key must be refused, and the signatures of named swarms."""

import hashlib
import itertools
import os
from functools import partial

from sectrust_node.conformance.check import Section, about, refusal
from sectrust_node.conformance.checks.first_reply import READY
from sectrust_node.conformance.errors import DepartureError, NotApplicableError
from sectrust_node.conformance.session import ABSENT, Parts, Session
from sectrust_node.wire.codec import pack, signed_bytes, unpack
from sectrust_node.wire.fields import NONCE_BYTES, SWARM_BYTES
from sectrust_node.wire.identity import FIELD_PRIME, SMALL_ORDER_Y
from sectrust_node.wire.swarms import signed_type

_GROUP_ORDER = 2**252 + 27742317777372353535851937790883648493  # RFC 8032's L
_COFACTOR = 8
_SIGN_BIT = 2**255
_NEUTRAL = (1).to_bytes(32, "little")


def forged(parts: Parts) -> bytes:
    """Encode an envelope with one bit of its signature changed."""
    *signed, signature = parts
    return pack([*signed, bytes([signature[0] ^ 1]) + signature[1:]])


def _unreduced(parts: Parts) -> bytes:
    *signed, signature = parts
    s = int.from_bytes(signature[32:], "little") + _GROUP_ORDER
    return pack([*signed, signature[:32] + s.to_bytes(32, "little")])


def _with_weak_key(y: int, message_type: str, parts: Parts) -> bytes:
    """Under a key of small order, R = 1 and S = 0 sign anything whose challenge 8 divides."""
    key, fields = y.to_bytes(32, "little"), unpack(parts[2])
    for attempt in itertools.count():
        payload = pack(fields | {"nonce": attempt.to_bytes(NONCE_BYTES)})
        challenge = hashlib.sha512(_NEUTRAL + key + signed_bytes(message_type, payload)).digest()
        if int.from_bytes(challenge, "little") % _GROUP_ORDER % _COFACTOR == 0:
            break
    return pack([parts[0], key, payload, _NEUTRAL + bytes(32)])


async def _expect_weak(peer: Session, ys: list[int]) -> None:
    for y in ys:
        envelope = partial(_with_weak_key, y, signed_type("hello", peer.swarm))
        with about(f"the key {y.to_bytes(32, 'little').hex()}"):
            await peer.expect_refusal(peer.request("hello", envelope=envelope), "weak-key")


signing = Section("encoding", READY)
signing.refuses_each(
    "bad-signature",
    "with a bit of its signature changed",
    "bad-signature",
    lambda peer, kind: peer.request(kind, envelope=forged),
)
signing.refuses(
    "signed-type",
    "a hello that is signed as an `ask`",
    "bad-signature",
    lambda peer: peer.request("hello", signed_as=signed_type("ask", peer.swarm)),
    needs="bad-signature",
)

keys = Section("identities", (*READY, "bad-signature"))
keys.refuses(
    "unreduced-signature",
    "a hello whose signature has the group order added to S",
    "bad-signature",
    lambda peer: peer.request("hello", envelope=_unreduced),
)


@keys.check(
    "small-order-key",
    "a hello from each key of small order, with a signature that holds",
    refusal("weak-key"),
)
async def _(peer: Session) -> None:
    await _expect_weak(peer, [y + sign for y in sorted(SMALL_ORDER_Y) for sign in (0, _SIGN_BIT)])


@keys.check(
    "unreduced-key",
    "a hello from the key y = p + 1, with a signature that holds",
    refusal("weak-key"),
    needs="small-order-key",
)
async def _(peer: Session) -> None:
    await _expect_weak(peer, [FIELD_PRIME + 1])


swarms = Section("named-swarms", (*READY, "bad-signature"))


@swarms.check("other-swarm", "a hello from another swarm", refusal("wrong-swarm", "bad-signature"))
async def _(peer: Session) -> None:
    other = os.urandom(SWARM_BYTES)
    request = peer.request("hello", {"swarm": other}, signed_as=signed_type("hello", other))
    await peer.expect_refusal(request, "wrong-swarm", "bad-signature")


@swarms.check("own-swarm", "a hello within the swarm", "a record with the same `swarm`")
async def _(peer: Session) -> None:
    if not (peer.swarm or peer.record.swarm):
        raise NotApplicableError("its record names no swarm")
    peer.last = peer.exchanges[0]
    if peer.record.swarm != peer.swarm:
        given, right = (swarm.hex() or "none" for swarm in (peer.record.swarm, peer.swarm))
        raise DepartureError(f"{given} in the record, for {right} in the hello")


swarms.refuses(
    "no-swarm",
    "a hello without `swarm`",
    "wrong-swarm",
    lambda peer: peer.request("hello", {"swarm": ABSENT}, signed_as="hello"),
    needs="own-swarm",
)
swarms.refuses(
    "swarm-signature",
    "a hello with `swarm` that is signed under the usual type",
    "bad-signature",
    lambda peer: peer.request("hello", signed_as="hello"),
    needs="own-swarm",
)

SECTIONS = signing, keys, swarms
