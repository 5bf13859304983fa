"""Taking in records, and passing them on.

A peer may dial any record that it is given. So each of these leads to the *stand-in*: a Node in
this process, which answers that peer, dials nobody and ends with the checks.
"""

from collections.abc import Iterable
from contextlib import suppress

from sectrust_node.conformance.check import Section
from sectrust_node.conformance.checks.encoding import hello_with
from sectrust_node.conformance.checks.first_reply import READY
from sectrust_node.conformance.checks.signatures import forged
from sectrust_node.conformance.errors import DepartureError, NotApplicableError, TransientError
from sectrust_node.conformance.link import Request, open_link
from sectrust_node.conformance.session import Fields, Session, judging
from sectrust_node.peer.discovery.networks import kind_of, url_for
from sectrust_node.peer.node import Node
from sectrust_node.wire.codec import unpack
from sectrust_node.wire.fields import FINGERPRINT_BYTES, MAX_NEWS, MAX_RECORDS, MAX_REPLY_BYTES
from sectrust_node.wire.identity import Identity
from sectrust_node.wire.messages import HelloReply
from sectrust_node.wire.records import Record, host_of, read_record, sign_record, verify_record
from sectrust_node.wire.validation import sign_request, validate_reply

_WANT = 128  # records in a reply: about 25 KB, and the whole of any swarm that a test would run


async def _records(peer: Session, fields: Fields, signer: Identity | None = None) -> list[Record]:
    request = peer.request("hello", {"want": _WANT, **fields}, signer=signer)
    reply = await peer.expect(HelloReply, request)
    with judging("a record that"):
        return list(map(read_record, reply.records))


def _of(identity: Identity, records: Iterable[Record]) -> list[Record]:
    return [record for record in records if record.id == identity.id]


async def _stand_in(peer: Session) -> tuple[Identity, Record]:
    """Return the stand-in's key and record, and start it if need be."""
    if peer.stand_in is None:
        identity, address = Identity.generate(), peer.link.own_address
        theirs = host_of(peer.record.url)
        if theirs and not isinstance(theirs, str) and kind_of(theirs) != kind_of(address):
            raise NotApplicableError("it is on another kind of network, and may not dial this one")
        listen = url_for(str(address), 0).removeprefix("http://")
        allow = peer.record.id, peer.identity.id
        node = Node(
            identity=identity, listen=listen, allow=allow, networks=(), swarm_id=peer.swarm_id
        )
        await peer.cleanup.enter_async_context(node)
        hello = sign_request(peer.identity, "hello", node.id, peer.swarm)
        async with open_link(node.url or "") as link:
            body = (await link.send(Request("hello", hello))).body
        _, reply = validate_reply(body, HelloReply, hello, node.id, MAX_REPLY_BYTES)
        peer.stand_in = identity, read_record(reply.record)
    return peer.stand_in


def _beside(record: Record, signer: Identity, path: str) -> bytes:
    """Return a record of a path on the stand-in's server, with a lower sequence number."""
    url, key = f"{record.url}/{path}", record.encryption_key
    return sign_record(signer, record.sequence - 1, url, record.token, b"", key, record.swarm)


hellos = Section("hello-joining-exchanging-addresses-and-seeing-who-answers", READY)
hellos.refuses(
    "want-range",
    "a hello whose `want` is 513",
    "out-of-range",
    hello_with({"want": MAX_RECORDS + 1}),
)
hellos.refuses(
    "much-news",
    "a hello with five items of `news`",
    "too-large",
    hello_with({"news": [b""] * (MAX_NEWS + 1)}),
)
hellos.refuses(
    "partial-fingerprint",
    "a hello whose `known` has 7 bytes",
    "malformed",
    hello_with({"known": bytes(FINGERPRINT_BYTES - 1)}),
    "SHOULD",
)


