"""The reply to a bare hello, one layer at a time. Every other check needs these to pass."""

from sectrust_node.common.errors import InputError, printable
from sectrust_node.conformance.check import Section
from sectrust_node.conformance.errors import DepartureError, UndecidedError
from sectrust_node.conformance.link import Request
from sectrust_node.conformance.session import Exchange, Session, judging, quoted
from sectrust_node.peer.client.transport import CONTENT_TYPE
from sectrust_node.peer.discovery.networks import kind_of
from sectrust_node.wire.codec import Envelope, read_envelope
from sectrust_node.wire.fields import MAX_REPLY_BYTES
from sectrust_node.wire.messages import HelloReply
from sectrust_node.wire.records import Record, host_of, read_record, verify_record
from sectrust_node.wire.validation import digest, sign_request

READY = ("id",)  # the last of the checks without which no request can be made

_BARE_HELLO = "a hello whose `to` is nil"
_ARRAY_OF_FOUR = b"\x94", b"\xdc\x00\x04", b"\xdd\x00\x00\x00\x04"  # how an envelope begins
_CLOSED = {
    "not-allowed": "it admits only some keys; check one that admits any",
    "too-little-work": "it demands proof of work; check one that demands none",
    "wrong-swarm": "it is in another swarm; --swarm-id must be its swarm's name, if it has one",
}


async def greet(peer: Session, url: str) -> None:
    """Send the first request. Raises InputError unless a peer that admits strangers answers."""
    try:
        exchange = await peer.send(_bare_hello(peer))
    except UndecidedError as error:
        raise InputError(f"cannot check {url}: {error}") from None
    except DepartureError as error:
        raise InputError(f"{url} does not answer as a peer: a hello brought {error}") from None
    # A peer that knows nothing of swarms finds a bad signature on a request within one.
    reason = "wrong-swarm" if peer.swarm and exchange.reason == "bad-signature" else exchange.reason
    if reason in _CLOSED:
        raise InputError(f"cannot check {url}: {_CLOSED[reason]}")
    response = exchange.response
    if not (
        exchange.reason
        or response.body.startswith(_ARRAY_OF_FOUR)
        or response.headers.get("Content-Type", "").startswith(CONTENT_TYPE)
    ):
        raise InputError(
            f"{url} does not answer as a peer: POST {exchange.request.path} brought "
            f"status {response.status}, with {printable(quoted(response.body))}"
        )


def _bare_hello(peer: Session) -> Request:
    return Request("hello", sign_request(peer.identity, "hello", None, peer.swarm))


def _first(peer: Session) -> Exchange:
    peer.last = peer.exchanges[0]
    return peer.last


def _envelope(peer: Session) -> Envelope:
    with judging(f"the body {quoted(_first(peer).response.body)}, which"):
        return read_envelope(_first(peer).response.body, MAX_REPLY_BYTES)


def _reply(peer: Session) -> HelloReply:
    with judging("a reply that"):
        return HelloReply.decode(_envelope(peer).payload)


def own_record(signed: bytes | None, signer: str) -> Record:
    """Return the record that a peer gave as its own, or raise DepartureError."""
    if signed is None:
        raise DepartureError("no `record`")
    with judging("a record that"):
        record = read_record(signed)
        verify_record(record)
    if record.id != signer:
        raise DepartureError(f"the record of {record.id}, in a message signed by {signer}")
    return record


envelopes = Section("encoding")


@envelopes.check("envelope", _BARE_HELLO, "status 200, with [1, key, payload, signature]")
async def _(peer: Session) -> None:
    if _first(peer).response.status != 200:
        raise DepartureError(str(_first(peer)))
    _envelope(peer)


@envelopes.check(
    "reply-signature",
    _BARE_HELLO,
    'a signature of "sectrust/1/hello-reply\\0" and the payload',
    needs="envelope",
)
async def _(peer: Session) -> None:
    with judging("a reply that"):
        _envelope(peer).verify(HelloReply.type)


replies = Section("requests-and-replies", ("reply-signature",))


@replies.check("reply-fields", _BARE_HELLO, "a reply with `request`, `token` and `record`")
async def _(peer: Session) -> None:
    peer.token = _reply(peer).token


@replies.check(
    "reply-binding", _BARE_HELLO, "the SHA-256 of the whole body in `request`", needs="reply-fields"
)
async def _(peer: Session) -> None:
    given, right = _reply(peer).request, digest(_first(peer).request.body)
    if given != right:
        raise DepartureError(f"{given.hex()}, where the body's is {right.hex()}")


records = Section("address-records", ("reply-binding",))


@records.check("own-record", _BARE_HELLO, "the replier's own valid record")
async def _(peer: Session) -> None:
    peer.record = own_record(_reply(peer).record, _envelope(peer).signer)


@records.check("own-url", _BARE_HELLO, "a record whose `url` can be dialled", needs="own-record")
async def _(peer: Session) -> None:
    _first(peer)
    host = host_of(peer.record.url)
    if host and not isinstance(host, str) and kind_of(host) is None:
        raise DepartureError(f"{peer.record.url}, and no peer dials {host}")


@records.check(
    "own-variant",
    _BARE_HELLO,
    "a record whose `variant` is 1 with an `encryption_key`, and otherwise 0",
    needs="own-record",
)
async def _(peer: Session) -> None:
    _first(peer)
    variant, has_key = peer.record.variant, bool(peer.record.encryption_key)
    if variant != has_key:
        raise DepartureError(f"the variant {variant}, with {'a' if has_key else 'no'} key")


identities = Section("identities", ("own-record",))


@identities.check("id", "a hello to the id that follows from the peer's key", "a valid reply")
async def _(peer: Session) -> None:
    await peer.expect_reply(peer.request("hello"))
    if peer.record.encryption_key:  # find out whether it serves anything else in plain text
        plain = await peer.send(peer.request("hello", {"want": 1}))
        peer.encrypts = plain.reason == "encryption-required"


SECTIONS = envelopes, replies, records, identities
