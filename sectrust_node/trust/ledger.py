"""What an engine knows in one context, and the interface through which this package uses it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import chain, filterfalse, islice
from math import inf
from operator import itemgetter
from typing import TYPE_CHECKING

from sectrust_node.trust.model import AnyModel, Partner
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.snapshot import Part, Tables
from sectrust_node.trust.values import Explanation, Report, Score, Verdict, Witness, trusted_report

if TYPE_CHECKING:
    from sectrust_node.trust.contexts import Contexts

_NEVER_HEARD_S = 1e9  # the staleness of a report that has not arrived: more than any real one


class Ledger:
    """One context's model. It checks no subject or outcome: `TrustEngine` does that for users."""

    def __init__(self, contexts: "Contexts", context: str | None, model: AnyModel) -> None:
        self.contexts, self.context, self.model = contexts, context, model
        self.me, self.model_name, self.rng = contexts.me, contexts.model_name, contexts.rng
        self.now = contexts.now
        self.revision = 0  # rises whenever this peer's report may have changed
        self.reports_heard = 0
        self._ban_ends = contexts.bans.ends  # up to date after a call of `now`
        self._recency: dict[str, None] = {}  # the partners, latest last; empty until needed

    @property
    def changes(self) -> int:
        """Rises whenever something other than time may have changed a score in this context."""
        if self._ban_ends:
            self.now()
        return self.revision + self.reports_heard + self.contexts.rulings

    # Other contexts

    def for_writing(self, context: str | None) -> "Ledger":
        """Return a context's ledger, which is then kept for good. Raises InputError if full."""
        return self.contexts.for_writing(context)

    def for_reading(self, context: str | None) -> "Ledger":
        """Return a context's ledger for use at once. An unknown context reads as empty."""
        return self.contexts.for_reading(context)

    # What all contexts share

    def ban(self, subject: str, for_s: float = inf) -> None:
        self.contexts.ban(subject, for_s)

    def unban(self, subject: str) -> None:
        self.contexts.unban(subject)

    def is_banned(self, subject: str) -> bool:
        return subject in self._ban_ends and self.banned_for_s(subject) is not None

    def banned_for_s(self, subject: str) -> float | None:
        """Return what is left of a ban: infinity if it is permanent, None if there is none."""
        now = self.now()
        return self._ban_ends[subject] - now if subject in self._ban_ends else None

    @property
    def banned(self) -> Sequence[str]:
        self.now()
        return list(self._ban_ends)

    @property
    def trusted(self) -> frozenset[str]:
        return self.contexts.trusted

    def add_trusted(self, names: Iterable[str]) -> None:
        """Believe these recommenders from now on. Raises ValueError unless all are names."""
        self.contexts.add_trusted(names)

    def admit_only(self, admits: Callable[[str], bool]) -> None:
        """Withhold the stored and saved reports of the issuers that `admits` refuses.

        Reports heard later count as usual: the caller keeps those issuers out.
        """
        self.contexts.admit_only(admits)

    @property
    def first_trust(self) -> float:
        """What a stranger scores in a fresh model, before any prior is learnt."""
        return self.contexts.first_trust

    def conceal(self, subject: str, concealed: bool) -> None:
        names = self.contexts.concealed
        (names.add if concealed else names.discard)(subject)
        for ledger in self.contexts:
            ledger.revision += 1

    def forget(self, subject: str) -> None:
        now = self.now()
        for ledger in self.contexts:
            ledger.model.forget(subject)
            if subject in self.trusted:
                ledger.model.derive(now)
            ledger._recency.pop(subject, None)
            ledger.revision += 1

    def hear(self, report: Report) -> None:
        """File a report under its own context, which need not be this ledger's."""
        issuer, now = report.issuer, self.now()
        if issuer != self.me and (ledger := self.contexts.for_hearing(report.context, issuer)):
            ledger.model.hear(report, now, withheld=issuer in self._ban_ends)
            ledger.reports_heard += 1
            self.contexts.reports_heard += 1

    def snapshot(self) -> Iterator[Part]:
        return self.contexts.snapshot()

    def restore(self, parts: Iterable[Part], down_s: float) -> str:
        return self.contexts.restore(parts, down_s)

    def inherit(self, other: "Ledger") -> None:
        self.contexts.inherit(other.contexts)

    # Learning in this context

    def record(self, subject: str, outcome: float, value: float = 1.0) -> None:
        self.model.record(subject, outcome, value, self.now())
        if self._recency:
            self._recency.pop(subject, None)
            self._recency[subject] = None
            if len(self._recency) != len(self.model.partners):  # the model has evicted some
                self._recency.clear()
        self.revision += 1

    def record_provisionally(self, subject: str, outcome: float) -> Callable[[], None]:
        """Record an outcome, and return a function that retracts it unless another has followed.

        Retracting restores the subject's record, and so this peer's opinion of it. What the
        outcome did to the credibility of the subject's witnesses stays.
        """
        before = deepcopy(self.partners.get(subject))
        self.record(subject, outcome)
        after = deepcopy(self.partners.get(subject))

        def retract() -> None:
            if after is not None and self.partners.get(subject) == after:
                self.model.put_back(subject, before)
                self._recency.clear()
                self.revision += 1

        return retract

    def adopt(self, tables: Tables, now: float) -> None:
        """Replace all that this context has learned."""
        tables.fill(self.model)
        self.model.derive(now)
        self._recency.clear()
        self.revision += 1

    # Reading

    @property
    def partners(self) -> Mapping[str, Partner]:
        return self.model.partners

    @property
    def reports(self) -> ReportStore:
        """The reports heard. Simulated peers that all hear the same may be given one store."""
        return self.model.store

    @reports.setter
    def reports(self, store: ReportStore) -> None:
        self.model.store = store

    def score(self, subject: str) -> Score:
        score = self.model.score(subject, self.now())
        return replace(score, trust=0.0) if subject in self._ban_ends else score

    def credibility(self, issuer: str) -> float:
        credibility = self.model.credibility(issuer, self.now())
        return 0.0 if issuer in self._ban_ends else credibility

    def verdicts(self, subject: str) -> dict[str, Verdict]:
        """Return the model's verdict on each witness of the subject (Algorithm 1)."""
        return self.model.screen(subject, self.now())

    def is_newcomer(self, subject: str) -> bool:
        """Return whether neither an outcome nor a credible witness says anything of it."""
        if subject in self.partners or self.is_banned(subject):
            return False
        return "credible" not in self.verdicts(subject).values()

    def rank(self, candidates: Iterable[str]) -> list[tuple[str, float]]:
        score, now = self.model.score, self.now()
        ranking = [(subject, score(subject, now).trust) for subject in dict.fromkeys(candidates)]
        self.rng.shuffle(ranking)
        ranking.sort(key=itemgetter(1), reverse=True)
        if banned := self._ban_ends:
            last = [(subject, 0.0) for subject, _ in ranking if subject in banned]
            return [entry for entry in ranking if entry[0] not in banned] + last
        return ranking

    def explain(self, subject: str) -> Explanation:
        model, now = self.model, self.now()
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
        for issuer, heard in model.withheld.about(subject).items():
            reason: Verdict = "banned" if issuer in self._ban_ends else "not-admitted"
            said = heard.opinions[subject]
            witnesses.append(Witness(issuer, said, 0.0, issuer in model.partners, False, reason))
        witnesses.sort(key=lambda witness: (not witness.kept, -witness.credibility, witness.issuer))
        count = partner.count if partner else 0
        score, banned_for_s = self.score(subject), self.banned_for_s(subject)
        return Explanation(subject, score, count, tuple(witnesses), self.context, banned_for_s)

    def need_of_reports(self, partners: Iterable[str]) -> dict[str, float]:
        """Return how much a new report is needed from each partner that is worth asking."""
        model, now, reports = self.model, self.now(), self.reports.reports
        needs, banned, worth_asking = {}, self._ban_ends, model.worth_asking
        for partner in partners:
            if partner not in banned and (worth := worth_asking(partner, now)):
                age_s = now - reports[partner].heard_at if partner in reports else _NEVER_HEARD_S
                needs[partner] = worth * age_s if age_s > 0 else 0.0
        return needs

    # Reporting

    def is_reported(self, subject: str) -> bool:
        return subject in self.partners and subject not in self.contexts.concealed

    def report(self, first: Sequence[str] = (), limit: int | None = None) -> Report:
        """A ban is a local decision: it changes no opinion, and hides none."""
        model, now, concealed = self.model, self.now(), self.contexts.concealed
        subjects: Iterable[str] = model.partners
        if limit is not None and len(model.partners) > limit:
            named = dict.fromkeys(name for name in first if name in model.partners)
            subjects = chain(named, filterfalse(named.__contains__, self._latest()))
        opinions = model.opinions(islice(filterfalse(concealed.__contains__, subjects), limit), now)
        extra = {k: v for k, v in model.extra(now).items() if k.partition(":")[2] not in concealed}
        return trusted_report(self.me, opinions, extra, self.context)

    def _latest(self) -> Iterator[str]:
        """Any stranger can ask for a report, so making one must not visit every partner."""
        if not self._recency:
            partners = self.partners
            self._recency = dict.fromkeys(sorted(partners, key=lambda x: partners[x].last_deal))
        return reversed(self._recency)


class UnknownLedger(Ledger):
    """A context of which nothing is held. Its model is shared, and stays empty."""

    def record(self, subject: str, outcome: float, value: float = 1.0) -> None:
        self.for_writing(self.context).record(subject, outcome, value)
