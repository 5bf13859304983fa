"""A live or simulated run's totals, in bounded memory. Unlike peers, they know who attacks."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, combinations, repeat
from typing import NamedTuple

from sectrust_node.adversary.smear import default_victims
from sectrust_node.common.data import Data
from sectrust_node.results.samples import Turn, View

MAX_PERIODS = 256  # points in a series; beyond this, neighbours merge
MAX_VIEWERS = 400  # honest peers whose trust in each other peer is kept
MAX_IDS = 200_000  # whitewashers make ids without end; beyond this, the older half is dropped
TRUST_BINS = 20  # so percentiles of trust are within 0.05
LATENCY_BINS_PER_DOUBLING = 4  # so percentiles of latency are within 10%
NO_TIME_S = 1e-6  # a shorter time has no bin of its own, and is shown as 0
AS_GOOD = 0.099  # qualities less than a tenth apart take hundreds of outcomes to tell apart

EXTERNAL = "external"  # the behaviour and the model of a group that runs the user's own program

# A row of a matrix has one byte per peer record.
UNSEEN = 255
FULL_TRUST = 250  # the byte for a trust of 1
DROPPED, KEPT = 0, 1


@dataclass
class GroupRecord:
    """A group's settings, and the records of its peers."""

    name: str
    behaviour: str
    model: str
    malicious: bool
    records: list["PeerRecord"] = field(default_factory=list)


@dataclass(eq=False)
class PeerRecord:
    """The record of one process, under all the identities that it ever has."""

    index: int
    name: str
    group: GroupRecord = field(repr=False)
    ids: tuple[str, ...] = ()
    up: bool = True
    served: int = 0  # transactions that honest peers sent it
    unserved_s: float = 0.0  # spent on its turns since the last good answer
    victims: tuple[str, ...] = ()
    qualities: deque[tuple[int, float]] = field(default_factory=lambda: deque(maxlen=32))
    trust_row: bytearray | None = None
    verdict_row: bytearray | None = None

    def declare(self, round: int, quality: float) -> None:
        """Record its true chance of serving well, from this round on."""
        if not self.qualities or self.qualities[-1][1] != quality:
            self.qualities.append((round, quality))

    def quality_for(self, asker: "PeerRecord", round: int) -> float:
        if not self.up:
            return 0.0
        if self.victims and {asker.group.name, *asker.ids}.isdisjoint(self.victims):
            return 1.0
        quality = 1.0
        for since, quality in reversed(self.qualities):  # noqa: B007
            if since <= round:
                break
        return quality


@dataclass
class Period:
    """Sums over some consecutive rounds. Keys of `groups` are (group, what)."""

    sums: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    groups: defaultdict[tuple[str, str | int], float] = field(
        default_factory=lambda: defaultdict(float)
    )
    latencies: Counter[int] = field(default_factory=Counter)
    good_answers: Counter[int] = field(default_factory=Counter)  # the times to them
    point: Data | None = None  # its latest summary; an open page asks again and again

    def absorb(self, other: "Period") -> "Period":
        for name, amount in other.sums.items():
            self.sums[name] += amount
        for key, amount in other.groups.items():
            self.groups[key] += amount
        self.latencies.update(other.latencies)
        self.good_answers.update(other.good_answers)
        return self


class _Candidate(NamedTuple):
    record: PeerRecord
    trust: float
    quality: float
    reach: float


def _bin_of(seconds: float) -> int:
    return math.ceil(math.log2(max(seconds, NO_TIME_S)) * LATENCY_BINS_PER_DOUBLING)


def _count_pairs(sums: defaultdict[str, float], candidates: Sequence[_Candidate]) -> None:
    """Count the pairs that differ in quality, and those that trust orders rightly."""
    for (_, trust, quality, _), (_, other_trust, other_quality, _) in combinations(candidates, 2):
        if quality != other_quality:
            right = (trust > other_trust) == (quality > other_quality)
            sums["pairs"] += 1
            sums["pairs ordered"] += 0.5 if trust == other_trust else right


def _count_offers(
    sums: defaultdict[str, float],
    candidates: Sequence[_Candidate],
    provider: PeerRecord | None,
    victims: set[PeerRecord],
) -> None:
    """Count how often victims and other honest peers could fairly be chosen, and are.

    A peer is owed nothing while it is absent, or beside an honest peer that serves better.
    """
    honest = [(x.record, x.quality * x.reach) for x in candidates if not x.record.group.malicious]
    best = max((quality for _, quality in honest), default=0.0)
    for record, quality in honest:
        if quality > 0 and best - quality <= AS_GOOD:
            kind = "victims" if record in victims else "others"
            sums[f"{kind} offered"] += 1
            sums[f"{kind} chosen"] += record is provider


