"""What must hold for every response. These send nothing, and read those of the other checks."""

from collections.abc import Iterator

from sectrust_node.conformance.check import Section
from sectrust_node.conformance.checks.first_reply import READY
from sectrust_node.conformance.errors import DepartureError
from sectrust_node.conformance.session import Exchange, Session, judging, quoted
from sectrust_node.peer.client.transport import CONTENT_TYPE
from sectrust_node.peer.server.endpoint import REFUSAL_HEADER
from sectrust_node.trust.turn import ASK_TIMEOUT_S
from sectrust_node.wire.fields import MAX_SMALL_BYTES
from sectrust_node.wire.messages import Refusal
from sectrust_node.wire.validation import validate_reply

_ALL = "the requests of the other checks"
_NEED_NO_BODY = "unknown-version", "unknown-type", "compressed", "too-large", "too-slow"


def _each(peer: Session) -> Iterator[Exchange]:
    """Yield every exchange, so that a departure is about the one in hand."""
    for exchange in peer.exchanges:
        peer.last = exchange
        yield exchange


refusals = Section("refusals", READY)


@refusals.check(
    "refusal-signed", _ALL, "a signed refusal, bound to its request, whenever the body was read"
)
async def _(peer: Session) -> None:
    for exchange in _each(peer):
        if exchange.refusal or exchange.reason not in (None, *_NEED_NO_BODY):
            body, request = exchange.response.body, exchange.request.body
            with judging(f"{exchange}, with {'a' if body else 'an empty'} body that"):
                validate_reply(body, Refusal, request, peer.record.id, MAX_SMALL_BYTES)


@refusals.check("refusal-header", _ALL, f"the class of each refusal in `{REFUSAL_HEADER}`")
async def _(peer: Session) -> None:
    for exchange in _each(peer):
        header = exchange.response.headers.get(REFUSAL_HEADER)
        if exchange.refusal and header != exchange.reason:
            given = "no such header" if header is None else f"{quoted(header)} in the header"
            raise DepartureError(f"{exchange}, with {given}")


replies = Section("requests-and-replies", READY)


@replies.check("content-type", _ALL, f"`Content-Type: {CONTENT_TYPE}` on each reply", "SHOULD")
async def _(peer: Session) -> None:
    for exchange in _each(peer):
        given = exchange.response.headers.get("Content-Type", "")
        if exchange.response.status == 200 and given.partition(";")[0] != CONTENT_TYPE:
            raise DepartureError(quoted(given) if given else "no such header")


@replies.check("content-encoding", _ALL, "no `Content-Encoding` on any reply")
async def _(peer: Session) -> None:
    for exchange in _each(peer):
        given = exchange.response.headers.get("Content-Encoding")
        if exchange.response.status == 200 and given is not None:
            raise DepartureError(quoted(given))


deadlines = Section("deadlines-and-rates", READY)


@deadlines.check(
    "deadline", _ALL, f"each hello and ask answered within {ASK_TIMEOUT_S:g} s", "SHOULD"
)
async def _(peer: Session) -> None:
    for exchange in _each(peer):
        if exchange.request.kind != "transact" and exchange.response.took_s > ASK_TIMEOUT_S:
            raise DepartureError(f"an answer after {exchange.response.took_s:.1f} s")


SECTIONS = refusals, replies, deadlines
