"""The steps of one transaction: candidates, consulting, choosing, sending."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from itertools import filterfalse

from sectrust_node.common.errors import InputError
from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.client.recommendations import Recommendations
from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.deal import DealError
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.turn import Choice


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

    def candidates(self, count: int, excluded: Collection[str] = ()) -> list[str]:
        self._book.on_draw(count)
        while True:  # repeats only if a record turns out to be forged, which removes it
            drawn = self._rules.draw(self._book.usable(), count, excluded)
            if all(map(self._book.get, drawn)):
                return drawn

    def choose(self, candidates: Iterable[str], policy: Policy | None = None) -> Choice:
        """Choose among the admitted candidates, from what is already known."""
        admitted = filterfalse(self._local.admission.bars, candidates)
        return self._rules.choose(admitted, now(), policy)

    async def send(
        self, peer: str, request: bytes, candidates: Sequence[str] = (), context: str | None = None
    ) -> bytes:
        self.check_request(request)
        attribution, contact, started_at = self._attribution, self._book.get(peer), now()
        if contact is None:
            raise DealError(f"{peer!r} is not in the address book", "unknown")
        on_slow = partial(attribution.transaction_slow, contact, started_at)
        fields = {
            "data": request,
            **self._recommendations.with_transaction(contact, candidates, context),
        }
        try:
            reply = await self._rpc.transact(
                contact, fields, self._local.limits.transact_timeout_s, on_slow
            )
        except RpcError as error:
            await attribution.transaction_failed(contact, error, started_at)
            raise DealError(f"no reply from {peer}: {error}", error.failure) from None
        self._rules.transacting.clear(peer)
        self._recommendations.after_transaction(contact, reply, context)
        return reply.data

    def check_request(self, request: object) -> None:
        most = self._local.limits.max_data_bytes
        if not isinstance(request, bytes):
            raise InputError(f"a request must be bytes, not {type(request).__name__}")
        if len(request) > most:
            raise InputError(f"the request has {len(request)} bytes, but max_data_bytes is {most}")