class Totals:
    """Sums honest peers' samples by period and group, and keeps their latest views."""

    def __init__(self) -> None:
        self.groups: dict[str, GroupRecord] = {}
        self.records: list[PeerRecord] = []
        self.by_id: dict[str, PeerRecord] = {}
        self.periods: list[Period] = []
        self.period_rounds = 1
        self.rounds = 0
        self.refusals: Counter[str] = Counter()  # by honest peers, by class
        self.blamed: Counter[str] = Counter()  # outcomes of 0 for no response, by provider group
        self.id_changes = 0  # so that what is derived from the ids can be kept meanwhile
        self._viewers = 0
        self._victims: set[PeerRecord] | None = None  # found again when somebody new appears

    def add_group(self, name: str, behaviour: str, model: str, malicious: bool) -> GroupRecord:
        return self.groups.setdefault(name, GroupRecord(name, behaviour, model, malicious))

    def add_peer(self, group: GroupRecord) -> PeerRecord:
        record = PeerRecord(len(self.records), f"{group.name}-{len(group.records) + 1}", group)
        self.records.append(record)
        group.records.append(record)
        if group.behaviour == EXTERNAL:  # it sends no samples, so its label stands for its quality
            record.declare(0, float(not group.malicious))
        elif not group.malicious and self._viewers < MAX_VIEWERS:
            self._viewers += 1
            record.trust_row, record.verdict_row = bytearray(), bytearray()
        return record

    def identify(self, record: PeerRecord, ids: tuple[str, ...]) -> None:
        """Set a peer's ids. Its old ones still map to the record, as others go on naming them."""
        if not (record.ids and record.group.malicious):
            self._victims = None
        record.ids = ids
        self.id_changes += 1
        for peer in ids:
            self.by_id[peer] = record
        if len(self.by_id) > MAX_IDS:
            current = {peer: record for record in self.records for peer in record.ids}
            self.by_id = dict(list(self.by_id.items())[MAX_IDS // 2 :]) | current

    def add_turn(self, asker: PeerRecord, turn: Turn, round: int | None = None) -> None:
        """Count an honest peer's turn, in `round` if the swarm's differs from the peer's own."""
        round = turn.round if round is None else round
        period, by_id = self._period(round), self.by_id
        sums, groups = period.sums, period.groups
        qualities, present = [], []
        reaches = chain(turn.reach, repeat(1.0))
        for (subject, trust), reach in zip(turn.view.trusts, reaches, strict=False):
            record = by_id.get(subject)
            quality = record.quality_for(asker, round) if record else 0.0
            qualities.append(quality * reach)
            if record:
                if record.up and reach:
                    present.append(_Candidate(record, trust, quality, reach))
                groups[record.group.name, "trust"] += trust
                groups[record.group.name, min(int(trust * TRUST_BINS), TRUST_BINS - 1)] += 1
        for what, issuers in ("kept", turn.view.kept), ("dropped", turn.view.dropped):
            for issuer in issuers:
                if record := by_id.get(issuer):
                    groups[record.group.name, what] += 1
        sums["transactions"] += 1
        sums["success"] += turn.result == "good"
        sums["random"] += sum(qualities) / (len(qualities) or 1)
        sums["oracle"] += max(qualities, default=0.0)
        sums["requests"] += turn.requests
        if turn.latency_s > 0 or turn.duration_s is not None:
            period.latencies[_bin_of(turn.latency_s)] += 1
        if turn.duration_s is not None:
            asker.unserved_s += turn.duration_s
            if turn.result == "good":
                period.good_answers[_bin_of(asker.unserved_s)] += 1
                asker.unserved_s = 0.0
        if provider := by_id.get(turn.provider or ""):
            provider.served += 1
            self.blamed[provider.group.name] += turn.result == "blamed"
        _count_pairs(sums, present)
        if victims := self.victims():
            _count_offers(sums, present, provider, victims)
        self.add_view(asker, turn.view)

    def victims(self) -> set[PeerRecord]:
        """Return the honest peers that some attacker singles out."""
        if self._victims is None:
            honest = [record for record in self.records if not record.group.malicious]
            attackers = [record for record in self.records if record.group.malicious]
            named = {name for record in attackers for name in record.victims}
            if any(x.group.behaviour == "smear" and not x.victims for x in attackers):
                named.update(default_victims([peer for record in honest for peer in record.ids]))
            self._victims = {x for x in honest if not named.isdisjoint((x.group.name, *x.ids))}
        return self._victims

    def add_view(self, viewer: PeerRecord, view: View) -> None:
        trusts, verdicts, by_id = viewer.trust_row, viewer.verdict_row, self.by_id
        if trusts is None or verdicts is None:
            return
        for row in trusts, verdicts:
            row.extend(bytes([UNSEEN]) * (len(self.records) - len(row)))
        for subject, trust in view.trusts:
            if record := by_id.get(subject):
                trusts[record.index] = round(trust * FULL_TRUST)
        for verdict, issuers in (KEPT, view.kept), (DROPPED, view.dropped):
            for issuer in issuers:
                if record := by_id.get(issuer):
                    verdicts[record.index] = verdict

    def matrix(self, rows: Iterable[bytearray | None]) -> bytes:
        """Join the rows, so that `[record.index :: len(records)]` is that peer's column."""
        blank = bytes([UNSEEN])
        return b"".join(row.ljust(len(self.records), blank) for row in rows if row is not None)

    def _period(self, round: int) -> Period:
        """Return the round's period. Neighbouring periods merge when there are too many."""
        self.rounds = max(self.rounds, round + 1)
        while round // self.period_rounds >= MAX_PERIODS:
            evens, odds = self.periods[::2], [*self.periods[1::2], Period()]
            self.periods = [even.absorb(odd) for even, odd in zip(evens, odds, strict=False)]
            self.period_rounds *= 2
        index = round // self.period_rounds
        while len(self.periods) <= index:
            self.periods.append(Period())
        return self.periods[index]
