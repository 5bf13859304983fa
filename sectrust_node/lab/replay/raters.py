"""Every rater as a peer that has just heard from all the others.

Handing reports around would cost raters × ratings. Instead all share one `ReportStore`, whose
reports are views of their issuers' models: an opinion is worked out only when someone reads it.
"""

from collections.abc import Iterator, Mapping
from random import Random

from sectrust_node.trust.model import AnyModel, Parameters
from sectrust_node.trust.report_store import ReportStore, StoredReport
from sectrust_node.trust.values import Opinion, Ratings

MAX_WITNESSES = 1000  # of one target, the latest; without a bound, time is quadratic


class Raters(ReportStore):
    def __init__(self, model_type: type[AnyModel], params: Parameters) -> None:
        super().__init__()
        self.now = 0.0
        self._model_type, self._params = model_type, params
        self._models: dict[str, AnyModel] = {}
        self._rng = Random(0)

    def trust(self, rater: str, target: str) -> float:
        return self._model(rater).score(target, self.now).trust

    def record(self, rater: str, target: str, outcome: float) -> None:
        model = self._model(rater)
        model.record(target, outcome, 1.0, self.now)
        report = self.reports[rater] = self.reports.get(rater) or _LiveReport(model, self)
        # Both tell caches of the change.
        report.opinions, report.edits = _LiveOpinions(model, self), model.edits
        witnesses = self._by_subject.setdefault(target, {})
        witnesses.pop(rater, None)
        witnesses[rater] = report
        if len(witnesses) > MAX_WITNESSES:
            del witnesses[next(iter(witnesses))]

    def _model(self, rater: str) -> AnyModel:
        if rater not in self._models:
            self._models[rater] = self._model_type(rater, self._params, self._rng)
            self._models[rater].store = self
        return self._models[rater]


class _LiveOpinions(Mapping[str, Opinion]):
    __slots__ = ("_model", "_raters")

    def __init__(self, model: AnyModel, raters: Raters) -> None:
        self._model, self._raters = model, raters

    def __getitem__(self, subject: str) -> Opinion:
        return self._model.opinion(subject, self._raters.now)

    def __contains__(self, subject: object) -> bool:
        return subject in self._model.partners

    def __iter__(self) -> Iterator[str]:
        return iter(self._model.partners)

    def __len__(self) -> int:
        return len(self._model.partners)


class _LiveReport(StoredReport):
    __slots__ = ("_model", "_raters")

    def __init__(self, model: AnyModel, raters: Raters) -> None:
        self._model, self._raters = model, raters
        self.opinions, self.ratings = _LiveOpinions(model, raters), Ratings()  # no columns

    @property
    def extra(self) -> Mapping[str, float]:  # type: ignore[override]
        return self._model.extra(self._raters.now)

    @property
    def heard_at(self) -> float:  # type: ignore[override]
        return self._raters.now
