"""Getting other peers' reports."""

import asyncio
from collections.abc import Sequence
from itertools import islice
from typing import Literal

from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.discovery.address_book import Contact
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.peer.tasks import Tasks
from sectrust_node.trust.recommenders import select_recommenders
from sectrust_node.trust.values import Report
from sectrust_node.wire.fields import MAX_NAMED_SUBJECTS, MAX_REPLY_BYTES
from sectrust_node.wire.messages import AskReply, TransactReply
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.reports import decode_report, fits


class Recommendations:
    def __init__(
        self,
        local: LocalPeer,
        rpc: RpcClient,
        attribution: Attribution,
        tasks: Tasks,
        ask: int | Literal["auto"],
    ) -> None:
        self._local, self._rpc, self._attribution, self._tasks = local, rpc, attribution, tasks
        self._rules, self._book = local.rules, local.address_book
        self._ask_count = 8 if ask == "auto" else ask

    def note_decision(self, subjects: Sequence[str], context: str | None) -> None:
        """Take note of a decision that does not wait for the network."""

    async def before_transaction(self, candidates: Sequence[str], context: str | None) -> int:
        """Get the reports that a transaction needs first. Return the number of requests."""
        return await self.consult(candidates, context)

    def with_transaction(
        self, contact: Contact, candidates: Sequence[str], context: str | None
    ) -> dict[str, object]:
        """Return the fields that a `transact` request carries about reports."""
        return {}

    def after_transaction(
        self, contact: Contact, reply: TransactReply, context: str | None
    ) -> None:
        """Hear what a transaction's reply carries beside its data."""

    async def consult(self, subjects: Sequence[str], context: str | None) -> int:
        book, started_at = self._book, now()
        peers = select_recommenders(
            self._rules,
            self._local.ledger,
            book.usable(),
            self._ask_count,
            book.__contains__,
            started_at,
        )
        contacts = list(filter(None, map(book.get, peers)))
        await self._hear(contacts, subjects)
        self._local.counters.decided(now() - started_at)
        return len(contacts)

    async def ask(self, peer: str, subjects: Sequence[str], context: str | None) -> Report | None:
        contact = self._book.get(peer)
        return (await self._hear([contact], subjects))[0] if contact else None

    async def _hear(self, contacts: list[Contact], subjects: Sequence[str]) -> list[Report | None]:
        named = list(islice(filter(fits, subjects), MAX_NAMED_SUBJECTS))
        started_at, failures = now(), []

        async def hear(contact: Contact) -> Report | None:
            try:
                report = await self._request(contact, named)
            except RpcError as error:
                failures.append((contact, error))
                return None
            self._rules.asking.clear(contact.id)
            self._local.engine.hear(report)
            return report

        reports = await asyncio.gather(*map(hear, contacts))
        for contact, error in failures:  # only now is it known whether the others answered
            self._attribution.ask_failed(contact, error, started_at)
        return reports

    async def _request(self, contact: Contact, subjects: list[str]) -> Report:
        timeout_s, fields = self._local.limits.ask_timeout_s, {"subjects": subjects}
        _, reply = await self._rpc.call(
            contact.url, contact.id, "ask", fields, AskReply, MAX_REPLY_BYTES, timeout_s
        )
        try:
            report = decode_report(contact.id, reply.opinions)
        except MessageError as error:
            raise self._rpc.unusable(error) from None
        self._rpc.heard_at = now()
        self._book.hear_news(reply.news, now())
        return report
