"""The steps of one transaction: candidates, consulting, choosing, sending."""

import asyncio
from collections.abc import Iterable, Sequence
from itertools import filterfalse, islice

from sectrust_node.common.errors import InputError
from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.context import Context, now
from sectrust_node.peer.deal import DealError
from sectrust_node.peer.discovery.address_book import Contact
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import pick
from sectrust_node.trust.selection import select_recommenders
from sectrust_node.trust.values import Report
from sectrust_node.wire.messages import MAX_NAMED_SUBJECTS
from sectrust_node.wire.reports import fits

Ranking = list[tuple[str, float]]


class Transactions:
    def __init__(
        self, context: Context, rpc: RpcClient, attribution: Attribution, policy: Policy, ask: int
    ) -> None:
        self._context, self._rpc, self._attribution = context, rpc, attribution
        self.policy, self._ask_count = policy, ask

    def candidates(self, count: int) -> list[str]:
        book = self._context.address_book
        while True:  # again only if a record turns out to be forged, which removes it
            peers = book.usable()
            sample = self._context.rng.sample(peers, min(count, len(peers)))
            if all(map(book.get, sample)):
                return sample

    async def consult(self, subjects: Sequence[str]) -> int:
        context, asking, started_at = self._context, self._attribution.asking, now()

        def can_ask(peer: str) -> bool:
            return peer in context.address_book and not asking.holds(peer, started_at)

        peers = select_recommenders(
            context.engine, context.address_book.usable(), self._ask_count, can_ask, context.rng
        )
        contacts = list(filter(None, map(context.address_book.get, peers)))
        await self._hear(contacts, subjects)
        context.counters.decided(now() - started_at)
        return len(contacts)

    async def ask(self, peer: str, subjects: Sequence[str]) -> Report | None:
        contact = self._context.address_book.get(peer)
        return (await self._hear([contact], subjects))[0] if contact else None

    async def _hear(self, contacts: list[Contact], subjects: Sequence[str]) -> list[Report | None]:
        named = list(islice(filter(fits, subjects), MAX_NAMED_SUBJECTS))
        started_at, failures = now(), []

        async def hear(contact: Contact) -> Report | None:
            try:
                report = await self._rpc.ask(contact, named)
            except RpcError as error:
                failures.append((contact, error))
                return None
            self._attribution.asking.clear(contact.id)
            self._context.engine.hear(report)
            return report

        reports = await asyncio.gather(*map(hear, contacts))
        for contact, error in failures:  # only now is it known whether the others answered
            self._attribution.ask_failed(contact, error, started_at)
        return reports

    def decide(
        self, candidates: Iterable[str], policy: Policy | None = None
    ) -> tuple[str, Ranking]:
        """The choice and the whole ranking, from what is already known. Raises NoChoiceError."""
        policy = policy or self.policy
        engine = self._context.engine
        ranking = engine.rank(filterfalse(self._context.admission.bars, candidates))
        # A peer under back-off is the last resort, but comes before one that is not trusted enough.
        trusted = [subject for subject, trust in ranking if trust >= policy.min_trust]
        free = set(self._attribution.transacting.prefer(trusted, now()))
        eligible = [entry for entry in ranking if entry[0] in free] or ranking
        return pick(engine, eligible, policy), ranking

    async def send(self, peer: str, request: bytes) -> bytes:
        self.check_request(request)
        attribution, contact, started_at = (
            self._attribution,
            self._context.address_book.get(peer),
            now(),
        )
        if contact is None:
            raise DealError(f"{peer!r} is not in the address book", "unknown")
        try:
            reply = await self._rpc.transact(
                contact, request, lambda: attribution.transaction_slow(contact, started_at)
            )
        except RpcError as error:
            await attribution.transaction_failed(contact, error, started_at)
            raise DealError(f"no reply from {peer}: {error}", error.failure) from None
        attribution.transacting.clear(peer)
        return reply

    def check_request(self, request: object) -> None:
        most = self._context.limits.max_data_bytes
        if not isinstance(request, bytes):
            raise InputError(f"a request must be bytes, not {type(request).__name__}")
        if len(request) > most:
            raise InputError(f"the request has {len(request)} bytes, but max_data_bytes is {most}")
