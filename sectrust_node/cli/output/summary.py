"""Runs' summaries, for a terminal."""

import math
from collections.abc import Mapping

import click
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sectrust_node.common.data import Data
from sectrust_node.common.errors import printable
from sectrust_node.lab.table import Cell

_BAR_WIDTH = 36
_SPANS = 8


def show_summary(summary: Data) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    heading = (
        f"{printable(summary['scenario'])}: {summary['peers']} peers "
        f"({summary['malicious']['peers']} malicious), {summary['rounds']} rounds"
    )
    if summary["seed"] is not None:
        heading += f", seed {summary['seed']}"
    console.print(heading, style="bold")
    if not summary["transactions"]:
        console.print("No honest peer started a transaction.")
        return
    console.print(
        f"Honest peers got good service in {summary['success_rate']:.1%} of "
        f"{summary['transactions']:,} transactions.\nA random choice would get "
        f"{summary['random_rate']:.1%}, and an oracle {summary['oracle_rate']:.1%}.\n"
    )
    console.print(_over_time(summary["series"], "█" if console.encoding == "utf-8" else "#"))
    console.print()
    console.print(_by_group(summary))
    console.print()
    if (accuracy := summary["ranking_accuracy"]) is not None:
        console.print(f"Trust put the better of two candidates first in {accuracy:.1%} of pairs.")
    if summary["victim_load"] is not None:
        console.print(_harm(summary))
    if (median_s := summary["good_answer_median_s"]) is not None:
        slow_s = summary["good_answer_p95_s"]
        console.print(
            f"A good answer took {_duration(median_s)} (median), and {_duration(slow_s)} "
            "at the 95th percentile."
        )
    console.print(f"{summary['requests_per_decision']:.1f} requests a decision", end="")
    if summary["latency_median_s"]:
        console.print(f", taking {summary['latency_median_s'] * 1000:.0f} ms (median)", end="")
    console.print(f". Honest peers blamed for silence: {summary['honest_blamed']}.")
    if refusals := ", ".join(f"{printable(k)} {n}" for k, n in summary["refusals"].items()):
        console.print(f"Messages refused: {refusals}.")
    if marks := summary["expectations"]:
        console.print(f"Expectations met: {sum(mark['met'] for mark in marks)} of {len(marks)}.")


def check_expectations(summary: Data) -> None:
    """Raise the error for exit status 1 if the run missed a pass mark, naming each."""
    check_runs({"": summary})


def check_runs(summaries: Mapping[str, Data]) -> None:
    """Do as `check_expectations` for several runs. A miss begins with its run's label."""
    misses = [
        printable(label + _miss(mark))
        for label, summary in summaries.items()
        for mark in summary["expectations"]
        if not mark["met"]
    ]
    if misses:
        raise click.ClickException(f"expectations missed: {'; '.join(misses)}")


def _miss(mark: Data) -> str:
    if (value := mark["value"]) is None:
        return f"{mark['figure']} is null, as nothing measured it"
    if mark["min"] is not None and value < mark["min"]:
        return f"{mark['figure']} is {value}, under its min of {mark['min']}"
    return f"{mark['figure']} is {value}, over its max of {mark['max']}"


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds * 1000:.0f} ms"


def _harm(summary: Data) -> str:
    text = f"Victims got {summary['victim_load']:.2f} of other honest peers' load"
    late = summary["series"][len(summary["series"]) * 3 // 4 :]
    if loads := [point["victim_load"] for point in late if point["victim_load"] is not None]:
        text += f" ({sum(loads) / len(loads):.2f} in the last quarter)"
    return f"{text}."


def _table(first: str, *figures: str) -> Table:
    columns = [Column(name, justify="right") for name in figures]
    return Table(Column(first, overflow="fold"), *columns, box=None, pad_edge=False)


def _over_time(series: list[Data], block: str) -> Table:
    table = _table("rounds", "success", "random", "oracle")
    table.add_column("")
    step, first = math.ceil(len(series) / _SPANS), 1
    for start in range(0, len(series), step):
        points = series[start : start + step]
        count = sum(point["transactions"] for point in points)
        success, random_rate, oracle_rate = (
            sum(point[rate] * point["transactions"] for point in points) / count
            for rate in ("success_rate", "random_rate", "oracle_rate")
        )
        last = points[-1]["round"]
        bar = Text(block * round(success * _BAR_WIDTH), style="blue")
        bar.stylize("dim", 0, round(random_rate * _BAR_WIDTH))
        rounds = f"{first}-{last}" if last > first else str(last)
        table.add_row(rounds, f"{success:.2f}", f"{random_rate:.2f}", f"{oracle_rate:.2f}", bar)
        first = last + 1
    return table


def _by_group(summary: Data) -> Table:
    table = _table("as honest peers see", "peers", "trust", "chosen", "recommenders dropped")
    for name, group in summary["groups"].items():
        if not group["peers"]:
            continue
        label = name if name == group["behaviour"] else f"{name} ({group['behaviour']})"
        dropped = group["recommenders_dropped"]
        judged = dropped + group["recommenders_kept"]
        table.add_row(
            Text(printable(label), style="yellow" if group["malicious"] else ""),
            str(group["peers"]),
            "-" if group["trust"] is None else f"{group['trust']:.2f}",
            f"{group['served'] / summary['transactions']:.0%}",
            f"{dropped:,} of {judged:,} ({dropped / judged:.0%})" if judged else "-",
        )
    return table


def compare_runs(runs: list[Data]) -> dict[str, dict[str, Cell]]:
    """Return a row for each figure, with a cell for each run under its label."""
    rows: dict[str, dict[str, Cell]] = {}
    for run in runs:
        for heading, cell in _figures(run["summary"]).items():
            rows.setdefault(heading, {})[run["label"]] = cell
    return rows


def _figures(summary: Data) -> dict[str, Cell]:
    groups = [group for group in summary["groups"].values() if group["peers"]]
    return {
        "scenario": summary["scenario"],
        "model": _list([group["model"] for group in groups if not group["malicious"]]),
        "attack": _list([group["behaviour"] for group in groups if group["malicious"]]),
        "seed": None if summary["seed"] is None else str(summary["seed"]),
        "peers": summary["peers"],
        "malicious": summary["malicious"]["peers"],
        "rounds": summary["rounds"],
        "success": summary["success_rate"],
        "random": summary["random_rate"],
        "oracle": summary["oracle_rate"],
        "ranking accuracy": summary["ranking_accuracy"],
        "victims' load": summary["victim_load"],
        "trust in honest": summary["honest"]["trust"],
        "trust in malicious": summary["malicious"]["trust"],
        "honest recommenders dropped": _dropped(summary["honest"]),
        "malicious recommenders dropped": _dropped(summary["malicious"]),
        "requests a decision": summary["requests_per_decision"],
        "median decision, ms": _milliseconds(summary["latency_median_s"]),
        "median good answer, ms": _milliseconds(summary["good_answer_median_s"]),
    }


def _milliseconds(seconds: float | None) -> int | None:
    return None if seconds is None else round(seconds * 1000)


def _list(names: list[str]) -> str | None:
    kinds = list(dict.fromkeys(names))
    return f"{len(kinds)} kinds" if len(kinds) > 2 else ", ".join(kinds) or None


def _dropped(standing: Data) -> float | None:
    dropped: int = standing["recommenders_dropped"]
    judged: int = dropped + standing["recommenders_kept"]
    return dropped / judged if judged else None
