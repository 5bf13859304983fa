"""The internal interface of a Node, for the sidecar and the swarm, which make their own."""

from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from sectrust_node.peer.counters import Counters
from sectrust_node.peer.discovery.address_book import AddressBook
from sectrust_node.peer.limits import Limits
from sectrust_node.peer.local import now
from sectrust_node.peer.node import Node
from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.observations import Standing
from sectrust_node.trust.picks import Pick
from sectrust_node.trust.turn import Choice


class ManagedNode(Node):
    """A Node that also shows its figures and the details of a choice. It is not exported."""

    @property
    def counters(self) -> Counters:
        return self._runtime.local.counters

    @property
    def limits(self) -> Limits:
        return self._runtime.local.limits

    @property
    def ledger(self) -> Ledger:
        return self._runtime.local.ledger

    @property
    def address_book(self) -> AddressBook:
        return self._runtime.address_book

    @property
    def has_joined(self) -> bool:
        return self._runtime.discovery.has_joined()

    @property
    def isolated(self) -> bool:
        """Whether it knows peers, and none of them answers."""
        return self._runtime.isolation.isolated

    @property
    def listen(self) -> tuple[str, int] | None:
        """The host and port, the real one once started. Set it before mounting, if need be."""
        return self._runtime.listen

    @listen.setter
    def listen(self, address: tuple[str, int]) -> None:
        self._runtime.listen = address

    def draw(self, count: int, excluded: Collection[str]) -> list[str]:
        return self._runtime.transactions.candidates(count, excluded)

    async def before_transaction(self, candidates: Sequence[str]) -> int:
        """Get reports as `transact` would. Return the number of requests."""
        return await self._runtime.recommendations.before_transaction(candidates, None)

    def note_decision(self, candidates: Sequence[str], context: str | None) -> None:
        """Let the background refresh of reports follow a decision that does not wait for it."""
        self._runtime.recommendations.note_decision(candidates, context)

    def decide(
        self, candidates: Iterable[str], context: str | None = None, **policy_changes: float
    ) -> Choice:
        """Choose by trust, without consulting."""
        policy = replace(self._runtime.local.policy, **policy_changes)
        return self._runtime.transactions.choose(candidates, context, policy)

    def pick(self, candidates: Sequence[str], context: str | None) -> Pick:
        """Pick as `transact` would, without consulting. Raises NoChoiceError."""
        return self._runtime.transactions.pick(candidates, context)

    def standing(self, subject: str, context: str | None) -> Standing:
        return self._runtime.local.pickers.standing(subject, context)

    def standings(self) -> Iterator[Standing]:
        return self._runtime.local.pickers.standings()

    def obstacle(self, subject: str, context: str | None) -> str | None:
        """Return what keeps a subject from being chosen or picked just now, if anything does."""
        local = self._runtime.local
        ledger, standing = local.ledger.for_reading(context), self.standing(subject, context)
        if local.admission.bars(subject):
            return "it is kept out by the block-list or the allow-list"
        if ledger.is_banned(subject):
            return "it is banned"
        if not local.policy.accepts(ledger, subject, ledger.score(subject).trust):
            return f"its trust is under the min_trust of {local.policy.min_trust:g}"
        if local.rules.transacting.holds(subject, now()) or standing.paused_for_s:
            return "it is backed off after a failure or a refusal, so others come first"
        return None

    def decide_at_random(self, drawn: Sequence[str]) -> Choice:
        return self._runtime.local.rules.choose_at_random(drawn, now())

    async def resample(self, everybody: bool = False) -> None:
        """Draw candidates from a new sample of the swarm, as a join address knows it now."""
        await self._runtime.discovery.resample(everybody)

    def intercept_replies(self, change: Callable[[str, bytes], bytes]) -> None:
        """Send `change(kind, signed reply)` in place of each reply, encrypted as that would be."""
        self._runtime.endpoint.responder.intercept = change

    def delay_requests(
        self,
        outgoing: Callable[[str | None], Awaitable[None]],
        incoming: Callable[[str], Awaitable[None]],
    ) -> None:
        """Await these with the other peer's id before each request is sent, or answered.

        The wait counts towards the request's time-out. A join address may have no id yet.
        """
        self._runtime.rpc.delay, self._runtime.endpoint.responder.delay = outgoing, incoming

    def meet(self, other: "ManagedNode") -> None:
        """Learn the address of another running node of this process, without a request."""
        self.address_book.learn(other._runtime.local.record() or b"", 0, now())

    def inherit(self, other: "ManagedNode") -> None:
        """Take over another node's trust and addresses, as after a change of key."""
        self.ledger.inherit(other.ledger)
        self._runtime.import_addresses(other._runtime.export_addresses())
