"""A run's summary, for a terminal."""

import math
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sectrust_node.common.errors import printable

_BAR_WIDTH = 36
_SPANS = 8

Data = dict[str, Any]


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
        f"{summary['transactions']:,} transactions.\nA blind choice would get "
        f"{summary['random_rate']:.1%}, and an all-knowing one {summary['oracle_rate']:.1%}.\n"
    )
    console.print(_over_time(summary["series"], "█" if console.encoding == "utf-8" else "#"))
    console.print()
    console.print(_by_group(summary))
    console.print(f"\n{summary['requests_per_decision']:.1f} requests a decision", end="")
    if summary["latency_median_s"]:
        console.print(f", taking {summary['latency_median_s'] * 1000:.0f} ms (median)", end="")
    console.print(f". Honest peers blamed for silence: {summary['honest_blamed']}.")
    if refusals := ", ".join(f"{printable(k)} {n}" for k, n in summary["refusals"].items()):
        console.print(f"Messages refused: {refusals}.")


def _table(first: str, *figures: str) -> Table:
    columns = [Column(name, justify="right") for name in figures]
    return Table(Column(first, overflow="fold"), *columns, box=None, pad_edge=False)


def _over_time(series: list[Data], block: str) -> Table:
    table = _table("rounds", "success", "blind", "all-knowing")
    table.add_column("")
    step, first = math.ceil(len(series) / _SPANS), 1
    for start in range(0, len(series), step):
        points = series[start : start + step]
        count = sum(point["transactions"] for point in points)
        success, random_rate, best = (
            sum(point[rate] * point["transactions"] for point in points) / count
            for rate in ("success_rate", "random_rate", "oracle_rate")
        )
        last = points[-1]["round"]
        bar = Text(block * round(success * _BAR_WIDTH), style="blue")
        bar.stylize("dim", 0, round(random_rate * _BAR_WIDTH))
        rounds = f"{first}-{last}" if last > first else str(last)
        table.add_row(rounds, f"{success:.2f}", f"{random_rate:.2f}", f"{best:.2f}", bar)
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
