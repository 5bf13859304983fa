"""The state behind a `TrustEngine`, and the interface through which this package uses it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, filterfalse, islice
from operator import itemgetter
from random import Random

from sectrust_node.common.errors import InputError
from sectrust_node.common.options import split_spec
from sectrust_node.trust.model import Partner
from sectrust_node.trust.models import find_model
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.snapshot import Part, read_model, write_end, write_tables
from sectrust_node.trust.values import Explanation, Report, Score, Verdict, Witness, trusted_report

_MAX_CLOCK_S = 1e17  # keeps every age within what a report may hold
_NEVER_HEARD_S = 1e9  # the staleness of a report that has not arrived: more than any real one


class Ledger:
    """A model with its clock. It checks no arguments: `TrustEngine` does that for users."""

    def __init__(
        self,
        me: str,
        model: str,
        params: Mapping[str, object] | None,
        clock: Callable[[], float],
        seed: int | None,
    ) -> None:
        model_type = find_model(model)
        self.me, self.model_name, self.rng = me, split_spec(model)[0], Random(seed)
        self.revision = 0  # rises whenever this peer's report may have changed
        self.reports_heard = 0
        self._model = model_type(me, model_type.parameters.parse(params), Random(seed))
        self._clock = clock
        self._clock_offset_s = 0.0  # lets a restored ledger continue its saved timeline
        self._last_time = 0.0
        self._concealed: set[str] = set()
        self._recency: dict[str, None] = {}  # the partners, latest last; empty until needed

    def now(self) -> float:
        now = self._clock() + self._clock_offset_s
        if math.fabs(now) < _MAX_CLOCK_S:  # time stands still while the clock is broken
            self._last_time = now
        return self._last_time

    # Learning

    def record(self, subject: str, outcome: float, value: float = 1.0) -> None:
        self._model.record(subject, outcome, value, self.now())
        if self._recency:
            self._recency.pop(subject, None)
            self._recency[subject] = None
            if len(self._recency) != len(self._model.partners):  # the model has evicted some
                self._recency.clear()
        self.revision += 1

    def hear(self, report: Report) -> None:
        if report.issuer != self.me:
            self._model.hear(report, self.now())
            self.reports_heard += 1

    def conceal(self, subject: str, concealed: bool) -> None:
        (self._concealed.add if concealed else self._concealed.discard)(subject)
        self.revision += 1

    def forget(self, subject: str) -> None:
        self._model.forget(subject)
        self._recency.pop(subject, None)
        self.revision += 1

    # Reading

    @property
    def partners(self) -> Mapping[str, Partner]:
        return self._model.partners

    @property
    def reports(self) -> ReportStore:
        """The reports heard. Simulated peers that all hear the same may be given one store."""
        return self._model.store

    @reports.setter
    def reports(self, store: ReportStore) -> None:
        self._model.store = store

    def score(self, subject: str) -> Score:
        return self._model.score(subject, self.now())

    def credibility(self, issuer: str) -> float:
        return self._model.credibility(issuer, self.now())

    def verdicts(self, subject: str) -> dict[str, Verdict]:
        """Return the model's verdict on each witness of the subject (Algorithm 1)."""
        return self._model.screen(subject, self.now())

    def is_newcomer(self, subject: str) -> bool:
        """Return whether neither an outcome nor a credible witness says anything of it."""
        return subject not in self.partners and "credible" not in self.verdicts(subject).values()

    def rank(self, candidates: Iterable[str]) -> list[tuple[str, float]]:
        score, now = self._model.score, self.now()
        ranking = [(subject, score(subject, now).trust) for subject in dict.fromkeys(candidates)]
        self.rng.shuffle(ranking)
        ranking.sort(key=itemgetter(1), reverse=True)
        return ranking

    def explain(self, subject: str) -> Explanation:
        model, now = self._model, self.now()
        reports, partner = model.witnesses(subject), model.partners.get(subject)
        witnesses = [
            Witness(
                issuer=issuer,
                opinion=reports[issuer].opinions[subject],
                credibility=model.credibility(issuer, now),
                partner=issuer in model.partners,
                kept=verdict == "credible",
                reason=verdict,
            )
            for issuer, verdict in model.screen(subject, now).items()
        ]
        witnesses.sort(key=lambda witness: (not witness.kept, -witness.credibility, witness.issuer))
        count = partner.count if partner else 0
        return Explanation(subject, model.score(subject, now), count, tuple(witnesses))

    def need_of_reports(self, partners: Iterable[str]) -> dict[str, float]:
        """Return how much a new report is needed from each partner that is worth asking."""
        model, now, reports = self._model, self.now(), self.reports.reports
        return {
            x: worth * (max(0.0, now - reports[x].heard_at) if x in reports else _NEVER_HEARD_S)
            for x in partners
            if (worth := model.worth_asking(x, now))
        }

    # Reporting

    def is_reported(self, subject: str) -> bool:
        return subject in self.partners and subject not in self._concealed

    def report(self, first: Sequence[str] = (), limit: int | None = None) -> Report:
        model, now, concealed = self._model, self.now(), self._concealed
        subjects: Iterable[str] = model.partners
        if limit is not None and len(model.partners) > limit:
            named = dict.fromkeys(name for name in first if name in model.partners)
            subjects = chain(named, filterfalse(named.__contains__, self._latest()))
        told = islice(filterfalse(concealed.__contains__, subjects), limit)
        opinions = {subject: model.opinion(subject, now) for subject in told}
        extra = {k: v for k, v in model.extra(now).items() if k.partition(":")[2] not in concealed}
        return trusted_report(self.me, opinions, extra)

    def _latest(self) -> Iterator[str]:
        """Any stranger can ask for a report, so making one must not visit every partner."""
        if not self._recency:
            partners = self.partners
            self._recency = dict.fromkeys(sorted(partners, key=lambda x: partners[x].last_deal))
        return reversed(self._recency)

    # Saving

    @property
    def changes(self) -> int:
        """A snapshot is up to date while this stays the same."""
        return self.revision + self.reports_heard

    def snapshot(self) -> Iterator[Part]:
        """Yield the state in parts. Encode each before the next change: it shares lists."""
        yield {"part": "engine", "me": self.me, "model": self.model_name}
        yield from write_tables(self._model)
        # Last, so that no row is newer than the time, or than the wish to conceal it.
        yield write_end(self._model, self._concealed, self.now())

    def restore(self, parts: Iterable[Part], down_s: float) -> None:
        """Fill an unused ledger from a snapshot that is `down_s` seconds old.

        Raises DamageError, or InputError if it is another peer's or model's, and changes nothing.
        """
        if self.changes:
            raise InputError("it cannot be loaded into an engine that has already been used")
        self._concealed, now = read_model(self._model, self.model_name, parts, down_s)
        self._clock_offset_s, self._last_time = now - self._clock(), now
        self.revision += 1

    def inherit(self, other: "Ledger") -> None:
        """Take over what another ledger of the same model has learned, as after a change of key."""
        for table in "partners", "recommenders", "store", "memory":
            setattr(self._model, table, getattr(other._model, table))
