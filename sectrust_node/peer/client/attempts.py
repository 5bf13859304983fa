"""One call of `Node.transact`: pick, send, judge, and try again or hedge."""

import asyncio
import inspect
import logging
from dataclasses import dataclass, field
from typing import NamedTuple

from sectrust_node.common.errors import InputError
from sectrust_node.peer.client.lanes import Lane
from sectrust_node.peer.client.rpc import RpcError
from sectrust_node.peer.client.transactions import Transactions, no_reply
from sectrust_node.peer.deal import Deal, DealError
from sectrust_node.peer.local import now
from sectrust_node.peer.server.hooks import Judge
from sectrust_node.trust.choice import ACCEPTABLE, NoChoiceError
from sectrust_node.trust.picks import TimedPick

log = logging.getLogger(__name__)

MAX_REFUSALS = 64  # that one call moves on from, so that it cannot walk through a whole swarm
MAX_WAITS = 8  # for room: a provider may serve others, and yet be "busy" to this request for ever
REFUSAL_TIMEOUTS = 3  # that one call may spend on refusals and on waiting for room, together
_FULL = "busy", "too-slow"  # the refusals of a provider that has no room just now
_LATE = 3.0  # times the expected wait: few answers of a healthy provider take longer
_LEAST_HEDGE_S = 0.01  # anything shorter is the jitter of an event loop
_FIRST_HEDGE_S = 1.0  # while no latency is known; TCP's first retransmission waits as long
_SHOWN_ERRORS = 8


class _Request(NamedTuple):
    pick: TimedPick
    lane: Lane