@hellos.check(
    "records",
    "a new peer's hello with its record, and then a hello that wants records",
    "valid records, and as many `ages`",
)
async def _(peer: Session) -> None:
    with suppress(NotApplicableError):
        identity, record = await _stand_in(peer)
        await peer.expect_reply(peer.request("hello", {"record": record.signed}, signer=identity))
    for record in await _records(peer, {}):
        with judging(f"a record of {record.id} that"):
            verify_record(record)


@hellos.check(
    "listing",
    "a new peer's hello with its record, and then a hello that wants records",
    "the new peer's record among them",
    "SHOULD",
    needs="records",
)
async def _(peer: Session) -> None:
    identity, _ = await _stand_in(peer)
    records = await _records(peer, {})
    if len(records) >= _WANT:
        raise NotApplicableError(f"it knows {_WANT} peers or more, and sends only a sample")
    if not _of(identity, records):
        raise TransientError(f"{len(records)} records without it")  # it may dial the peer first


@hellos.check(
    "want", "hellos whose `want` is 0 and 1", "no more records than that", needs="listing"
)
async def _(peer: Session) -> None:
    _, record = await _stand_in(peer)
    second = _beside(record, Identity.generate(), "second")  # so that it has more than one to send
    for want in 0, 1:
        if len(records := await _records(peer, {"want": want, "news": [second]})) > want:
            raise DepartureError(f"{len(records)} in `records`, for a `want` of {want}")


@hellos.check(
    "known", "a hello with a record's fingerprint in `known`", "not that record", needs="listing"
)
async def _(peer: Session) -> None:
    identity, record = await _stand_in(peer)
    if _of(identity, await _records(peer, {"known": record.fingerprint})):
        raise DepartureError(f"the record whose fingerprint is {record.fingerprint.hex()}")


@hellos.check(
    "variants",
    "a hello with a record's fingerprint in `known`, and another variant in `variants`",
    "that record",
    "SHOULD",
    needs="listing",
)
async def _(peer: Session) -> None:
    identity, record = await _stand_in(peer)
    fields: Fields = {"known": record.fingerprint, "variants": bytes([record.variant + 1])}
    if not _of(identity, records := await _records(peer, fields)):
        raise DepartureError(f"{len(records)} records without it")


claims = Section("address-records", ("listing",))


@claims.check(
    "forged-record",
    "a record with a bad signature, in `record` and in `news`, and then a hello that wants records",
    "not that record",
    needs="bad-record",
)
async def _(peer: Session) -> None:
    (_, record), forger = await _stand_in(peer), Identity.generate()
    signed = forged(list(unpack(_beside(record, forger, "forged"))))
    fields = {"record": signed, "news": [signed]}
    await peer.expect_reply(peer.request("hello", fields, signer=forger))
    if _of(forger, await _records(peer, {})):
        raise DepartureError("the forged record")


sequences = Section("messages-without-a-request", ("listing",))


@sequences.check(
    "older-record",
    "a listed peer's older record in `news`, and then a hello that wants records",
    "the newer record",
)
async def _(peer: Session) -> None:
    identity, record = await _stand_in(peer)
    await peer.expect_reply(peer.request("hello", {"news": [_beside(record, identity, "older")]}))
    if any(one.sequence < record.sequence for one in _of(identity, await _records(peer, {}))):
        raise DepartureError("the older record")


outranking = Section("hello-joining-exchanging-addresses-and-seeing-who-answers", ("older-record",))


@outranking.check(
    "outranked",
    "a listed peer's hello with its older record, and a `want` of 1",
    "its newer record, first in `records`",
)
async def _(peer: Session) -> None:
    identity, record = await _stand_in(peer)
    fields: Fields = {"record": _beside(record, identity, "older"), "want": 1}
    records = await _records(peer, fields, identity)
    if not any(one.sequence >= record.sequence for one in _of(identity, records[:1])):
        raise DepartureError("another record first" if records else "no records")


SECTIONS = hellos, claims, sequences, outranking
