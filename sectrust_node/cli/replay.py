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
from sectrust_node.lab.replay.order import shuffled, sorted_by_rating
from sectrust_node.lab.replay.ratings import TimeForm, read_ratings
from sectrust_node.lab.replay.run import Replay, Scale, replay

_BASELINE_NAMES = {
    "mean": "mean rating",
    "beta": "beta reputation",
    "moving_average": "moving average",
}


@click.command()
@click.argument("file", metavar="RATINGS", type=click.Path(path_type=Path))
@option("--model", default="sectrust", metavar="NAME[:key=value,…]", help="The trust model.")
@option("--scale", metavar="LOW:HIGH", help="Grade outcomes along this scale, such as 1:5.")
@option(
    "--good-above",
    type=float,
    show_default="0, or the middle of --scale",
    help="A rating above this is a good outcome.",
)
@option(
    "--columns",
    metavar="RATER,TARGET,RATING[,TIME]",
    help="The columns to read, by heading or by number from 1, such as 2,3,4.",
)
@option("--table", metavar="NAME", help="The file in an archive, or the sheet in a workbook.")
@option(
    "--dates",
    type=click.Choice(["dmy", "mdy", "days", "seconds"]),
    help="How to read a date like 01/02/2024, or a number like 45323.",
)
@option("--shuffle", is_flag=True, help="Put rows with no time, or the same time, in random order.")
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
    columns: str | None,
    table: str | None,
    dates: TimeForm | None,
    shuffle: bool,
    encoding: str | None,
    predictions: Path | None,
    as_json: bool,
) -> None:
    """Try a model on a history of ratings: rows of rater, target, rating and time.

    Each rater scores its target from earlier ratings alone. The AUC says how well those scores
    tell good transactions from bad: 0.5 is a guess and 1 is perfect.

    RATINGS is delimited text, JSON or an .xlsx workbook, and may be compressed or in an archive.
    """
    grading = _scale(scale, good_above)
    if predictions and not predictions.parent.is_dir():
        raise InputError(f"--predictions: there is no folder {predictions.parent}")
    if predictions and predictions.exists() and file.exists() and predictions.samefile(file):
        raise InputError("--predictions would overwrite the ratings")

    reading: list[str] = []
    warnings: list[str] = []
    names = _columns(columns)
    ratings = read_ratings(
        file, encoding, dates, warnings.append, columns=names, table=table, tell=reading.append
    )
    if shuffle:
        ratings = shuffled(ratings)
    elif rows := sorted_by_rating(ratings, grading.is_good):
        warnings.append(
            f"{rows} are sorted by rating, so their order gives the answer away and the AUC "
            "misleads; give --shuffle, unless that is the order in which they happened"
        )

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
        warnings.append(
            f"no AUC: every rating is {kind} {grading.good_above:g}; set --good-above or --scale"
        )
    for message in reading + [f"warning: {warning}" for warning in warnings]:
        click.echo(f"sectrust: {printable(message)}", err=True)
    click.echo(json.dumps(summary) if as_json else _describe(summary))


def _columns(text: str | None) -> list[str]:
    if text is None:
        return []
    names = [name.strip() for name in text.split(",")]
    if not 2 <= len(names) <= 4 or not all(names[:2]):
        raise InputError(
            f"--columns must be RATER,TARGET,RATING[,TIME], such as 2,3,4 or from,to,stars,day, "
            f"not {text!r}"
        )
    return names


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
        f"of {summary['targets']:,} targets; {summary['bad']:,} were bad."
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
