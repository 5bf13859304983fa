"""One peer's view of whom to trust."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, filterfalse, islice
from operator import itemgetter
from random import Random

from sectrust_node.trust.choice import Policy
from sectrust_node.trust.model import AnyModel
from sectrust_node.trust.models import find_model
from sectrust_node.trust.values import (
    Explanation,
    Report,
    Score,
    Witness,
    check_name,
    check_unit,
    trusted_report,
)

_MAX_CLOCK_S = 1e17  # keeps every age within what a report may hold


class TrustEngine:
    """Weighs my own outcomes against the reports of others. Not thread-safe.

    `params` maps the model's parameter names to values. `clock` returns seconds.
    `seed` fixes how ties are broken. Bad arguments raise ValueError and change nothing.
    """

    def __init__(
        self,
        me: str,
        model: str = "sectrust",
        params: Mapping[str, object] | None = None,
        clock: Callable[[], float] = time.monotonic,
        seed: int | None = None,
    ) -> None:
        check_name(me)
        model_type = find_model(model)
        self._rng = Random(seed)
        self._model_name = model
        self._model = model_type(me, model_type.parameters.parse(params), Random(seed))
        self._clock = clock
        self._clock_offset_s = 0.0  # lets a restored engine carry on its saved timeline
        self._last_time = 0.0
        self._concealed: set[str] = set()
        self._recency: dict[str, None] = {}  # the partners, latest deal last; empty until needed
        self._revision = 0  # rises whenever my report may have changed
        self._heard = 0  # rises with every report heard

    @property
    def me(self) -> str:
        return self._model.me

    def record(self, subject: str, outcome: float, *, value: float = 1.0) -> None:
        """My own outcome, from 0 (bad) to 1 (good).

        `value`, in (0, 1], is how much the deal mattered, for the models that weigh that.
        """
        check_name(subject)
        check_unit("an outcome", outcome)
        check_unit("a deal's value", value)
        if not value:
            raise ValueError("a deal's value must be above 0")
        self._model.record(subject, float(outcome), float(value), self._now())
        if self._recency:
            self._recency.pop(subject, None)
            self._recency[subject] = None
            if len(self._recency) != len(self._model.partners):  # the model has made room
                self._recency.clear()
        self._revision += 1

    def hear(self, report: Report) -> None:
        """Replace the issuer's last report. The caller vouches that the issuer wrote it."""
        if not isinstance(report, Report):
            raise ValueError(f"expected a Report, not {type(report).__name__}")
        if report.issuer != self._model.me:
            self._model.hear(report, self._now())
            self._heard += 1

    def score(self, subject: str) -> Score:
        return self._model.score(subject, self._now())

    def credibility(self, issuer: str) -> float:
        return self._model.credibility(issuer, self._now())

    def recommenders(self, subject: str) -> set[str]:
        """The witnesses whose opinion of the subject counts (Algorithm 1)."""
        verdicts = self._model.screen(subject, self._now())
        return {issuer for issuer, verdict in verdicts.items() if verdict == "credible"}

    def explain(self, subject: str) -> Explanation:
        """The score, and every witness: those kept first, the most credible at the top."""
        model, now = self._model, self._now()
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
        deals = partner.count if partner else 0
        return Explanation(subject, model.score(subject, now), deals, tuple(witnesses))

    def rank(self, candidates: Iterable[str]) -> list[tuple[str, float]]:
        """Each candidate with its trust, the most trusted first and ties in random order."""
        if isinstance(candidates, str):
            raise ValueError("candidates must be a list of subjects, not one string")
        score, now = self._model.score, self._now()
        ranking = [(subject, score(subject, now).trust) for subject in dict.fromkeys(candidates)]
        self._rng.shuffle(ranking)
        ranking.sort(key=itemgetter(1), reverse=True)
        return ranking

    def choose(
        self,
        candidates: Iterable[str],
        *,
        min_trust: float = 0.0,
        spread: float = 0.0,
        explore: float = 0.0,
    ) -> str:
        """The most trusted candidate. Raises NoChoiceError if none reaches `min_trust`.

        `spread` shares the load evenly among those within that share of the best trust.
        `explore` is the chance of trying a candidate of whom nothing is known.
        """
        policy = Policy(min_trust, spread, explore)
        return pick(self, self.rank(candidates), policy)

    def report(self, *, first: Sequence[str] = (), limit: int | None = None) -> Report:
        """What I tell others. Under a `limit`, the subjects in `first`, then the latest deals."""
        model, now, concealed = self._model, self._now(), self._concealed
        if limit is not None and not (isinstance(limit, int) and limit >= 0):
            raise ValueError(f"limit must be a whole number from 0, not {limit!r}")
        subjects: Iterable[str] = model.partners
        if limit is not None and len(model.partners) > limit:
            named = dict.fromkeys(name for name in first if name in model.partners)
            subjects = chain(named, filterfalse(named.__contains__, self._latest()))
        told = islice(filterfalse(concealed.__contains__, subjects), limit)
        opinions = {subject: model.opinion(subject, now) for subject in told}
        extra = {
            key: value
            for key, value in model.extra(now).items()
            if key.partition(":")[2] not in concealed
        }
        return trusted_report(model.me, opinions, extra)

    def conceal(self, subject: str, concealed: bool = True) -> None:
        """Keep a subject out of my reports, or put it back. My own scores still use it."""
        check_name(subject)
        if concealed:
            self._concealed.add(subject)
        else:
            self._concealed.discard(subject)
        self._revision += 1

    def forget(self, subject: str) -> None:
        """Drop my deals with a subject, its report, and what I have heard of it so far."""
        self._model.forget(subject)
        self._recency.pop(subject, None)
        self._revision += 1

    def _latest(self) -> Iterator[str]:
        """Any stranger can ask for a report, so making one must not go through every partner."""
        if not self._recency:
            partners = self._model.partners
            self._recency = dict.fromkeys(sorted(partners, key=lambda x: partners[x].last_deal))
        return reversed(self._recency)

    def _now(self) -> float:
        now = self._clock() + self._clock_offset_s
        if math.fabs(now) < _MAX_CLOCK_S:  # a broken clock stands still
            self._last_time = now
        return self._last_time


# For the rest of this package, and deliberately not part of the engine's public face.


def model_of(engine: TrustEngine) -> AnyModel:
    return engine._model


def time_of(engine: TrustEngine) -> float:
    return engine._now()


def revision_of(engine: TrustEngine) -> int:
    """A report may be reused while this stays the same, for up to a second."""
    return engine._revision


def is_reported(engine: TrustEngine, subject: str) -> bool:
    return subject in engine._model.partners and subject not in engine._concealed


def pick(engine: TrustEngine, ranking: Sequence[tuple[str, float]], policy: Policy) -> str:
    """The second half of `choose`, for callers that also need the ranking."""

    def is_newcomer(subject: str) -> bool:
        return subject not in engine._model.partners and not engine.recommenders(subject)

    return policy.pick(ranking, is_newcomer, engine._rng)
