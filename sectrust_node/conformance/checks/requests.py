"""The HTTP around a request, and the fields that all requests have."""

import gzip
from contextlib import suppress
from dataclasses import replace

from sectrust_node.conformance.check import Section, refusal
from sectrust_node.conformance.checks.encoding import UNKNOWN, hello_with
from sectrust_node.conformance.checks.first_reply import READY, own_record
from sectrust_node.conformance.errors import CutError, NotApplicableError
from sectrust_node.conformance.link import Request
from sectrust_node.conformance.session import ABSENT, Session
from sectrust_node.wire.fields import MAX_RECORD_BYTES, MAX_SMALL_BYTES, NONCE_BYTES

_ROOM_BYTES = 512  # for all of a hello but its padding, encryption included


def _to_another(peer: Session, kind: str = "hello") -> Request:
    return peer.request(kind, {"to": peer.identity.id})


def _compressed(peer: Session) -> Request:
    request = peer.request("hello")
    return replace(request, body=gzip.compress(request.body), headers={"Content-Encoding": "gzip"})


async def expect_own_record(peer: Session, request: Request, reason: str) -> None:
    """Send a request whose refusal must hold the refuser's record."""
    refused = (await peer.expect_refusal(request, reason)).refusal
    if refused is None:
        raise NotApplicableError("`refusal-signed` must pass first")
    own_record(refused.record, peer.record.id)


fields = Section("requests-and-replies", READY)
fields.serves(
    "unnamed-recipient",
    "a hello without `to`",
    lambda peer: peer.request("hello", {"to": ABSENT}, encrypted=False),
)
fields.serves("nil-record", "a hello whose `record` is nil", hello_with({"record": None}))
fields.serves(
    "large-body",
    "a hello of about 65,000 bytes",
    hello_with({UNKNOWN: bytes(MAX_SMALL_BYTES - _ROOM_BYTES)}),
    needs="unknown-field",
)
fields.refuses_each("wrong-recipient", "to another peer", "wrong-recipient", _to_another)
fields.refuses(
    "no-recipient",
    "an ask without `to`",
    "malformed",
    lambda peer: peer.request("ask", {"to": ABSENT}),
)
fields.refuses(
    "short-nonce",
    "a hello whose `nonce` has 15 bytes",
    "malformed",
    hello_with({"nonce": bytes(NONCE_BYTES - 1)}),
)


@fields.check("too-large-body", "a hello of more than 65,536 bytes", refusal("too-large"))
async def _(peer: Session) -> None:
    request = peer.request("hello", {UNKNOWN: bytes(MAX_SMALL_BYTES)})
    with suppress(CutError):  # closing with a body unread resets the connection, refusal and all
        await peer.expect_refusal(request, "too-large")


records = Section("address-records", READY)
records.serves("bad-record", "a hello whose `record` is junk", hello_with({"record": b"junk"}))
records.refuses(
    "long-record",
    "a hello whose `record` has 641 bytes",
    "too-large",
    hello_with({"record": bytes(MAX_RECORD_BYTES + 1)}),
)

refusals = Section("refusals", READY)
refusals.refuses("compressed", "a hello in gzip", "compressed", _compressed)
refusals.refuses(
    "path-version",
    "a hello to /sectrust/v2/hello",
    "unknown-version",
    lambda peer: replace(peer.request("hello"), version="v2"),
    "SHOULD",
)
refusals.refuses(
    "unknown-type",
    f"a request to /sectrust/v1/{UNKNOWN}",
    "unknown-type",
    lambda peer: peer.request(UNKNOWN),
    "SHOULD",
)
refusals.refuses(
    "not-post",
    "a hello by PUT",
    "unknown-type",
    lambda peer: replace(peer.request("hello"), method="PUT"),
    "SHOULD",
)


@refusals.check(
    "recipient-record",
    "a hello to another peer",
    "the refuser's own record in the refusal",
    needs="wrong-recipient",
)
async def _(peer: Session) -> None:
    await expect_own_record(peer, _to_another(peer), "wrong-recipient")


SECTIONS = fields, records, refusals
