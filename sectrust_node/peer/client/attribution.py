"""Decides whether a failed request is the remote peer's fault, and applies the consequences."""

import asyncio
import logging

from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.discovery.address_book import Contact
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.peer.tasks import Tasks
from sectrust_node.trust.turn import MAJORITY, NEVER, Liveness

log = logging.getLogger(__name__)


class Attribution:
    """Runs the liveness probes that `TurnRules` needs: do other peers answer, or none?"""

    def __init__(self, local: LocalPeer, rpc: RpcClient, tasks: Tasks) -> None:
        self._local, self._rpc, self._tasks = local, rpc, tasks
        self._cut_off_at = NEVER  # when a probe last found that nobody answers
        self._doubted_at = NEVER  # when one last found that most do not
        self._probes: dict[str, asyncio.Task[bool]] = {}  # by the peer under suspicion

    def ask_failed(self, contact: Contact, error: RpcError, started_at: float) -> None:
        """Attribute a failed `ask` or `hello`, without holding up the decision for a probe."""

        def apply(others_answer: bool) -> None:
            if others_answer and error.failure == "silent":
                self._count_no_response(contact)
            self._local.rules.ask_failed(contact.id, error.failure, others_answer, now())

        async def probe_first() -> None:
            apply(await self._others_answer(contact, started_at))

        if error.failure == "silent" and self._rpc.answered_at <= started_at:
            self._tasks.spawn(probe_first())
        else:
            apply(True)

    def transaction_slow(self, contact: Contact, started_at: float) -> None:
        """Probe now: by the time the request fails, an outage that swallowed it may be over."""
        since = (started_at + now()) / 2  # earlier replies may have left before an outage began
        others = (one for one in self._local.address_book.unverified() if one is not contact)
        if sum(one.answered_at > since for one in others) < MAJORITY:
            self._probe(contact)

    async def transaction_failed(
        self, contact: Contact, error: RpcError, started_at: float, context: str | None
    ) -> None:
        local, others_answer = self._local, False
        if error.failure == "silent":
            if earlier := self._probes.get(contact.id):  # it may have begun before the failure
                await asyncio.wait([earlier])
            if others_answer := await self._others_answer(contact, started_at):
                self._count_no_response(contact)
        liveness = Liveness() if error.unresolved else contact  # the local resolver may be at fault
        doubted = self._doubted_at >= started_at
        result = local.rules.transaction_failed(
            contact.id, error.failure, others_answer, liveness, started_at, now(), context, doubted
        )
        if result == "blamed":
            local.counters.blamed += 1
            log.info("recorded an outcome of 0 for %s: %s", contact.id, error.cause)

    def _count_no_response(self, contact: Contact) -> None:
        if not self._local.rules.asking.holds(contact.id, now()):  # once for each pause
            self._local.address_book.no_response(contact, now())

    async def _others_answer(self, contact: Contact, started_at: float) -> bool:
        if self._cut_off_at >= started_at:
            return False
        probe = self._probe(contact)
        await asyncio.wait([probe])  # it is shared, so cancelling this call must not cancel it
        return not probe.cancelled() and probe.result() and self._cut_off_at < started_at

    def _probe(self, suspect: Contact) -> asyncio.Task[bool]:
        peer = suspect.id
        if peer not in self._probes:
            self._probes[peer] = self._tasks.spawn(self._anybody_answers(peer))
            self._probes[peer].add_done_callback(lambda _: self._probes.pop(peer))
        return self._probes[peer]

    async def _anybody_answers(self, suspect: str) -> bool:
        book = self._local.address_book
        answered_at = {contact.id: contact.answered_at for contact in book.proven()}
        peers = self._local.rules.select_probes(suspect, answered_at, book.usable())
        hellos = [self._tasks.spawn(self._greet(c)) for c in filter(None, map(book.get, peers))]
        answers = 0
        for hello in asyncio.as_completed(hellos):
            answers += await hello
            if answers >= MAJORITY:
                return True
        if len(hellos) - answers >= MAJORITY:
            self._doubted_at = now()
        if not answers:
            self._cut_off_at = now()
        return answers > 0

    async def _greet(self, contact: Contact) -> bool:
        try:
            await self._rpc.hello(contact.url, contact.id)
        except RpcError as error:
            return error.failure in ("refused", "replaced")
        return True
