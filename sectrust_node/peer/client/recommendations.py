"""Getting other peers' reports: before a decision, in the background, and on transactions."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from sectrust_node.peer.client.asking import Asking
from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.discovery.address_book import Contact
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.peer.server.reporting import Reporting
from sectrust_node.peer.tasks import Tasks
from sectrust_node.trust import recommenders
from sectrust_node.trust.values import Report, check_context
from sectrust_node.wire.compact_reports import Wish
from sectrust_node.wire.fields import MAX_NAMED_SUBJECTS
from sectrust_node.wire.messages import TransactReply
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.report_messages import MAX_ATTACHED_BYTES

CONSULTED = 8  # peers that `consult` and `choose` ask under "auto"

# A decision waits while reports keep coming. The bounds are shares of `ask_timeout_s`.
_PATIENCE = 3  # times as long as the latest report took: a busy machine slows them all
_LEAST_PATIENCE, _MOST_PATIENCE = 1 / 12, 1 / 3  # 0.25 s and 1 s by default
_STEP_S = 0.025  # a wait is counted in steps, so a stall of this process does not use it up
_LATE_RUN = 2  # a peer that was late this often in a row is asked, but not waited for
_MAX_REMEMBERED = 1024  # late peers

_Key = tuple[str, str | None]  # a peer and a context
_Request = asyncio.Task[Report | None]


@dataclass(eq=False)
class _Batch:
    """Asks that are sent together, and that any number of decisions may wait for."""

    subjects: dict[str, None]
    count: int
    quota: recommenders.Quota | None = None  # in the background only
    after: "_Batch | None" = None  # must end before this one is sent
    asked: int = 0
    sent: bool = False
    failures: list[tuple[Contact, RpcError]] | None = field(default_factory=list)  # until it ends
    task: asyncio.Task[None] = field(init=False)

    def admit(self, named: dict[str, None]) -> bool:
        """Add a decision's subjects if it is not too late. Return whether the asks name them."""
        if not self.sent and len(self.subjects | named) <= MAX_NAMED_SUBJECTS:
            self.subjects |= named
        return named.keys() <= self.subjects.keys()


