"""What a failed request costs the peer that failed it."""

import asyncio
import heapq
import logging
from operator import attrgetter

from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.context import Context, now
from sectrust_node.peer.discovery.address_book import NEVER, Contact
from sectrust_node.peer.tasks import Tasks
from sectrust_node.trust.selection import Backoff

log = logging.getLogger(__name__)

_PROBES = 3  # peers greeted to find out whether anybody answers


class Attribution:
    """Silence counts against a peer only while others answer; otherwise the fault is mine."""

    def __init__(self, context: Context, rpc: RpcClient, tasks: Tasks) -> None:
        self._context, self._rpc, self._tasks = context, rpc, tasks
        limits = context.limits
        self.asking = Backoff(limits.first_backoff_s, limits.longest_backoff_s)
        self.transacting = Backoff(limits.first_backoff_s, limits.longest_backoff_s)
        self._cut_off_at = NEVER  # when I last found that nobody answers
        self._probes: dict[str, asyncio.Task[bool]] = {}  # by the peer in question

    def ask_failed(self, contact: Contact, error: RpcError, started_at: float) -> None:
        """Also for a hello. Neither ever changes a score."""
        if error.failure == "refused":
            self.asking.failed(contact.id, now())
        elif error.failure == "silent":
            if self._rpc.answered_at > started_at:
                self._back_off(contact)
            else:  # finding out must not hold up the decision
                self._tasks.spawn(self._back_off_if_others_answer(contact, started_at))

    def transaction_slow(self, contact: Contact, started_at: float) -> None:
        """Look now: by the time the request fails, an outage that swallowed it may be over."""
        if self._rpc.answered_at < started_at:
            self._probe(contact)

    async def transaction_failed(
        self, contact: Contact, error: RpcError, started_at: float
    ) -> None:
        if error.failure in ("refused", "replaced"):
            self.transacting.failed(contact.id, now())
        if error.failure != "silent":
            return
        if earlier := self._probes.get(contact.id):  # begun before the failure, perhaps
            await asyncio.wait([earlier])
        if not await self._back_off_if_others_answer(contact, started_at):
            return
        context = self._context
        answered_lately = started_at - contact.answered_at < context.limits.lately_s
        if answered_lately and contact.blamed_at < started_at and not error.blameless:
            contact.blamed_at = now()  # one outcome for all the requests now in flight
            context.engine.record(contact.id, 0.0)
            context.counters.blamed += 1
            log.info("recorded an outcome of 0 for %s: %s", contact.id, error.cause)

    async def _back_off_if_others_answer(self, contact: Contact, started_at: float) -> bool:
        if self._cut_off_at >= started_at:
            return False
        probe = self._probe(contact)
        await asyncio.wait([probe])  # shared, so cancelling me must not cancel it
        if probe.cancelled() or not probe.result() or self._cut_off_at >= started_at:
            return False
        self._back_off(contact)
        return True

    def _back_off(self, contact: Contact) -> None:
        at = now()
        if not self.asking.holds(contact.id, at):  # silences within one pause count as one
            self._context.address_book.no_response(contact, at)
        self.asking.failed(contact.id, at)
        self.transacting.failed(contact.id, at)

    def _probe(self, suspect: Contact) -> asyncio.Task[bool]:
        peer = suspect.id
        probe = self._probes.get(peer)
        if probe is None:
            probe = self._probes[peer] = self._tasks.spawn(self._anybody_answers(peer))
            probe.add_done_callback(lambda _: self._probes.pop(peer))
        return probe

    async def _anybody_answers(self, suspect: str) -> bool:
        book, rng = self._context.address_book, self._context.rng
        proven = [contact for contact in book.proven() if contact.id != suspect]
        others = heapq.nlargest(_PROBES - 1, proven, key=attrgetter("answered_at"))
        usable = book.usable()
        for peer in rng.sample(usable, min(len(usable), 2 * _PROBES)):
            contact = book.get(peer)
            if contact and peer != suspect and contact not in others and len(others) < _PROBES:
                others.append(contact)
        for greeting in asyncio.as_completed([self._tasks.spawn(self._greet(c)) for c in others]):
            if await greeting:
                return True
        self._cut_off_at = now()
        return False

    async def _greet(self, contact: Contact) -> bool:
        try:
            await self._rpc.hello(contact.url, contact.id)
        except RpcError as error:
            return error.failure in ("refused", "replaced")
        return True
