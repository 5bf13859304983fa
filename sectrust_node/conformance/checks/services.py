"""Reports, transactions and tokens. A peer may decline to give the first two."""

import os
from random import Random

from sectrust_node.conformance.check import Section, refusal
from sectrust_node.conformance.checks.encoding import UNKNOWN, longest
from sectrust_node.conformance.checks.first_reply import READY, own_record
from sectrust_node.conformance.checks.signatures import forged
from sectrust_node.conformance.errors import DepartureError, NotApplicableError
from sectrust_node.conformance.link import Request
from sectrust_node.conformance.session import Session, judging, quoted
from sectrust_node.peer import workload
from sectrust_node.trust.values import Opinion
from sectrust_node.wire.compact_reports import Wish
from sectrust_node.wire.fields import MAX_REPLY_BYTES, NONCE_BYTES, TOKEN_BYTES
from sectrust_node.wire.identity import Identity
from sectrust_node.wire.messages import AskReply, HelloReply, TransactReply
from sectrust_node.wire.report_messages import MAX_ATTACHED_BYTES
from sectrust_node.wire.reports import decode_report

_HELD = {UNKNOWN: Opinion(1.0, 1.0, 1, 0.0)}  # so that a request has `salt` and `have`

reports = Section("requesting-a-report", READY, "reports.md")


@reports.check("ask", "an ask without `want`", "a reply with a valid `opinions` document")
async def _(peer: Session) -> None:
    reply = await peer.expect(AskReply, peer.request("ask"))
    if reply.opinions is None:
        raise DepartureError("a reply without `opinions`")
    with judging("an `opinions` document that"):
        decode_report(peer.record.id, reply.opinions)


async def _expect_report(peer: Session, wish: Wish) -> None:
    reply = await peer.expect(AskReply, peer.request("ask", wish.fields()))
    with judging("a report that"):
        wish.read_reply(peer.record.id, reply)


@reports.check(
    "report-want",
    "an ask whose `want` is 1",
    "`opinions`, or a valid `report` of one opinion at most",
    needs="ask",
)
async def _(peer: Session) -> None:
    await _expect_report(peer, Wish(1, MAX_REPLY_BYTES))


@reports.check(
    "report-context",
    "an ask with `want`, `context`, `salt` and `have`",
    "`opinions`, or a valid `report` with the same `context` and `salt`",
    needs="report-want",
)
async def _(peer: Session) -> None:
    await _expect_report(peer, Wish(1, MAX_REPLY_BYTES, UNKNOWN, held=_HELD))


transactions = Section("transact-the-applications-own-business", READY)
transactions.serves(
    "transact", "a transact with the latest token", lambda peer: peer.request("transact")
)


@transactions.check(
    "max-data",
    "a transact whose `max_data` is 1",
    f"one byte of `data` at most, or {refusal('too-large')}",
    "SHOULD",
    needs="transact",
)
async def _(peer: Session) -> None:
    try:
        reply = await peer.expect(TransactReply, peer.request("transact", {"max_data": 1}))
    except DepartureError:
        if peer.last and (peer.last.response.status, peer.last.reason) == (413, "too-large"):
            return
        raise
    if len(reply.data) > 1:
        raise DepartureError(f"{len(reply.data):,} bytes of `data`")


blocks = Section("the-built-in-workload", ("transact",))


@blocks.check(
    "workload",
    "a transact of the built-in workload",
    "the first 1,024 bytes of SHAKE-128(seed), unless the peer serves another application",
    "SHOULD",
)
async def _(peer: Session) -> None:
    asked = workload.make_request(Random())
    data = (await peer.expect(TransactReply, peer.request("transact", {"data": asked}))).data
    if not workload.check(asked, data):
        raise DepartureError(f"{len(data):,} other bytes: {quoted(data.hex())}")


attached = Section("requesting-a-report", ("transact",), "reports.md")


@attached.check("attached-report", "a transact whose `want` is 1", "no `report`, or a valid one")
async def _(peer: Session) -> None:
    wish = Wish(1, MAX_ATTACHED_BYTES)
    reply = await peer.expect(TransactReply, peer.request("transact", wish.fields()))
    if reply.report is not None:
        with judging("a report that"):
            wish.read(peer.record.id, reply.report)


tokens = Section("tokens", ("transact",))
tokens.refuses(
    "stale-token",
    "a transact with a token that was never issued",
    "stale-token",
    lambda peer: peer.request("transact", {"token": os.urandom(TOKEN_BYTES)}),
)


async def _expect_served(peer: Session, token: bytes) -> None:
    await peer.expect_reply(peer.request("transact", {"token": token}))


@tokens.check(
    "refusal-token",
    "a transact with the token from a `stale-token` refusal",
    "a valid reply",
    needs="stale-token",
)
async def _(peer: Session) -> None:
    stale = peer.request("transact", {"token": os.urandom(TOKEN_BYTES)})
    refused = (await peer.expect_refusal(stale, "stale-token")).refusal
    if refused is None:
        raise NotApplicableError("`refusal-signed` must pass first")
    await _expect_served(peer, refused.token)


@tokens.check("record-token", "a transact with the token from the peer's record", "a valid reply")
async def _(peer: Session) -> None:
    reply = await peer.expect(HelloReply, peer.request("hello"))
    await _expect_served(peer, own_record(reply.record, peer.record.id).token)


async def _expect_replayed(peer: Session, request: Request, token: bytes) -> None:
    """A peer that has retired the token since has forgotten the request, and says so."""
    refused = (await peer.expect_refusal(request, "replayed", "stale-token")).refusal
    if refused and refused.reason == "stale-token" and refused.token == token:
        raise DepartureError(f"{peer.last}, although the token is still current")


@tokens.check("replay", "a transact that was served, byte for byte", refusal("replayed"))
async def _(peer: Session) -> None:
    token, request = peer.token, peer.request("transact")
    await peer.expect_reply(request)
    await _expect_replayed(peer, request, token)


@tokens.check(
    "replay-reencoded",
    "a transact with the key and nonce of one that was served, in other bytes",
    refusal("replayed"),
    needs="replay longest-encoding",
)
async def _(peer: Session) -> None:
    token, nonce = peer.token, os.urandom(NONCE_BYTES)
    same = {"token": token, "nonce": nonce}
    await peer.expect_reply(peer.request("transact", same))
    await _expect_replayed(peer, peer.request("transact", same, envelope=longest), token)


@tokens.check("nonce-per-key", "a transact with a nonce that another key has used", "a valid reply")
async def _(peer: Session) -> None:
    same = {"nonce": os.urandom(NONCE_BYTES)}
    await peer.expect_reply(peer.request("transact", same))
    await peer.expect_reply(peer.request("transact", same, signer=Identity.generate()))


@tokens.check(
    "nonce-unspent",
    "a transact with a nonce that only a forgery has used",
    "a valid reply",
    needs="bad-signature",
)
async def _(peer: Session) -> None:
    same = {"nonce": os.urandom(NONCE_BYTES)}
    await peer.expect_refusal(peer.request("transact", same, envelope=forged), "bad-signature")
    await peer.expect_reply(peer.request("transact", same))


SECTIONS = reports, transactions, blocks, attached, tokens
