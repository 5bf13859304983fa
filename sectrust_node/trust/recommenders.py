"""Recommender selection: whom a peer asks for reports, and how often under `ask="auto"`.

Live and simulated peers both follow these rules. Each supplies the network, and the time.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from math import ceil, floor
from typing import NamedTuple

from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.turn import NEVER, TurnRules

STRANGER_SHARE = 0.25  # Algorithm 1 falls back on strangers, so some must be heard
TRUSTED_FRESH_S = 30.0  # a trusted recommender with an older report is asked before any other
TRUSTED_SHARE = 0.5  # of background asks, at most; or a peer that seldom decides hears no other

# The budget of `ask="auto"`. A decision earns one ask, and time limits how fast they are spent.
REPORTS_PER_S = 3.0  # asks, and as many again on transactions: a few percent of one core
BURST = 12  # reports at once, after a pause
FIRST_ASKS = 4  # earned by the first decision in a context, which would otherwise be blind
MAX_EARNED = 6  # asks not yet sent, so that a peer is silent two seconds after its last decision
FRESH_S = 1.0  # a provider is asked to attach its report this seldom, and not if one is younger
FUTILE_S = 10.0  # after a wait for reports that told nothing, no decision waits for this long
_MAX_CONTEXTS = 256  # in which asks are earned, however many the application names


class Quota(NamedTuple):
    """How some asks are shared out. Partners get the rest."""

    strangers: int  # at least
    trusted: int  # at most, ahead of the partners


def select_recommenders(
    rules: TurnRules,
    ledger: Ledger,
    peers: Sequence[str],
    count: int | None,
    is_peer: Callable[[str], bool],
    now: float,
    quota: Quota | None = None,
) -> list[str]:
    """Return whom to ask: trusted recommenders, the stalest partners, and a share of strangers.

    A `count` of None asks everyone. `is_peer` is false for a subject that has no address.
    The cost depends on the number of partners or of peers, whichever is less.
    """

    def can_ask(peer: str) -> bool:
        return is_peer(peer) and not rules.asking.holds(peer, now) and not ledger.is_banned(peer)

    if count is None:
        return list(filter(can_ask, peers))
    quota = quota or Quota(round(count * STRANGER_SHARE), count)
    partners: Iterable[str] = ledger.partners
    if len(peers) < len(ledger.partners):
        partners = filter(ledger.partners.__contains__, peers)
    # A partner whose advice is worth nothing takes its chance among the strangers.
    ages = {x: report_age(ledger, x) for x in sorted(filter(can_ask, ledger.trusted))}
    needs = ledger.need_of_reports([*partners, *ages])
    overdue = [x for x, age in ages.items() if age >= TRUSTED_FRESH_S]
    first = sorted(overdue, key=ages.__getitem__, reverse=True)[: quota.trusted]
    count -= len(first)
    by_need = sorted(needs, key=needs.__getitem__, reverse=True)
    stalest = list(islice((x for x in by_need if x not in first and can_ask(x)), count))
    drawn = rules.draw(peers, 2 * count, first)
    strangers = [x for x in drawn if x not in needs and can_ask(x)]
    strangers = strangers[: min(count, max(quota.strangers, count - len(stalest)))]
    return first + stalest[: count - len(strangers)] + strangers


def report_age(ledger: Ledger, issuer: str) -> float:
    """Return the seconds since the issuer's report was heard: infinite if none is held."""
    held = ledger.reports.reports.get(issuer)
    return ledger.now() - (held.heard_at if held else NEVER)


def _is_blind(ledger: Ledger, candidates: Sequence[str]) -> bool:
    """Return whether there is a choice to make, and nothing is known of any candidate."""
    partners, about = ledger.partners, ledger.reports.about
    return len(candidates) > 1 and not any(x in partners or about(x) for x in candidates)


