"""Choosing a provider that is honest, fast and up."""

from collections.abc import Iterable
from random import Random

from sectrust_node.common.errors import InputError
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.picks import Pick, Pickers


class Balancer:
    """Picks providers by trust, latency, requests in flight and availability.

    Trust comes from `engine`, of any model, and outcomes go back to it. The other figures are the
    balancer's own, and are never reported. Time is read from the engine's clock. `seed` fixes how
    ties are broken. `min_trust` is as for `TrustEngine.choose`.

    It does no I/O and is not thread-safe. A bad argument raises ValueError.
    """

    def __init__(
        self, engine: TrustEngine, seed: int | None = None, *, min_trust: float = 0.0
    ) -> None:
        if not isinstance(engine, TrustEngine):
            raise InputError(f"engine must be a TrustEngine, not {type(engine).__name__}")
        ledger = ledger_of(engine)
        self._policy, self._pickers = Policy(min_trust), Pickers(ledger, ledger.now, Random(seed))

    def pick(self, candidates: Iterable[str], context: str | None = None) -> Pick:
        """Return a pick of one candidate, at once. End it when the request has ended.

        Raises NoChoiceError if there is no candidate, or each is banned or under `min_trust`.
        To retry a request, pick again without the candidates that it has already tried.
        """
        return self._pickers.pick(candidates, context, self._policy)
