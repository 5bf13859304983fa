"""The steps of one transaction: candidates, choosing, sending."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from itertools import filterfalse, islice

from sectrust_node.common.errors import InputError
from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.client.lanes import Lanes
from sectrust_node.peer.client.recommendations import Recommendations
from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.deal import DealError
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.trust.choice import NoChoiceError, Policy
from sectrust_node.trust.picks import TimedPick
from sectrust_node.trust.turn import CANDIDATES, Choice

_OVERSAMPLING = 4  # peers looked at for each provider wanted, to find some that are not paused


class Transactions:
    """Carries out `TurnRules` on the network."""

    def __init__(
        self,
        local: LocalPeer,
        rpc: RpcClient,
        attribution: Attribution,
        recommendations: Recommendations,
    ) -> None:
        self._local, self._rpc, self._attribution = local, rpc, attribution
        self._rules, self._book = local.rules, local.address_book
        self._recommendations = recommendations
        self.lanes = Lanes()

    def candidates(self, count: int, excluded: Collection[str] = ()) -> list[str]:
        self._book.on_draw(count)
        while True:  # repeats only if a record turns out to be forged, which removes it
            drawn = self._rules.draw(self._book.usable(), count, excluded)
            if all(map(self._book.get, drawn)):
                return drawn

    def providers(self, context: str | None, excluded: Collection[str] = ()) -> list[str]:
        """Return the peers that served well lately, and a few others that may be up and serve."""
        book, pickers = self._book, self._local.pickers

        def is_out(peer: str) -> tuple[bool, bool]:
            paused = pickers.standing(peer, context).paused_for_s > 0
            return self._local.ledger.is_banned(peer), paused or self._rules.is_silent(peer, now())

        regulars = [peer for peer in pickers.regulars(context) if peer not in excluded]
        book.on_draw(CANDIDATES)
        others = self._rules.draw(book.usable(), _OVERSAMPLING * CANDIDATES, {*excluded, *regulars})
        if any(any(is_out(peer)) for peer in others[:CANDIDATES]):
            others.sort(key=is_out)
        found = islice(filter(book.get, others), CANDIDATES)
        return [*filter(book.get, regulars), *found]

    def choose(
        self, candidates: Iterable[str], context: str | None, policy: Policy | None = None
    ) -> Choice:
        """Choose by trust among the admitted candidates, from what is already known."""
        admitted = filterfalse(self._local.admission.bars, candidates)
        return self._rules.choose(admitted, now(), policy, context)

    def pick(self, candidates: Sequence[str], context: str | None) -> TimedPick:
        """Pick among the admitted candidates as the Balancer does. Raises NoChoiceError."""
        admitted = list(filterfalse(self._local.admission.bars, candidates))
        if candidates and not admitted:
            raise NoChoiceError("every candidate is blocked, or not on the allow-list")
        return self._local.pickers.pick(admitted, context, self._local.policy)

    async def exchange(
        self,
        peer: str,
        request: bytes,
        candidates: Sequence[str],
        context: str | None,
        timeout_s: float,
    ) -> bytes:
        """Return the reply. Raises RpcError once it is attributed, or DealError for a stranger."""
        attribution, contact, started_at = self._attribution, self._book.get(peer), now()
        if contact is None:
            raise DealError(f"{peer!r} is not in the address book", "unknown")
        on_slow = partial(attribution.transaction_slow, contact, started_at)
        wish = self._recommendations.wish_for(peer, candidates, context)
        fields = {"data": request, **(wish.fields() if wish else {})}
        try:
            reply = await self._rpc.transact(contact, fields, timeout_s, on_slow)
        except RpcError as error:
            await attribution.transaction_failed(contact, error, started_at, context)
            raise
        self._recommendations.after_transaction(peer, reply, wish)
        self._rules.transaction_answered(peer, now())
        return reply.data

    def check_request(self, request: object) -> None:
        most = self._local.limits.max_data_bytes
        if not isinstance(request, bytes):
            raise InputError(f"a request must be bytes, not {type(request).__name__}")
        if len(request) > most:
            raise InputError(f"the request has {len(request)} bytes, but max_data_bytes is {most}")


def no_reply(peer: str, error: RpcError) -> DealError:
    return DealError(f"no reply from {peer}: {error}", error.failure)