@dataclass(slots=True)
class TokenBucket:
    """Allows `per_s` events a second, and `burst` at once. It starts full."""

    per_s: float
    burst: int
    _left: float = 0.0
    _at: float = NEVER

    def take(self, most: int, now: float) -> int:
        """Spend up to `most` tokens, and return how many."""
        self._left = min(self.burst, self._left + max(0.0, now - self._at) * self.per_s)
        self._at = now
        taken = min(most, int(self._left))
        self._left -= taken
        return taken


class DueAsks(NamedTuple):
    context: str | None
    subjects: Sequence[str]  # the candidates of the context's latest decision
    number: int
    quota: Quota


@dataclass(slots=True)
class _Demand:
    earned: int = FIRST_ASKS - 1
    sent: int = 0
    subjects: Sequence[str] = ()
    in_debt: bool = False  # the next decision's ask has been advanced
    waits_from: float = NEVER

    def send(self, number: int) -> Quota:
        """Count asks as sent. The shares hold over time, though most asks go one at a time."""
        before, after = self.sent, self.sent + number
        self.earned, self.sent = self.earned - number, after
        return Quota(
            floor(after * STRANGER_SHARE) - floor(before * STRANGER_SHARE),
            ceil(after * TRUSTED_SHARE) - ceil(before * TRUSTED_SHARE),
        )


class RefreshBudget:
    """How many reports a peer fetches under `ask="auto"`, by asks and on transactions."""

    def __init__(self) -> None:
        self._asks = TokenBucket(REPORTS_PER_S, BURST)
        self._attached = TokenBucket(REPORTS_PER_S, BURST)
        self._demands: dict[str | None, _Demand] = {}  # the context served longest ago first
        self._wished_at: dict[tuple[str, str | None], float] = {}  # by provider and context

    @property
    def contexts(self) -> Iterable[str | None]:
        return self._demands

    @property
    def has_earned(self) -> bool:
        """Whether some asks are earned and wait for their time."""
        return any(demand.earned > 0 for demand in self._demands.values())

    def note_decision(self, subjects: Sequence[str], context: str | None) -> None:
        demand = self._demands.get(context)
        if demand is None:
            if len(self._demands) >= _MAX_CONTEXTS:
                del self._demands[next(iter(self._demands))]
            demand = self._demands[context] = _Demand()
        if not demand.in_debt:
            demand.earned = min(MAX_EARNED, demand.earned + 1)
        demand.subjects, demand.in_debt = subjects, False

    def should_wait(self, ledger: Ledger, candidates: Sequence[str], now: float) -> bool:
        """Return whether a noted decision should wait for the asks that are under way."""
        demand = self._demands.get(ledger.context)
        return demand is not None and now >= demand.waits_from and _is_blind(ledger, candidates)

    def note_wait(self, ledger: Ledger, candidates: Sequence[str], now: float) -> None:
        """Take note that a decision has waited, and of whether it learnt anything by that."""
        if (demand := self._demands.get(ledger.context)) and _is_blind(ledger, candidates):
            demand.waits_from = now + FUTILE_S

    def advance(self, context: str | None) -> None:
        """Allow one ask now, at the expense of the context's next decision."""
        demand = self._demands.get(context)
        if demand and demand.earned == 0 and not demand.in_debt:
            demand.earned, demand.in_debt = 1, True

    def take_due(self, now: float) -> list[DueAsks]:
        """Return the asks to send now, and count them as sent. Contexts take turns."""
        due: list[DueAsks] = []
        for context, demand in list(self._demands.items()):
            if demand.earned:
                if not (number := self._asks.take(demand.earned, now)):
                    break
                due.append(DueAsks(context, demand.subjects, number, demand.send(number)))
                self._demands[context] = self._demands.pop(context)
        return due

    def wants_attached(self, ledger: Ledger, provider: str, now: float) -> bool:
        """Return whether to ask a provider to attach its report, and count that if so."""
        key = provider, ledger.context
        if min(report_age(ledger, provider), now - self._wished_at.get(key, NEVER)) < FRESH_S:
            return False
        if not self._attached.take(1, now):
            return False
        self._wished_at = {x: at for x, at in self._wished_at.items() if now - at < FRESH_S}
        self._wished_at[key] = now
        return True
