"""The steps of one transaction: candidates, consulting, choosing, sending."""

import asyncio
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from itertools import filterfalse, islice

from sectrust_node.common.errors import InputError
from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.deal import DealError
from sectrust_node.peer.discovery.address_book import Contact
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.turn import Choice
from sectrust_node.trust.values import Report
from sectrust_node.wire.messages import MAX_NAMED_SUBJECTS
from sectrust_node.wire.reports import fits


class Transactions:
    """Carries out `TurnRules` on the network."""

    def __init__(
        self, local: LocalPeer, rpc: RpcClient, attribution: Attribution, ask: int
    ) -> None:
        self._local, self._rpc, self._attribution = local, rpc, attribution
        self._rules, self._book, self._ask_count = local.rules, local.address_book, ask

    def candidates(self, count: int, excluded: Collection[str] = ()) -> list[str]:
        while True:  # repeats only if a record turns out to be forged, which removes it
            drawn = self._rules.draw(self._book.usable(), count, excluded)
            if all(map(self._book.get, drawn)):
                return drawn

    async def consult(self, subjects: Sequence[str]) -> int:
        book, started_at = self._book, now()
        peers = self._rules.select_recommenders(
            book.usable(), self._ask_count, book.__contains__, started_at
        )
        contacts = list(filter(None, map(book.get, peers)))
        await self._hear(contacts, subjects)
        self._local.counters.decided(now() - started_at)
        return len(contacts)

    async def ask(self, peer: str, subjects: Sequence[str]) -> Report | None:
        contact = self._book.get(peer)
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
            self._rules.asking.clear(contact.id)
            self._local.engine.hear(report)
            return report

        reports = await asyncio.gather(*map(hear, contacts))
        for contact, error in failures:  # only now is it known whether the others answered
            self._attribution.ask_failed(contact, error, started_at)
        return reports

    def choose(self, candidates: Iterable[str], policy: Policy | None = None) -> Choice:
        """Choose among the admitted candidates, from what is already known."""
        admitted = filterfalse(self._local.admission.bars, candidates)
        return self._rules.choose(admitted, now(), policy)

    async def send(self, peer: str, request: bytes) -> bytes:
        self.check_request(request)
        attribution, contact, started_at = self._attribution, self._book.get(peer), now()
        if contact is None:
            raise DealError(f"{peer!r} is not in the address book", "unknown")
        on_slow = partial(attribution.transaction_slow, contact, started_at)
        try:
            reply = await self._rpc.transact(contact, request, on_slow)
        except RpcError as error:
            await attribution.transaction_failed(contact, error, started_at)
            raise DealError(f"no reply from {peer}: {error}", error.failure) from None
        self._rules.transacting.clear(peer)
        return reply

    def check_request(self, request: object) -> None:
        most = self._local.limits.max_data_bytes
        if not isinstance(request, bytes):
            raise InputError(f"a request must be bytes, not {type(request).__name__}")
        if len(request) > most:
            raise InputError(f"the request has {len(request)} bytes, but max_data_bytes is {most}")
