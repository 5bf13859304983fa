"""A run's totals as the object that `--json` prints, and its series as CSV."""

import csv
import io
import re
from collections.abc import Mapping
from functools import reduce

from sectrust_node.common.data import Data
from sectrust_node.results.totals import (
    DROPPED,
    FULL_TRUST,
    KEPT,
    LATENCY_BINS_PER_DOUBLING,
    TRUST_BINS,
    UNSEEN,
    GroupRecord,
    PeerRecord,
    Period,
    Totals,
)

FORMAT_VERSION = 1

# These follow the groups' columns, so that every released column keeps its place.
_LAST_COLUMNS = "ranking_accuracy", "victim_load", "good_answer_median_s", "good_answer_p95_s"

# A spreadsheet set to another separator may start a new cell in the middle of a name.
_FORMULA_AFTER_SEPARATOR = re.compile(r"""([,;\t\r\n])(?=["\s]*[=+\-@])""")


def summarise(totals: Totals) -> Data:
    """Return the summary, whose keys docs/reference/summary.md describes."""
    ungrouped = (
        Period(x.sums, latencies=x.latencies, good_answers=x.good_answers) for x in totals.periods
    )
    whole = reduce(Period.absorb, ungrouped, Period())
    matrices = [
        totals.matrix(record.trust_row for record in totals.records),
        totals.matrix(record.verdict_row for record in totals.records),
    ]
    groups = {name: _group(totals, matrices, group) for name, group in totals.groups.items()}
    honest = [record for record in totals.records if not record.group.malicious]
    malicious = [record for record in totals.records if record.group.malicious]
    return {
        "version": FORMAT_VERSION,
        "peers": len(totals.records),
        "down": sum(not record.up for record in totals.records),
        "rounds": totals.rounds,
        **_rates(whole),
        "honest": _standing(totals, matrices, honest),
        "malicious": _standing(totals, matrices, malicious),
        "honest_blamed": sum(g["blamed"] for g in groups.values() if not g["malicious"]),
        "refusals": dict(sorted(totals.refusals.items())),
        "groups": groups,
        "series": series(totals),
    }


def series(totals: Totals) -> list[Data]:
    """Return one point per period. `round` is the period's last, counting from 1."""
    return [
        {"round": min((index + 1) * totals.period_rounds, totals.rounds), **_point(totals, period)}
        for index, period in enumerate(totals.periods)
        if period.sums["transactions"]
    ]


def as_csv(summary: Data) -> str:
    """Return the series with a row for each period, and four columns for each group.

    A group's name comes only after a figure's, so no cell begins with a user's text.
    """
    figures = ["round", *(name for name in _rates(Period()) if name not in _LAST_COLUMNS)]
    group_figures = list(_group_in(Period(), ""))
    columns = [(figure, name) for name in summary["groups"] for figure in group_figures]
    headings = [_FORMULA_AFTER_SEPARATOR.sub(r"\1'", ":".join(column)) for column in columns]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*figures, *headings, *_LAST_COLUMNS])
    for point in summary["series"]:
        by_group = (point["groups"][name][figure] for figure, name in columns)
        first, last = map(point.get, figures), map(point.get, _LAST_COLUMNS)
        writer.writerow([*first, *by_group, *last])
    return text.getvalue()


def _point(totals: Totals, period: Period) -> Data:
    point, count = period.point, period.sums["transactions"]
    if not point or point["transactions"] != count or len(point["groups"]) != len(totals.groups):
        groups = {name: _group_in(period, name) for name in totals.groups}
        point = period.point = {**_rates(period), "groups": groups}
    return point


def _rates(period: Period) -> Data:
    sums = period.sums
    count = sums["transactions"]
    return {
        "transactions": int(count),
        "success_rate": _ratio(sums["success"], count),
        "random_rate": _ratio(sums["random"], count),
        "oracle_rate": _ratio(sums["oracle"], count),
        "requests_per_decision": _ratio(sums["requests"], count),
        "latency_median_s": _seconds(period.latencies, 0.5),
        "latency_p95_s": _seconds(period.latencies, 0.95),
        "good_answer_median_s": _seconds(period.good_answers, 0.5),
        "good_answer_p95_s": _seconds(period.good_answers, 0.95),
        "ranking_accuracy": _ratio(sums["pairs ordered"], sums["pairs"]),
        "victim_load": _ratio(
            sums["victims chosen"] * sums["others offered"],
            sums["victims offered"] * sums["others chosen"],
        ),
    }


def _group(totals: Totals, matrices: list[bytes], group: GroupRecord) -> Data:
    return {
        "behaviour": group.behaviour,
        "model": group.model,
        "malicious": group.malicious,
        **_standing(totals, matrices, group.records),
        "blamed": totals.blamed[group.name],
    }


def _standing(totals: Totals, matrices: list[bytes], records: list[PeerRecord]) -> Data:
    """Sum up the honest peers' latest view of these. A recommender counts once per viewer."""
    trusts, verdicts = (
        b"".join(matrix[record.index :: len(totals.records)] for record in records)
        for matrix in matrices
    )
    seen = trusts.replace(bytes([UNSEEN]), b"")
    return {
        "peers": len(records),
        "trust": _ratio(sum(seen) / FULL_TRUST, len(seen)),
        "served": sum(record.served for record in records),
        "busiest_served": max((record.served for record in records), default=0),
        "recommenders_kept": verdicts.count(KEPT),
        "recommenders_dropped": verdicts.count(DROPPED),
    }


def _group_in(period: Period, name: str) -> Data:
    """Return the trust in its peers as candidates, and the share dropped as recommenders."""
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


def _seconds(histogram: Mapping[int, int], share: float) -> float | None:
    index = _quantile(histogram, share)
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
