"""The score keeper of a run, live or simulated. It alone knows who is who. Memory is bounded."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sectrust_node.results.samples import Turn, View

MAX_PERIODS = 256
MAX_VIEWERS = 400  # honest peers whose trust in each other peer is kept
MAX_IDS = 200_000
TRUST_BINS = 20
LATENCY_BINS_PER_DOUBLING = 4

# A row of a matrix has one byte per seat.
UNSEEN = 255
FULL_TRUST = 250
DROPPED, KEPT = 0, 1


@dataclass
class Cohort:
    """A group, as the score keeper sees it."""

    name: str
    behaviour: str
    model: str
    malicious: bool
    seats: list["Seat"] = field(default_factory=list)


@dataclass(eq=False)
class Seat:
    """One process, whatever keys it goes through."""

    index: int
    name: str
    cohort: Cohort = field(repr=False)
    ids: tuple[str, ...] = ()
    up: bool = True
    served: int = 0  # transactions that honest peers sent it
    victims: tuple[str, ...] = ()
    qualities: deque[tuple[int, float]] = field(default_factory=lambda: deque(maxlen=32))
    trust_row: bytearray | None = None
    verdict_row: bytearray | None = None

    def declare(self, round: int, quality: float) -> None:
        """Its true chance of serving well, from this round on."""
        if not self.qualities or self.qualities[-1][1] != quality:
            self.qualities.append((round, quality))

    def quality_for(self, asker: "Seat", round: int) -> float:
        if not self.up:
            return 0.0
        if self.victims and {asker.cohort.name, *asker.ids}.isdisjoint(self.victims):
            return 1.0
        quality = 1.0
        for since, quality in reversed(self.qualities):  # noqa: B007
            if since <= round:
                break
        return quality


@dataclass
class Period:
    """Sums over some consecutive rounds. Keys of `groups` are (group, what)."""

    totals: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    groups: defaultdict[tuple[str, str | int], float] = field(
        default_factory=lambda: defaultdict(float)
    )
    latencies: Counter[int] = field(default_factory=Counter)
    point: dict[str, Any] | None = None  # its latest summary; an open page asks again and again

    def absorb(self, other: "Period") -> "Period":
        for name, amount in other.totals.items():
            self.totals[name] += amount
        for key, amount in other.groups.items():
            self.groups[key] += amount
        self.latencies.update(other.latencies)
        return self


class Tally:
    def __init__(self) -> None:
        self.cohorts: dict[str, Cohort] = {}
        self.seats: list[Seat] = []
        self.by_id: dict[str, Seat] = {}
        self.periods: list[Period] = []
        self.period_rounds = 1
        self.rounds = 0
        self.refusals: Counter[str] = Counter()  # by honest peers, by class
        self.blamed: Counter[str] = Counter()  # outcomes of 0 for silence, by the silent group
        self._viewers = 0

    def add_cohort(self, name: str, behaviour: str, model: str, malicious: bool) -> Cohort:
        return self.cohorts.setdefault(name, Cohort(name, behaviour, model, malicious))

    def add_seat(self, cohort: Cohort) -> Seat:
        seat = Seat(len(self.seats), f"{cohort.name}-{len(cohort.seats) + 1}", cohort)
        self.seats.append(seat)
        cohort.seats.append(seat)
        if not cohort.malicious and self._viewers < MAX_VIEWERS:
            self._viewers += 1
            seat.trust_row, seat.verdict_row = bytearray(), bytearray()
        return seat

    def identify(self, seat: Seat, ids: tuple[str, ...]) -> None:
        """Old ids still lead to the seat, because others go on naming them."""
        seat.ids = ids
        for peer in ids:
            self.by_id[peer] = seat
        if len(self.by_id) > MAX_IDS:
            current = {peer: seat for seat in self.seats for peer in seat.ids}
            self.by_id = dict(list(self.by_id.items())[MAX_IDS // 2 :]) | current

    def add_turn(self, asker: Seat, turn: Turn, round: int | None = None) -> None:
        """Count an honest peer's turn, in `round` if the swarm's differs from the peer's own."""
        round = turn.round if round is None else round
        period, by_id = self._period(round), self.by_id
        totals, groups = period.totals, period.groups
        qualities = []
        for subject, trust in turn.view.trusts:
            seat = by_id.get(subject)
            qualities.append(seat.quality_for(asker, round) if seat else 0.0)
            if seat:
                groups[seat.cohort.name, "trust"] += trust
                groups[seat.cohort.name, min(int(trust * TRUST_BINS), TRUST_BINS - 1)] += 1
        for what, issuers in ("kept", turn.view.kept), ("dropped", turn.view.dropped):
            for issuer in issuers:
                if seat := by_id.get(issuer):
                    groups[seat.cohort.name, what] += 1
        totals["transactions"] += 1
        totals["success"] += turn.result == "good"
        totals["random"] += sum(qualities) / (len(qualities) or 1)
        totals["oracle"] += max(qualities, default=0.0)
        totals["requests"] += turn.requests
        if turn.latency_s > 0:
            period.latencies[math.ceil(math.log2(turn.latency_s) * LATENCY_BINS_PER_DOUBLING)] += 1
        if provider := by_id.get(turn.provider or ""):
            provider.served += 1
            self.blamed[provider.cohort.name] += turn.result == "blamed"
        self.add_view(asker, turn.view)

    def add_view(self, viewer: Seat, view: View) -> None:
        trusts, verdicts, by_id = viewer.trust_row, viewer.verdict_row, self.by_id
        if trusts is None or verdicts is None:
            return
        for row in trusts, verdicts:
            row.extend(bytes([UNSEEN]) * (len(self.seats) - len(row)))
        for subject, trust in view.trusts:
            if seat := by_id.get(subject):
                trusts[seat.index] = round(trust * FULL_TRUST)
        for verdict, issuers in (KEPT, view.kept), (DROPPED, view.dropped):
            for issuer in issuers:
                if seat := by_id.get(issuer):
                    verdicts[seat.index] = verdict

    def matrix(self, rows: Iterable[bytearray | None]) -> bytes:
        """These rows end to end, so that `[seat.index :: len(seats)]` is a seat's column."""
        blank = bytes([UNSEEN])
        return b"".join(row.ljust(len(self.seats), blank) for row in rows if row is not None)

    def _period(self, round: int) -> Period:
        """Neighbouring periods merge when there are too many, so a run of any length fits."""
        self.rounds = max(self.rounds, round + 1)
        while round // self.period_rounds >= MAX_PERIODS:
            evens, odds = self.periods[::2], [*self.periods[1::2], Period()]
            self.periods = [even.absorb(odd) for even, odd in zip(evens, odds, strict=False)]
            self.period_rounds *= 2
        index = round // self.period_rounds
        while len(self.periods) <= index:
            self.periods.append(Period())
        return self.periods[index]