class Recommendations:
    def __init__(
        self,
        local: LocalPeer,
        rpc: RpcClient,
        attribution: Attribution,
        tasks: Tasks,
        ask: int | Literal["auto"],
        reporting: Reporting,
    ) -> None:
        self._local, self._attribution, self._tasks = local, attribution, tasks
        self._book, self._asking = local.address_book, Asking(local, rpc, reporting)
        self._isolation = rpc.isolation
        self._count = CONSULTED if ask == "auto" else ask
        self._budget = recommenders.RefreshBudget() if ask == "auto" else None
        self._refresher: asyncio.Task[None] | None = None
        self._consulting: dict[str | None, _Batch] = {}  # the latest batch of each context
        self._refreshing: dict[str | None, _Batch] = {}  # the same, in the background
        self._in_flight: dict[_Request, _Key] = {}
        self._overdue: set[_Request] = set()  # in flight, and no longer waited for
        self._late_runs: dict[str, int] = {}
        self._patience_s = _LEAST_PATIENCE * local.limits.ask_timeout_s  # of the latest batch
        self._latest_provider: str | None = None  # of a peer behind NAT
        reporting.intake.open = ask != 0

    # Decisions

    def note_decision(self, subjects: Sequence[str], context: str | None) -> None:
        """Take note of a decision that does not wait for the network."""
        if self._budget:
            self._budget.note_decision(tuple(subjects[:MAX_NAMED_SUBJECTS]), context)
            self._send_due(self._budget)
            self._wake()
        elif self._count and context not in self._refreshing:  # one batch at a time
            self._start(self._refreshing, context, _Batch(dict.fromkeys(subjects), self._count))

    async def before_transaction(self, candidates: Sequence[str], context: str | None) -> int:
        """Get the reports that a transaction needs first. Return the number waited for."""
        if not self._budget:
            return await self.consult(candidates, context)
        started_at, asked = now(), 0
        self.note_decision(candidates, context)
        batch, ledger_in = self._refreshing.get(context), self._local.ledger.for_reading
        if batch and self._budget.should_wait(ledger_in(context), candidates, started_at):
            await asyncio.wait([batch.task])
            self._budget.note_wait(ledger_in(context), candidates, now())
            asked = batch.asked
        self._local.counters.decided(now() - started_at)
        return asked

    async def as_last_resort(self, candidates: Sequence[str], context: str | None) -> None:
        """Wait for reports that may vouch for a candidate, when none is trusted enough."""
        if self._budget:  # or `before_transaction` has just done so
            await self.consult(candidates, context)

    async def consult(self, subjects: Sequence[str], context: str | None) -> int:
        """Ask for reports, and wait for all but the slow. Return the number of peers asked."""
        check_context(context)
        started_at, named = now(), dict.fromkeys(subjects)
        batch = self._consulting.get(context) if self._budget else None
        if batch is None or not batch.admit(named):
            # Waiting for the batch in flight lets the decisions that come meanwhile share the next.
            after = batch and (batch if batch.sent else batch.after)
            batch = self._start(self._consulting, context, _Batch(named, self._count, after=after))
        await asyncio.wait([batch.task])  # it is shared, so cancelling this call must not end it
        if not batch.task.cancelled():
            batch.task.result()
        self._local.counters.decided(now() - started_at)
        return batch.asked

    async def ask(self, peer: str, subjects: Sequence[str], context: str | None) -> Report | None:
        check_context(context)
        contact, started_at = self._book.get(peer), now()
        if contact is None or self._local.ledger.is_banned(peer):
            return None
        try:
            return await self._asking.ask(contact, subjects, context)
        except RpcError as error:
            self._attribution.ask_failed(contact, error, started_at)
            return None

    # Reports attached to transactions

    def wish_for(
        self, provider: str, candidates: Sequence[str], context: str | None
    ) -> Wish | None:
        """Return the request for a report that a transaction should carry, if any."""
        ledger = self._local.ledger.for_reading(context)
        if self._budget and self._budget.wants_attached(ledger, provider, now()):
            return self._asking.wish(provider, candidates, context, MAX_ATTACHED_BYTES)
        return None

    def after_transaction(self, provider: str, reply: TransactReply, wish: Wish | None) -> None:
        """Hear the report that a transaction's reply carries. A bad one is dropped."""
        if self._local.url is None:
            self._latest_provider = provider
            self._wake()  # an outcome is about to be recorded, and nobody can ask for it
        if wish is None or reply.report is None:
            return
        try:
            report = wish.read(provider, reply.report)
        except MessageError as error:
            self._local.counters.replies_refused[error.reason] += 1
        else:
            self._local.engine.hear(report)

    # The background

    def _wake(self) -> None:
        if self._budget and (not self._refresher or self._refresher.done()):
            self._refresher = self._tasks.spawn(self._keep_refreshing(self._budget))

    async def _keep_refreshing(self, budget: recommenders.RefreshBudget) -> None:
        """Send the asks that decisions have earned as time allows, and then end."""
        while True:
            await asyncio.sleep(1 / recommenders.REPORTS_PER_S)
            for context in filter(self._asking.has_untold_outcomes, budget.contexts):
                budget.advance(context)
            if not budget.has_earned:
                return
            self._send_due(budget)

    def _send_due(self, budget: recommenders.RefreshBudget) -> None:
        for context, subjects, number, quota in budget.take_due(now()):
            self._start(self._refreshing, context, _Batch(dict.fromkeys(subjects), number, quota))

    # Batches

    def _start(
        self, batches: dict[str | None, _Batch], context: str | None, batch: _Batch
    ) -> _Batch:
        async def run() -> None:
            try:
                if batch.after:
                    await asyncio.wait([batch.after.task])
                    batch.after = None
                await self._run(batch, context)
            finally:
                if batches.get(context) is batch:
                    del batches[context]

        batches[context] = batch
        batch.task = self._tasks.spawn(run())
        return batch

    async def _run(self, batch: _Batch, context: str | None) -> None:
        local, book, started_at = self._local, self._book, now()
        busy = {self._in_flight[request][0] for request in self._overdue}
        if batch.quota:  # in the background, a second request would add nothing
            busy.update(peer for peer, asked_in in self._in_flight.values() if asked_in == context)
            if self._latest_provider and len(book) > 1:  # the news to hand in is about that peer
                busy.add(self._latest_provider)
        peers = recommenders.select_recommenders(
            local.rules,
            local.ledger.for_reading(context),
            book.usable(),
            batch.count,
            lambda peer: peer in book and peer not in busy,
            started_at,
            batch.quota,
        )
        subjects, requests = list(batch.subjects), []

        async def request(contact: Contact) -> Report | None:
            try:
                return await self._asking.ask(contact, subjects, context)
            except RpcError as error:
                if batch.failures is None:
                    self._attribution.ask_failed(contact, error, started_at)
                else:
                    batch.failures.append((contact, error))
                return None
            finally:
                if now() - started_at <= self._patience_s:
                    self._late_runs.pop(contact.id, None)

        for contact in filter(None, map(book.get, peers)):
            requests.append(task := self._tasks.spawn(request(contact)))
            self._in_flight[task] = contact.id, context
            task.add_done_callback(self._landed)
        batch.sent, batch.asked = True, len(requests)
        await self._wait(requests)
        failures, batch.failures = batch.failures or [], None
        for contact, error in failures:  # only now is it known whether the others answered
            self._attribution.ask_failed(contact, error, started_at)
        for task in requests:
            if task.done():
                task.result()  # a model's error reaches the decision

    async def _wait(self, requests: Sequence[_Request]) -> None:
        """Wait for the reports of all but the slow. The requests go on, and are heard later."""
        timeout_s, runs = self._local.limits.ask_timeout_s, self._late_runs
        least_s, most_s = _LEAST_PATIENCE * timeout_s, _MOST_PATIENCE * timeout_s
        pending = {x for x in requests if runs.get(self._in_flight[x][0], 0) < _LATE_RUN}
        started_at, waited_s, patience_s = now(), 0.0, most_s
        while pending and waited_s < patience_s and not self._isolation.isolated:
            step_at = now()
            done, pending = await asyncio.wait(pending, timeout=_STEP_S)
            waited_s += min(_STEP_S, now() - step_at)
            if any(task.result() for task in done):
                patience_s = min(most_s, max(least_s, _PATIENCE * (now() - started_at)))
                self._patience_s = patience_s
        self._patience_s = patience_s  # the most if none came, so that the late can recover
        for task in requests:
            if not task.done():
                self._overdue.add(task)
                peer = self._in_flight[task][0]
                runs[peer] = runs.pop(peer, 0) + 1
        while len(runs) > _MAX_REMEMBERED:
            del runs[next(iter(runs))]

    def _landed(self, request: _Request) -> None:
        del self._in_flight[request]
        self._overdue.discard(request)
