"""Kamvar, Schlosser and Garcia-Molina's EigenTrust, from section 2.3 of the thesis.

Each peer finds the eigenvector itself, from the reports that it holds, and is its own pre-trusted
peer. The vector is worked out when a score needs it and reused until one of its inputs changes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Parameters, Partner, Recommender
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.values import Opinion, Score

Row = Mapping[str, float]


@dataclass(frozen=True)
class EigenTrustParameters(Parameters):
    pretrusted: tuple[str, ...] = setting((), "P: pre-trusted peers besides this one")
    restart: float = setting(0.15, "a: share that returns to P at each step", exclusive=True)
    tolerance: float = setting(0.05, "ε: total change at which the iteration stops")
    max_steps: int = setting(20, "most steps of the iteration", 1, 1e4)
    least_share: float = setting(2e-4, "least trust passed along one opinion; bounds the work")


@dataclass(slots=True)
class _Cache:
    """Values that follow from the state and are no part of it."""

    rows: dict[str, tuple[object, Row]] = field(default_factory=dict)  # with their source
    owner: object = None  # the table of partners behind the rest, until it changes
    own_row: Row = field(default_factory=dict)
    vector: Row = field(default_factory=dict)
    sources: dict[str, object] = field(default_factory=dict)  # the opinions read, by issuer


# One for each report store, so that engines which share a store normalise each report once.
_CACHES: WeakKeyDictionary[ReportStore, _Cache] = WeakKeyDictionary()


def local_trust(ratings: Mapping[str, Partner] | Mapping[str, Opinion]) -> Row:
    """Eq. 2.8 and 2.9."""
    surplus = {
        subject: (2 * rating.satisfaction - 1) * rating.count
        for subject, rating in ratings.items()
        if rating.satisfaction > 0.5
    }
    total = sum(surplus.values())
    return {subject: value / total for subject, value in surplus.items()}


def standing(share: float, peers: int) -> float:
    """Shares sum to 1 and shrink as a network grows. This keeps their order; the mean scores ½."""
    return share * peers / (share * peers + 1)


class EigenTrust(Model[EigenTrustParameters, Partner, Recommender]):
    parameters = EigenTrustParameters

    def score(self, subject: str, now: float) -> Score:
        """Eq. 2.10, with the eigenvector as each witness's weight."""
        p, cache = self.params, self._current()
        vector, witnesses = cache.vector, self.witnesses(subject)
        if len(vector) == 1:  # this peer trusts nobody yet, so every witness weighs the same
            vector = dict.fromkeys(witnesses, 1 / (len(witnesses) or 1))
        advice = (1 - p.restart) * sum(
            vector[x] * self._row(x, cache).get(subject, 0.0) for x in witnesses if x in vector
        )
        direct = cache.own_row.get(subject, 0.0)
        share = advice + (1 - p.restart) * vector.get(self.me, 0.0) * direct
        if subject in p.pretrusted:
            share = vector.get(subject, 0.0)  # includes what returns to it
        return Score(
            standing(share, len(vector)),
            satisfaction=(self.partners.get(subject) or Partner()).satisfaction,
            direct=direct,
            indirect=standing(advice, len(vector)),
        )

    def credibility(self, issuer: str, now: float) -> float:
        vector = self._current().vector
        return standing(vector.get(issuer, 0.0) if len(vector) > 1 else 1.0, len(vector))

    def review(self, subject: str, now: float) -> None:
        self._stored().owner = None

    def derive(self, now: float) -> None:
        self._stored().owner = None

    def forget(self, subject: str) -> None:
        super().forget(subject)
        self._stored().owner = None

    def _stored(self) -> _Cache:
        return _CACHES.get(self.store) or _CACHES.setdefault(self.store, _Cache())

    def _current(self) -> _Cache:
        cache, reports = self._stored(), self.store.reports
        if cache.owner is not self.partners or any(
            (reports[x].opinions if x in reports else None) is not source
            for x, source in cache.sources.items()
        ):
            if len(cache.rows) > 2 * len(reports):
                cache.rows.clear()
            cache.owner, cache.own_row = self.partners, local_trust(self.partners)
            self._iterate(cache)
        return cache

    def _row(self, peer: str, cache: _Cache) -> Row:
        heard = self.store.reports.get(peer)
        if heard is None:
            return {}
        known = cache.rows.get(peer)
        if known is None or known[0] is not heard.opinions:
            known = cache.rows[peer] = heard.opinions, local_trust(heard.opinions)
        return known[1]

    def _iterate(self, cache: _Cache) -> None:
        """t ← (1 − a)·Cᵀt + a·p, until it settles. What nobody passes on also returns to p."""
        p, reports, rows = self.params, self.store.reports, {self.me: cache.own_row}
        pretrusted = dict.fromkeys((self.me, *p.pretrusted, *sorted(self.trusted)))
        vector = dict.fromkeys(pretrusted, 1 / len(pretrusted))
        for _ in range(p.max_steps):
            following, unspent = dict.fromkeys(vector, 0.0), 1.0
            for peer, share in vector.items():
                if share < p.least_share:
                    continue
                if peer not in rows:
                    rows[peer] = self._row(peer, cache)
                row = rows[peer]
                if row and (share >= p.least_share * len(row) or peer in pretrusted):
                    share *= 1 - p.restart
                    unspent -= share
                    for subject, weight in row.items():
                        try:
                            following[subject] += share * weight
                        except KeyError:
                            following[subject] = share * weight
            for peer in pretrusted:
                following[peer] += max(0.0, unspent) / len(pretrusted)
            change = sum([abs(share - vector.get(x, 0.0)) for x, share in following.items()])
            vector = following
            if change <= p.tolerance:
                break
        cache.vector = vector
        cache.sources = {
            x: reports[x].opinions if x in reports else None for x in rows if x != self.me
        }
