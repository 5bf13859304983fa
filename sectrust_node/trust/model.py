"""What a trust model is, and the bounded tables that every model keeps."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from random import Random
from typing import Any, ClassVar, Generic, TypeVar

from sectrust_node.common.options import Options, setting
from sectrust_node.trust.report_store import ReportStore, StoredReport
from sectrust_node.trust.values import Opinion, Report, Score, Verdict, trusted_report


@dataclass(frozen=True)
class Parameters(Options):
    """The bounds that every model has. A model's own parameters extend these."""

    max_partners: int = setting(20_000, "most partners remembered", 1, 1e8)
    max_reports: int = setting(16_384, "most issuers whose report and record are kept", 1, 1e8)
    max_opinions: int = setting(200_000, "most opinions kept, over all reports", 1, 1e9)


@dataclass(slots=True)
class Partner:
    """The peer's experience of one subject."""

    satisfaction: float = 0.0
    count: int = 0
    last_deal: float = 0.0

    def age(self, now: float) -> float:
        """Seconds since the last transaction; 0 if the clock has stepped back past it."""
        return now - self.last_deal if now > self.last_deal else 0.0


@dataclass(slots=True)
class Recommender:
    """The peer's experience of one issuer's advice."""

    checks: int = 0


@dataclass(slots=True)
class Memory:
    """What a model learns that is not about one peer."""


OWN_TERMS = {
    "satisfaction": "this node's own outcomes, averaged",
    "direct": "what its own transactions say now",
}

P = TypeVar("P", bound=Parameters)
PartnerT = TypeVar("PartnerT", bound=Partner)
RecommenderT = TypeVar("RecommenderT", bound=Recommender)