@dataclass(eq=False)
class Attempts:
    """`candidates` are those not yet tried. With `drawn`, more are drawn as they run out."""

    transactions: Transactions
    request: bytes
    candidates: list[str]
    drawn: bool
    context: str | None
    judge: Judge | None
    attempts: int
    timeout_s: float
    hedge: bool

    _tried: set[str] = field(default_factory=set)
    _full: dict[str, tuple[Lane, float]] = field(default_factory=dict)  # and when each was asked
    _deals: list[Deal] = field(default_factory=list)
    _errors: list[DealError] = field(default_factory=list)
    _judge_error: Exception | None = None
    _refusals: int = 0
    _waits: int = 0
    _refused_s: float = 0.0  # spent on refusals, and on waiting for room

    async def run(self) -> Deal:
        while self.attempts > 0 and (request := self._next() or await self._next_with_room()):
            if deal := await (self._hedged(request) if self.hedge else self._attempt(request)):
                break
        else:
            excused = (deal for deal in self._deals if deal.outcome is None)
            deal = None if self._judge_error else next(excused, None)
        if deal is None:
            message = "; ".join(map(str, self._errors[-_SHOWN_ERRORS:]))
            raise self._judge_error or DealError(message, self._errors[-1].reason, (*self._deals,))
        if self._judge_error:
            log.error("the judge failed on one provider's reply", exc_info=self._judge_error)
        return deal

    @property
    def _patience_s(self) -> float:
        return REFUSAL_TIMEOUTS * self.timeout_s - self._refused_s

    # Whom to ask

    def _next(self) -> _Request | None:
        if self.drawn and not self.candidates:
            self.candidates = self.transactions.providers(self.context, self._tried)
        return self._pick(self.candidates) if self.candidates else None

    async def _next_with_room(self) -> _Request | None:
        if self._waits >= MAX_WAITS:
            return None
        began_at, self._waits = now(), self._waits + 1
        try:
            async with asyncio.timeout(self._patience_s):
                ready = await self.transactions.lanes.room(self._full)
        except TimeoutError:
            return None
        self._refused_s += now() - began_at
        return self._pick(ready) if ready else None

    def _pick(self, candidates: list[str]) -> _Request | None:
        try:
            pick = self.transactions.pick(candidates, self.context)
        except NoChoiceError as error:
            self._errors.append(DealError(str(error), "no-choice"))
            return None
        candidates.remove(pick.subject)
        self._tried.add(pick.subject)
        self._full.pop(pick.subject, None)
        return _Request(pick, self.transactions.lanes.enter(pick.subject, pick))

    # Asking

    async def _hedged(self, first: _Request) -> Deal | None:
        """Ask a second provider whenever just one is asked and it is late. Cancel the loser."""
        running = {asyncio.create_task(self._attempt(first)): first}
        may_hedge = True
        try:
            while running:
                picks = [request.pick for request in running.values()]
                alone = may_hedge and len(picks) == 1 and self.attempts > 0
                done, _ = await asyncio.wait(
                    running,
                    timeout=self._until_late_s(picks[0]) if alone else None,
                    return_when=asyncio.FIRST_COMPLETED,
                )
                for task in done:
                    del running[task]
                    if deal := task.result():
                        return deal
                if not done:
                    if not picks[0].is_answered and (second := self._next()):
                        running[asyncio.create_task(self._attempt(second))] = second
                    else:
                        may_hedge = False
            return None
        finally:
            for task, request in running.items():
                task.cancel()
                self._give_up(request)

    def _until_late_s(self, pick: TimedPick) -> float:
        late_s = max(_LEAST_HEDGE_S, _LATE * pick.expected_s or _FIRST_HEDGE_S)
        return min(late_s, self.timeout_s / 2) - pick.age_s

    async def _attempt(self, request: _Request) -> Deal | None:
        """Return the deal if it is acceptable."""
        pick, sent_at = request.pick, now()
        try:
            reply = await self.transactions.exchange(
                pick.subject, self.request, self.candidates, self.context, self.timeout_s
            )
        except RpcError as error:
            self._failed(request, error, sent_at)
            return None
        except DealError as error:  # it has left the address book
            self._errors.append(error)
            return None
        else:
            pick.answered()
            self.transactions.lanes.leave(request.lane, pick, now())
            self.attempts -= 1
            return await self._judged(pick, reply)
        finally:
            self._give_up(request)

    def _give_up(self, request: _Request) -> None:
        request.pick.give_up()
        self.transactions.lanes.leave(request.lane, request.pick)

    def _failed(self, request: _Request, error: RpcError, sent_at: float) -> None:
        pick = request.pick
        if error.failure == "local" or error.cause == "too-large":
            pick.cancel()  # neither says anything about the next request
        pick.failed()
        self._errors.append(no_reply(pick.subject, error))
        if error.failure not in ("refused", "replaced"):
            self.attempts -= 1
            return
        self._refusals += 1
        self._refused_s += now() - sent_at
        if self._refusals > MAX_REFUSALS or self._patience_s < 0:
            self.attempts -= 1
        if error.cause in _FULL:
            self._full[pick.subject] = request.lane, sent_at

    # Judging

    async def _judged(self, pick: TimedPick, reply: bytes) -> Deal | None:
        if self.judge is None:
            pick.unjudged()
            return Deal(pick.subject, reply, None)
        outcome = await self._verdict(self.judge, reply)
        deal = Deal(pick.subject, reply, outcome)
        if outcome is None:
            pick.failed()  # or a quick "I do not have it" would pass for a fast provider
        else:
            pick.done(outcome)
            if outcome >= ACCEPTABLE:
                return deal
        self._deals.append(deal)
        self._errors.append(
            DealError(f"the judge rejected the reply of {pick.subject}", "rejected")
        )
        return None

    async def _verdict(self, judge: Judge, reply: bytes) -> float | None:
        """A reply that makes the judge raise is a bad one, or junk would go unpunished."""
        try:
            verdict: object = judge(self.request, reply)
            if inspect.isawaitable(verdict):
                verdict = await verdict
        except Exception as error:
            self._judge_error = self._judge_error or error
            return 0.0
        if verdict is None:
            return None
        if not (isinstance(verdict, int | float) and 0 <= verdict <= 1):
            message = f"a judge must return a number in [0, 1] or None, not {verdict!r:.60}"
            self._judge_error = self._judge_error or InputError(message)
            return None if verdict else 0.0  # as from `reply and check(reply)`
        return float(verdict)
