"""What a failed request costs the peer that failed it."""

import asyncio
import heapq
import logging
from operator import attrgetter

from sectrust_node.peer.client.rpc import Caller, CallError
from sectrust_node.peer.context import Context, now
from sectrust_node.peer.discovery.address_book import NEVER, Contact
from sectrust_node.peer.tasks import Tasks
from sectrust_node.trust.selection import Backoff

log = logging.getLogger(__name__)

_CONTROLS = 3  # peers greeted to find out whether anybody answers


class Blame:
    """Silence counts against a peer only while others answer; otherwise the fault is mine."""

    def __init__(self, context: Context, caller: Caller, tasks: Tasks) -> None:
        self._context, self._caller, self._tasks = context, caller, tasks
        limits = context.limits
        self.asking = Backoff(limits.first_backoff_s, limits.longest_backoff_s)
        self.dealing = Backoff(limits.first_backoff_s, limits.longest_backoff_s)
        self._cut_off_at = NEVER  # when I last found that nobody answers
        self._controls: dict[str, asyncio.Task[bool]] = {}  # by the peer in question

    def ask_failed(self, contact: Contact, error: CallError, started_at: float) -> None:
        """Also for a hello. Neither ever changes a score."""
        if error.failure == "refused":
            self.asking.failed(contact.id, now())
        elif error.failure == "silent":
            if self._caller.answered_at > started_at:
                self._back_off(contact)
            else:  # finding out must not hold up the decision
                self._tasks.spawn(self._back_off_if_others_answer(contact, started_at))

    def transaction_slow(self, contact: Contact, started_at: float) -> None:
        """Look now: by the time the request fails, an outage that swallowed it may be over."""
        if self._caller.answered_at < started_at:
            self._control(contact)

    async def transaction_failed(
        self, contact: Contact, error: CallError, started_at: float
    ) -> None:
        if error.failure in ("refused", "replaced"):
            self.dealing.failed(contact.id, now())
        if error.failure != "silent":
            return
        if earlier := self._controls.get(contact.id):  # begun before the failure, perhaps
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
        control = self._control(contact)
        await asyncio.wait([control])  # shared, so cancelling me must not cancel it
        if control.cancelled() or not control.result() or self._cut_off_at >= started_at:
            return False
        self._back_off(contact)
        return True

    def _back_off(self, contact: Contact) -> None:
        at = now()
        if not self.asking.holds(contact.id, at):  # silences within one pause count as one
            self._context.book.silent(contact, at)
        self.asking.failed(contact.id, at)
        self.dealing.failed(contact.id, at)

    def _control(self, suspect: Contact) -> asyncio.Task[bool]:
        peer = suspect.id
        control = self._controls.get(peer)
        if control is None:
            control = self._controls[peer] = self._tasks.spawn(self._anybody_answers(peer))
            control.add_done_callback(lambda _: self._controls.pop(peer))
        return control

    async def _anybody_answers(self, suspect: str) -> bool:
        book, rng = self._context.book, self._context.rng
        proven = [contact for contact in book.proven() if contact.id != suspect]
        others = heapq.nlargest(_CONTROLS - 1, proven, key=attrgetter("answered_at"))
        usable = book.usable()
        for peer in rng.sample(usable, min(len(usable), 2 * _CONTROLS)):
            contact = book.get(peer)
            if contact and peer != suspect and contact not in others and len(others) < _CONTROLS:
                others.append(contact)
        for greeting in asyncio.as_completed([self._tasks.spawn(self._greet(c)) for c in others]):
            if await greeting:
                return True
        self._cut_off_at = now()
        return False

    async def _greet(self, contact: Contact) -> bool:
        try:
            await self._caller.hello(contact.url, contact.id)
        except CallError as error:
            return error.failure in ("refused", "replaced")
        return True
