"""One `ask`: what it says, what a peer behind NAT hands in with it, and its answer."""

from collections.abc import Sequence

from sectrust_node.peer.client.rpc import RpcClient
from sectrust_node.peer.discovery.address_book import Contact
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.peer.server.reporting import Reporting
from sectrust_node.trust.values import Report, trusted_report
from sectrust_node.wire.compact_reports import Wish
from sectrust_node.wire.fields import MAX_REPLY_BYTES
from sectrust_node.wire.messages import AskReply
from sectrust_node.wire.refusal import MessageError

_ROOM_PER_OPINION = 768  # bytes: the longest opinion in the first format, and a share of the extras
_BESIDE_REPORT = 8 * 1024  # bytes in a reply, for its envelope and its news
_MAX_RECIPIENTS = 1024  # remembered as having been handed a report


class Asking:
    def __init__(self, local: LocalPeer, rpc: RpcClient, reporting: Reporting) -> None:
        self._local, self._rpc, self._reporting = local, rpc, reporting
        self._want = reporting.intake.want
        self._room = min(_ROOM_PER_OPINION * self._want, MAX_REPLY_BYTES - _BESIDE_REPORT)
        self._handed: dict[tuple[str, str | None], int] = {}  # the ledger's revision at the time
        self._offered: dict[str | None, int] = {}  # the same, to anybody

    def wish(self, peer: str, subjects: Sequence[str], context: str | None, room: int) -> Wish:
        held = self._local.ledger.for_reading(context).reports.reports.get(peer)
        return Wish(self._want, room, context, subjects, held.opinions if held else None)

    def has_untold_outcomes(self, context: str | None) -> bool:
        """Whether this peer cannot be asked, and has offered nobody its latest outcomes."""
        ledger = self._local.ledger.for_reading(context)
        hidden = self._local.url is None
        return hidden and bool(ledger.partners) and self._offered.get(context) != ledger.revision

    async def ask(
        self, contact: Contact, subjects: Sequence[str], context: str | None
    ) -> Report | None:
        """Hear and return a peer's report, or None if it knows no contexts. Raises RpcError."""
        local, rpc, peer = self._local, self._rpc, contact.id
        revision = local.ledger.for_reading(context).revision
        handed_in = await self._hand_in(contact, context) if local.url is None else {}
        wish = self.wish(peer, subjects, context, self._room)
        fields, most_bytes = wish.fields() | handed_in, self._room + _BESIDE_REPORT
        _, reply = await rpc.call(
            contact.url, peer, "ask", fields, AskReply, most_bytes, local.limits.ask_timeout_s
        )
        try:
            report = wish.read_reply(peer, reply)
        except MessageError as error:
            raise rpc.unusable(error) from None
        if handed_in.get("token") == reply.token:
            self._handed.pop((peer, context), None)
            self._handed[peer, context] = revision
            if len(self._handed) > _MAX_RECIPIENTS:
                del self._handed[next(iter(self._handed))]
        rpc.heard_at = now()
        local.address_book.hear_news(reply.news, now())
        if local.rules.ask_answered(peer):
            local.pickers.heard_from(peer)
        local.engine.hear(report)
        if report.context == context:
            return report
        # It has nothing to say in this context. Noting that keeps it from being asked first.
        local.engine.hear(trusted_report(peer, {}, {}, context))
        return None

    async def _hand_in(self, contact: Contact, context: str | None) -> dict[str, object]:
        """Return the fields with this peer's report, if it has changed since the last."""
        ledger = self._local.ledger.for_reading(context)
        handed = self._handed.get((contact.id, context))
        if handed == ledger.revision or (handed is None and not ledger.partners):
            return {}
        self._offered[context] = ledger.revision
        report = await self._reporting.to_hand_in(contact.id, context)
        return {} if report is None else {"report": report, "token": contact.token}
