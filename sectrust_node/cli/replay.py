"""`sectrust replay`."""

import csv
import json
import math
import re
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress

from sectrust_node.cli.common import json_option, option
from sectrust_node.common.errors import InputError, printable
from sectrust_node.common.options import split_spec
from sectrust_node.lab.replay.cells import DateOrder
from sectrust_node.lab.replay.ratings import read_ratings
from sectrust_node.lab.replay.run import Replay, Scale, replay

_BASELINE_NAMES = {
    "mean": "mean rating",
    "beta": "beta reputation",
    "moving_average": "moving average",
}


@click.command()
@click.argument("file", metavar="RATINGS.csv", type=click.Path(path_type=Path))
@option("--model", default="sectrust", metavar="NAME[:key=value,…]", help="The trust model.")
@option("--scale", metavar="LOW:HIGH", help="Grade outcomes along this scale, such as 1:5.")
@option(
    "--good-above",
    type=float,
    show_default="0, or the middle of --scale",
    help="A rating above this is a good outcome.",
)
@option("--dates", type=click.Choice(["dmy", "mdy"]), help="How to read a date like 01/02/2024.")
@option("--encoding", help="The file's encoding, if it is not Unicode.")
@option(
    "--predictions",
    metavar="OUT.csv",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="Write each rating with the trust that came before it.",
)
@json_option
def command(
    file: Path,
    model: str,
    scale: str | None,
    good_above: float | None,
    dates: DateOrder | None,
    encoding: str | None,
    predictions: Path | None,
    as_json: bool,
) -> None:
    """Try a model on a history of ratings: rows of rater, target, rating and time.

    Each rater scores its target from earlier ratings alone. The AUC says how well those scores
    tell good transactions from bad: 0.5 is a guess and 1 is perfect.
    """
    grading = _scale(scale, good_above)
    ratings = read_ratings(file, encoding, dates, _warn)
    if predictions and not predictions.parent.is_dir():
        raise InputError(f"--predictions: there is no folder {predictions.parent}")
    if predictions and predictions.exists() and predictions.samefile(file):
        raise InputError("--predictions would overwrite the ratings")

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Replaying", total=len(ratings))
        name, params = split_spec(model)
        result = replay(ratings, name, params, grading, lambda n: bar.update(task, completed=n))

    if predictions:
        _write_predictions(predictions, result)
    summary = result.summary()
    if summary["auc"] is None:
        kind = "at most" if summary["bad"] else "above"
        _warn(f"no AUC: every rating is {kind} {grading.good_above:g}; set --good-above or --scale")
    click.echo(json.dumps(summary) if as_json else _describe(summary))


def _warn(message: str) -> None:
    click.echo(f"sectrust: {printable(message)}", err=True)


def _scale(ends: str | None, good_above: float | None) -> Scale:
    if good_above is not None and not math.isfinite(good_above):
        raise InputError(f"--good-above must be a finite number, not {good_above}")
    if ends is None:
        return Scale(good_above or 0.0)
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        low = high = 0.0
    if not 0 < high - low < math.inf:
        raise InputError(f"--scale must be LOW:HIGH, such as 1:5 or -10:10, not {ends!r}")
    return Scale((low + high) / 2 if good_above is None else good_above, (low, high))


def _describe(summary: dict[str, Any]) -> str:
    lines = [
        f"{summary['ratings']:,} ratings by {summary['raters']:,} raters "
        f"of {summary['targets']:,} targets; {summary['bad']:,} were bad deals."
    ]
    if summary["auc"] is not None:
        rows = [(summary["model"], summary["auc"])]
        rows += [(_BASELINE_NAMES[name], auc) for name, auc in summary["baselines"].items()]
        lines += ["", f"{'':18}AUC", *(f"{name:17} {auc:.3f}" for name, auc in rows)]
    return "\n".join(lines)


def _write_predictions(path: Path, result: Replay) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["rater", "target", "rating", "time", "trust"])
        for (rater, target, value, time_s, _), trust in zip(
            result.ratings, result.trust, strict=True
        ):
            writer.writerow([_inert(rater), _inert(target), _short(value), _short(time_s), trust])


def _short(number: float) -> str:
    return repr(number).removesuffix(".0")


def _inert(name: str) -> str:
    """Text that no spreadsheet runs as a formula, even one that splits cells at semicolons."""
    return re.sub(r"(^|;)(?=[\s\"]*[-=+@])(?!-\d+$)", r"\1'", printable(name))