class Model(ABC, Generic[P, PartnerT, RecommenderT]):
    """A trust model. `TrustEngine` checks every argument before it arrives here.

    All state lives in `partners`, `recommenders`, `memory` and `store`, as dataclasses of plain
    values with defaults, so that bounding, forgetting and saving work for any model.
    Only `learn`, `on_report` and `derive` may change it. The reports of banned issuers wait in
    `withheld`, which no model reads.
    """

    parameters: ClassVar[type[Parameters]] = Parameters
    partner_type: ClassVar[type[Partner]] = Partner
    recommender_type: ClassVar[type[Recommender]] = Recommender
    memory_type: ClassVar[type[Memory]] = Memory
    # The fields of a Score that this model fills, and what each means here. For people.
    terms: ClassVar[Mapping[str, str]] = {**OWN_TERMS, "indirect": "what the recommenders say"}

    def __init__(self, me: str, params: P, rng: Random) -> None:
        self.me = me
        self.params = params
        self.rng = rng
        self.partners: dict[str, PartnerT] = {}
        self.recommenders: dict[str, RecommenderT] = {}
        self.memory: Any = self.memory_type()
        self.store, self.withheld = ReportStore(), ReportStore()
        self.trusted: frozenset[str] = frozenset()
        # At least the number of own ratings that were ever added, changed or removed. With a
        # stored report's `edits`, it tells a cache whether a comparison of the two still holds.
        self.edits = 0
        self._max_reports, self._max_opinions = params.max_reports, params.max_opinions

    @abstractmethod
    def score(self, subject: str, now: float) -> Score: ...

    @abstractmethod
    def credibility(self, issuer: str, now: float) -> float: ...

    # What a model may refine

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        """Take in an outcome. `value`, in (0, 1], is how much the transaction mattered."""
        partner = self.partner(subject)
        partner.count += 1
        self.rate(partner, min(1.0, max(0.0, self.next_satisfaction(partner, outcome))))
        partner.last_deal = now
        self.review(subject, now)

    def next_satisfaction(self, partner: PartnerT, outcome: float) -> float:
        """Return the mean outcome. The partner's count already includes this one."""
        return partner.satisfaction + (outcome - partner.satisfaction) / partner.count

    def review(self, subject: str, now: float) -> None:
        """Judge the subject's witnesses, once the outcome is recorded."""

    def opinion(self, subject: str, now: float) -> Opinion:
        """Return what this peer reports about a partner."""
        partner = self.partners[subject]
        return Opinion(partner.satisfaction, partner.satisfaction, partner.count, partner.age(now))

    def opinions(self, subjects: Iterable[str], now: float) -> dict[str, Opinion]:
        """Return `opinion` for each of these partners."""
        return {subject: self.opinion(subject, now) for subject in subjects}

    def consulted(self, subject: str, now: float) -> Collection[str]:
        """Return the witnesses that the model listens to. The others are displaced."""
        return self.witnesses(subject)

    def is_credible(self, issuer: str, now: float) -> bool:
        return self.credibility(issuer, now) > 0

    def screen(self, subject: str, now: float) -> dict[str, Verdict]:
        """Return the verdict on each witness of the subject."""
        verdicts: dict[str, Verdict] = dict.fromkeys(self.witnesses(subject), "displaced")
        for issuer in self.consulted(subject, now):
            verdicts[issuer] = "credible" if self.is_credible(issuer, now) else "not-credible"
        return verdicts

    def extra(self, now: float) -> Mapping[str, float]:
        """Return values to add to the report. Put a peer's name last in a key, after a colon."""
        return {}

    def on_report(self, report: Report, now: float) -> None:
        """Called before a report replaces its issuer's last. Not called on a shared store."""

    def derive(self, now: float) -> None:
        """Update stored values that follow from the parameters or from `trusted`."""

    def worth_asking(self, partner: str, now: float) -> float:
        """How often to ask this partner for its report, relative to the others."""
        return 1.0

    # What every model gets

    def witnesses(self, subject: str) -> Mapping[str, StoredReport]:
        """The reports with an opinion of the subject, by issuer."""
        reports = self.store.about(subject)
        if self.me in reports:  # only on a shared store
            reports = dict(reports)
            del reports[self.me]
        return reports

    def partner(self, subject: str) -> PartnerT:
        """The subject's row, made if need be."""
        if subject not in self.partners:
            self.partners[subject] = self.partner_type()  # type: ignore[assignment]
            self.edits += 1
        return self.partners[subject]

    def rate(self, partner: PartnerT, satisfaction: float) -> None:
        """Set a partner's satisfaction."""
        self.edits += satisfaction != partner.satisfaction
        partner.satisfaction = satisfaction

    def recommender(self, issuer: str) -> RecommenderT:
        """The issuer's row, made if need be."""
        if issuer not in self.recommenders:
            self.recommenders[issuer] = self.recommender_type()  # type: ignore[assignment]
        return self.recommenders[issuer]

    def check_witnesses(self, subject: str) -> Iterator[tuple[RecommenderT, Mapping[str, Opinion]]]:
        """Count a check of each witness, and yield its row with its opinions."""
        for issuer, heard in self.witnesses(subject).items():
            recommender = self.recommender(issuer)
            recommender.checks += 1
            yield recommender, heard.opinions

    def record(self, subject: str, outcome: float, value: float, now: float) -> None:
        self.learn(subject, outcome, value, now)
        self.edits += _trim(self.partners, self.params.max_partners, self._partner_worth)
        _trim(self.recommenders, self._max_reports, self._issuer_worth)

    def hear(self, report: Report, now: float, withheld: bool = False) -> None:
        if withheld:
            self.withheld.put(report, now)
        else:
            self.on_report(report, now)
            self.store.put(report, now)
            self.withheld.drop(report.issuer)
        self._trim_reports()

    def withhold(self, issuer: str) -> None:
        self.store.move(issuer, self.withheld)

    def reinstate(self, issuer: str, now: float) -> None:
        """Let a withheld report count. It may be new, so the model reviews it first."""
        if heard := self.withheld.reports.get(issuer):
            opinions = {subject: heard.aged(subject, now) for subject in heard.opinions}
            self.on_report(trusted_report(issuer, opinions, heard.extra), now)
            self.withheld.move(issuer, self.store)

    def issuers(self) -> list[str]:
        """Return everyone whose report is held, whether or not it counts."""
        return [*self.store.reports, *self.withheld.reports]

    def set_trusted(self, names: frozenset[str], now: float) -> None:
        self.trusted = names
        self.derive(now)

    def share_room(self, contexts: int) -> None:
        """Keep to one share of the bounds on reports, which this many contexts divide."""
        self._max_reports = math.ceil(self.params.max_reports / contexts)
        self._max_opinions = math.ceil(self.params.max_opinions / contexts)
        self._trim_reports()

    def _trim_reports(self) -> None:
        store, reports, opinions = self.store, self._max_reports, self._max_opinions
        store.trim(reports, opinions, self._issuer_worth)
        if self.withheld.reports:  # these get the room that is left
            room = reports - len(store.reports), opinions - store.opinion_count
            self.withheld.trim(*room, self._issuer_worth)
        _trim(self.recommenders, reports, self._issuer_worth)

    def put_back(self, subject: str, partner: PartnerT | None) -> None:
        """Replace the subject's row with an earlier one, or with none."""
        self.partners.pop(subject, None)
        if partner is not None:
            self.partners[subject] = partner
        self.edits += 1

    def forget(self, subject: str) -> None:
        self.put_back(subject, None)
        self.recommenders.pop(subject, None)
        for store in self.store, self.withheld:
            store.drop(subject)
            store.drop_subject(subject)

    # Rows with the fewest own outcomes go first, so a flood of one-off ids evicts only itself.

    def _partner_worth(self, subject: str) -> tuple[float, ...]:
        partner = self.partners[subject]
        return partner.count, partner.satisfaction < 0.5, partner.last_deal

    def _issuer_worth(self, issuer: str) -> tuple[float, ...]:
        partner, recommender = self.partners.get(issuer), self.recommenders.get(issuer)
        heard = self.store.reports.get(issuer)
        return (
            issuer in self.trusted,
            partner.count if partner else 0,
            recommender.checks if recommender else 0,
            heard.heard_at if heard else float("-inf"),
        )


AnyModel = Model[Any, Any, Any]


def rating_gaps(mine: Mapping[str, Partner], heard: StoredReport) -> list[float]:
    """Return own satisfaction less the issuer's, for each subject that both have rated."""
    if 0 < len(heard.ratings.subjects) <= 2 * len(mine):  # the columns are twice as quick to read
        ratings = zip(*heard.ratings, strict=True)
        return [mine[x].satisfaction - theirs for x, theirs in ratings if x in mine]
    said = heard.opinions
    fewer, more = (mine, said) if len(mine) < len(said) else (said, mine)
    return [mine[x].satisfaction - said[x].satisfaction for x in fewer if x in more]


def _trim(table: dict[str, Any], bound: int, worth: Callable[[str], tuple[float, ...]]) -> int:
    """Evict the rows of least worth from a table that is over its bound. Return how many.

    A sixteenth goes at once: it spreads the cost, and gives newcomers time to earn a place.
    """
    if len(table) <= bound:
        return 0
    evicted = heapq.nsmallest(len(table) - bound + bound // 16, table, key=worth)
    for key in evicted:
        del table[key]
    return len(evicted)
