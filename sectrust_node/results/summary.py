"""A tally as plain data: the object that `--json` prints and the observer serves."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

from sectrust_node.results.totals import (
    DROPPED,
    FULL_TRUST,
    KEPT,
    LATENCY_BINS_PER_DOUBLING,
    TRUST_BINS,
    UNSEEN,
    Cohort,
    Period,
    Seat,
    Tally,
)

FORMAT_VERSION = 1

Data = dict[str, Any]


def summarise(tally: Tally) -> Data:
    ungrouped = (Period(period.totals, latencies=period.latencies) for period in tally.periods)
    whole = reduce(Period.absorb, ungrouped, Period())
    matrices = [
        tally.matrix(seat.trust_row for seat in tally.seats),
        tally.matrix(seat.verdict_row for seat in tally.seats),
    ]
    groups = {name: _group(tally, matrices, cohort) for name, cohort in tally.cohorts.items()}
    kinds = {
        kind: [seat for seat in tally.seats if seat.cohort.malicious == (kind == "malicious")]
        for kind in ("honest", "malicious")
    }
    return {
        "version": FORMAT_VERSION,
        "peers": len(tally.seats),
        "down": sum(not seat.up for seat in tally.seats),
        "rounds": tally.rounds,
        **_rates(whole),
        **{kind: _standing(tally, matrices, seats) for kind, seats in kinds.items()},
        "honest_blamed": sum(g["blamed"] for g in groups.values() if not g["malicious"]),
        "refusals": dict(sorted(tally.refusals.items())),
        "groups": groups,
        "series": series(tally),
    }


def series(tally: Tally) -> list[Data]:
    """One point per period. `round` is the period's last, counting from 1."""
    return [
        {"round": min((index + 1) * tally.period_rounds, tally.rounds), **_point(tally, period)}
        for index, period in enumerate(tally.periods)
        if period.totals["transactions"]
    ]


def _point(tally: Tally, period: Period) -> Data:
    point, count = period.point, period.totals["transactions"]
    if not point or point["transactions"] != count or len(point["groups"]) != len(tally.cohorts):
        groups = {name: _group_in(period, name) for name in tally.cohorts}
        point = period.point = {**_rates(period), "groups": groups}
    return point


def _rates(period: Period) -> Data:
    totals = period.totals
    count = totals["transactions"]
    return {
        "transactions": int(count),
        "success_rate": _ratio(totals["success"], count),
        "random_rate": _ratio(totals["random"], count),
        "oracle_rate": _ratio(totals["oracle"], count),
        "requests_per_decision": _ratio(totals["requests"], count),
        "latency_median_s": _latency_s(period, 0.5),
        "latency_p95_s": _latency_s(period, 0.95),
    }


def _group(tally: Tally, matrices: list[bytes], cohort: Cohort) -> Data:
    return {
        "behaviour": cohort.behaviour,
        "model": cohort.model,
        "malicious": cohort.malicious,
        **_standing(tally, matrices, cohort.seats),
        "blamed": tally.blamed[cohort.name],
    }


def _standing(tally: Tally, matrices: list[bytes], seats: list[Seat]) -> Data:
    """The honest peers' latest view of these seats. Recommenders count once per honest peer."""
    trusts, verdicts = (
        b"".join(matrix[seat.index :: len(tally.seats)] for seat in seats) for matrix in matrices
    )
    seen = trusts.replace(bytes([UNSEEN]), b"")
    return {
        "peers": len(seats),
        "trust": _ratio(sum(seen) / FULL_TRUST, len(seen)),
        "served": sum(seat.served for seat in seats),
        "busiest_served": max((seat.served for seat in seats), default=0),
        "recommenders_kept": verdicts.count(KEPT),
        "recommenders_dropped": verdicts.count(DROPPED),
    }


def _group_in(period: Period, name: str) -> Data:
    """Trust in the group's members when they came up as candidates, and their fate as witnesses."""
    sums = period.groups
    bins = {index: sums[name, index] for index in range(TRUST_BINS) if (name, index) in sums}
    low, high = _quantile(bins, 0.1), _quantile(bins, 0.9)
    dropped = sums.get((name, "dropped"), 0.0)
    return {
        "trust": _ratio(sums.get((name, "trust"), 0.0), sum(bins.values())),
        "trust_p10": None if low is None else low / TRUST_BINS,
        "trust_p90": None if high is None else (high + 1) / TRUST_BINS,
        "dropped_share": _ratio(dropped, dropped + sums.get((name, "kept"), 0.0)),
    }


def _latency_s(period: Period, share: float) -> float | None:
    index = _quantile(period.latencies, share)
    return None if index is None else round(2 ** ((index - 0.5) / LATENCY_BINS_PER_DOUBLING), 5)


def _quantile(histogram: Mapping[int, float], share: float) -> int | None:
    remaining = share * sum(histogram.values())
    for index in sorted(histogram):
        remaining -= histogram[index]
        if remaining <= 0:
            return index
    return None


def _ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole else None
