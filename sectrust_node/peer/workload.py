"""The built-in workload: a block asked for by its SHA-256, so that any reply can be checked.

A request is that digest followed by a short seed. The block is the seed stretched by SHAKE-128,
so every provider can produce it without storing anything.
"""

import hashlib
from random import Random
from typing import Self

from sectrust_node.peer.deal import DealError
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.trust.picks import Pick
from sectrust_node.trust.turn import Result

BLOCK_BYTES = 1024
TAG_BYTES = 16  # honest traders publish this many random bytes, so that attackers' tags look alike
_DIGEST_BYTES, _SEED_BYTES = 32, 16


def make_request(rng: Random) -> bytes:
    seed = rng.randbytes(_SEED_BYTES)
    return hashlib.sha256(_block(seed)).digest() + seed


def serve(asker: str, request: bytes) -> bytes:
    """A Node's handler."""
    return _block(request[_DIGEST_BYTES : _DIGEST_BYTES + _SEED_BYTES])


def check(request: bytes, reply: bytes) -> bool:
    """A Node's judge."""
    return hashlib.sha256(reply).digest() == request[:_DIGEST_BYTES]


def _block(seed: bytes) -> bytes:
    return hashlib.shake_128(seed).digest(BLOCK_BYTES)


class Trader:
    """An honest peer that serves the workload, and starts transactions of it on request."""

    def __init__(self, node: ManagedNode, rng: Random) -> None:
        self.node, self._rng = node, rng

    async def __aenter__(self) -> Self:
        await self.node.__aenter__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.node.__aexit__(*exception)

    async def trade(self) -> tuple[str | None, Result]:
        """Start one transaction. Return its provider, if any was trusted enough, and its result."""
        if candidates := self.node.candidates():
            await self.node.before_transaction(candidates)
        provider = self.node.decide(candidates).provider
        return provider, await self._transact(provider) if provider else "none"

    async def idle(self) -> None:
        """Do what a peer that starts no transactions does meanwhile: for an honest one, nothing."""

    async def _transact(self, provider: str, pick: Pick | None = None) -> Result:
        """`pick` is the Balancer's, if it chose the provider."""
        node, request = self.node, make_request(self._rng)
        blamed = node.counters.blamed
        try:
            good = check(request, await node.send(provider, request))
        except DealError as error:
            if pick:
                (pick.cancel if error.reason == "local" else pick.failed)()
            return "blamed" if node.counters.blamed > blamed else "none"
        outcome = self._outcome(provider, good)
        if pick:
            pick.done(outcome)
        else:
            node.engine.record(provider, outcome)
        return "good" if good else "bad"

    def _outcome(self, provider: str, good: bool) -> float:
        return float(good)
