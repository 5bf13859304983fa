"""Encryption, for a peer whose record has a key; and what any other peer does with it."""

import os
from dataclasses import replace

from sectrust_node.conformance.check import Section, refusal
from sectrust_node.conformance.checks.first_reply import READY
from sectrust_node.conformance.checks.requests import expect_own_record
from sectrust_node.conformance.errors import DepartureError, NotApplicableError
from sectrust_node.conformance.link import Request
from sectrust_node.conformance.session import ABSENT, Fields, Session
from sectrust_node.wire.encryption import DecryptionKeys, encrypt_request
from sectrust_node.wire.fields import SECRET_BYTES

_REPLY_NONCE_BYTES = 16


def _encrypted(peer: Session, fields: Fields | None = None, kind: str = "hello") -> Request:
    return peer.request(kind, fields, encrypted=True)


def _with_secret(peer: Session) -> Request:
    return peer.request("hello", {"reply_secret": os.urandom(SECRET_BYTES)}, encrypted=False)


def _to_another_key(peer: Session) -> Request:
    key = DecryptionKeys(lifetime_s=1).current(now=0)
    return Request("hello", encrypt_request(key, "hello", _with_secret(peer).body))


def _could_encrypt(peer: Session) -> Request:
    return peer.request("ask", {"can_encrypt": True}, encrypted=False)


def _altered(peer: Session) -> Request:
    request = _encrypted(peer)
    return replace(request, body=request.body[:-1] + bytes([request.body[-1] ^ 1]))


def _need_no_key(peer: Session) -> None:
    if peer.record.encryption_key:
        raise NotApplicableError("its record has an encryption key")


keyless = Section("when-plain-text-is-allowed", READY)


@keyless.check(
    "cannot-decrypt",
    "an encrypted hello, to a peer without a key",
    refusal("malformed", "stale-key"),
)
async def _(peer: Session) -> None:
    _need_no_key(peer)
    await peer.expect_refusal(_to_another_key(peer), "malformed", "stale-key")


@keyless.check(
    "can-encrypt", "a hello with `can_encrypt`, to a peer without a key", "a valid reply"
)
async def _(peer: Session) -> None:
    _need_no_key(peer)
    await peer.expect_reply(peer.request("hello", {"can_encrypt": True}))


claimed = Section("encryption", READY)


@claimed.check("encrypted", "an encrypted hello", "a valid encrypted reply")
async def _(peer: Session) -> None:
    if not peer.record.encryption_key:
        raise NotApplicableError("its record has no encryption key")
    await peer.expect_reply(_encrypted(peer))


messages = Section("encryption", ("encrypted",))


@messages.check("reply-nonce", "the same encrypted hello twice", "a new `reply_nonce` each time")
async def _(peer: Session) -> None:
    request = _encrypted(peer)
    for _ in range(2):
        await peer.expect_reply(request)
    first, second = (one.response.body[:_REPLY_NONCE_BYTES] for one in peer.exchanges[-2:])
    if first == second:
        raise DepartureError(f"{first.hex()} both times")


messages.refuses(
    "no-secret",
    "an encrypted hello without `reply_secret`",
    "malformed",
    lambda peer: _encrypted(peer, {"reply_secret": ABSENT}),
)
messages.refuses("plain-secret", "a plain hello with `reply_secret`", "malformed", _with_secret)
messages.refuses(
    "encrypted-to-nobody",
    "an encrypted hello without `to`",
    "malformed",
    lambda peer: _encrypted(peer, {"to": ABSENT}),
)

keys = Section("keys", ("encrypted",))
keys.refuses("undecryptable", "an encrypted hello with a bit changed", "undecryptable", _altered)


@keys.check(
    "stale-key",
    "a hello that is encrypted to another key",
    f"{refusal('stale-key')}, with the refuser's record",
)
async def _(peer: Session) -> None:
    await expect_own_record(peer, _to_another_key(peer), "stale-key")


@keys.check(
    "encryption-required",
    "a plain ask with `can_encrypt`",
    f"{refusal('encryption-required')}, with the refuser's record",
)
async def _(peer: Session) -> None:
    await expect_own_record(peer, _could_encrypt(peer), "encryption-required")


SECTIONS = keyless, claimed, messages, keys
