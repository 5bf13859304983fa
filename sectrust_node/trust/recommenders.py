"""Recommender selection: whom a peer asks for reports. Live and simulated peers share it."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.turn import TurnRules

STRANGER_SHARE = 0.25  # Algorithm 1 falls back on strangers, so some must be heard


def select_recommenders(
    rules: TurnRules,
    ledger: Ledger,
    peers: Sequence[str],
    count: int | None,
    is_peer: Callable[[str], bool],
    now: float,
) -> list[str]:
    """Return whom to ask: the partners with the stalest reports, and a share of strangers.

    A `count` of None asks everyone. `is_peer` is false for a subject that has no address.
    The cost depends on the number of partners or of peers, whichever is less.
    """

    def can_ask(peer: str) -> bool:
        return is_peer(peer) and not rules.asking.holds(peer, now)

    if count is None:
        return list(filter(can_ask, peers))
    partners: Iterable[str] = ledger.partners
    if len(peers) < len(ledger.partners):
        partners = filter(ledger.partners.__contains__, peers)
    # A partner whose advice is worth nothing takes its chance among the strangers.
    needs = ledger.need_of_reports(partners)
    by_need = sorted(needs, key=needs.__getitem__, reverse=True)
    stalest = list(islice(filter(can_ask, by_need), count))
    strangers = [x for x in rules.draw(peers, 2 * count) if x not in needs and can_ask(x)]
    strangers = strangers[: max(round(count * STRANGER_SHARE), count - len(stalest))]
    return stalest[: count - len(strangers)] + strangers
