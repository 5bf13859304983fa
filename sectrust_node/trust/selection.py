"""Whom to ask for reports, and whom to leave alone. Live and simulated peers share this."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from random import Random

from sectrust_node.trust.engine import TrustEngine, model_of, time_of

STRANGER_SHARE = 0.25  # Algorithm 1 falls back on strangers, so some must be heard


def select_recommenders(
    engine: TrustEngine,
    peers: Sequence[str],
    count: int,
    can_ask: Callable[[str], bool],
    rng: Random,
) -> list[str]:
    """Up to `count` peers: the partners with the stalest reports, and a share of strangers.

    `can_ask` is false for me, for peers under back-off, and for subjects that are not peers.
    The cost depends on the number of partners or of peers, whichever is less.
    """
    model, now = model_of(engine), time_of(engine)
    reports = model.store.reports
    known: Iterable[str] = model.partners
    if len(peers) < len(model.partners):  # an application's subjects need not be peers
        known = filter(model.partners.__contains__, peers)
    # A partner whose advice is worth nothing takes its chance among the strangers.
    partners = {x: worth for x in known if (worth := model.worth_asking(x, now))}

    def need(partner: str) -> float:
        heard = reports.get(partner)
        stale_s = max(0.0, now - heard.heard_at) if heard else 1e9
        return stale_s * partners[partner]

    stalest = list(islice(filter(can_ask, sorted(partners, key=need, reverse=True)), count))
    sample = rng.sample(peers, min(len(peers), 2 * count))
    strangers = [peer for peer in sample if peer not in partners and can_ask(peer)]
    strangers = strangers[: max(round(count * STRANGER_SHARE), count - len(stalest))]
    return stalest[: count - len(strangers)] + strangers


class Backoff:
    """Peers to leave alone for a while, for longer after each failure in a row."""

    def __init__(self, first_s: float = 2.0, longest_s: float = 300.0, bound: int = 4096) -> None:
        self._first_s, self._longest_s, self._bound = first_s, longest_s, bound
        self._pauses: dict[str, tuple[float, float]] = {}  # peer: (since, length_s)

    def holds(self, peer: str, now: float) -> bool:
        pause = self._pauses.get(peer)
        return pause is not None and 0 <= now - pause[0] < pause[1]

    def failed(self, peer: str, now: float) -> None:
        """Failures during a pause count as the one that began it."""
        if self.holds(peer, now):
            return
        _, last_s = self._pauses.pop(peer, (0.0, 0.0))
        self._pauses[peer] = now, min(self._longest_s, 4 * last_s or self._first_s)
        if len(self._pauses) > self._bound:
            del self._pauses[next(iter(self._pauses))]

    def clear(self, peer: str) -> None:
        self._pauses.pop(peer, None)

    def prefer(self, candidates: Sequence[str], now: float) -> Sequence[str]:
        """The candidates not under back-off, or all of them if there is no other."""
        return [peer for peer in candidates if not self.holds(peer, now)] or candidates
