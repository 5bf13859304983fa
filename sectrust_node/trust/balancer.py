"""Choosing a provider that is honest, fast and up."""

from collections.abc import Iterable
from random import Random

from sectrust_node.common.errors import InputError
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.picks import Pick, Pickers


class Balancer:
    """Picks providers by trust, latency, requests in flight and availability.

    The figures other than trust are the balancer's own, and are never reported or saved. It does
    no I/O and is not thread-safe.

    Args:
        engine: One of any model. It gives the trust and the time, and gets the outcomes.
        seed: Fixes how ties are broken.
        min_trust: As for `TrustEngine.choose`.

    Raises:
        ValueError: For a bad argument, here or in `pick`.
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

        Args:
            candidates: Subjects. To retry a request, leave out those that it has already tried.
            context: The kind of service.

        Raises:
            NoChoiceError: If there is no candidate, or each is banned or under `min_trust`.
        """
        return self._pickers.pick(candidates, context, self._policy)
