"""`sectrust compare`."""

import json
from pathlib import Path

import click

from sectrust_node.cli.common import json_option
from sectrust_node.cli.output.files import report_option, save
from sectrust_node.cli.output.tables import show_tables
from sectrust_node.common.errors import InputError
from sectrust_node.lab.table import Cell, Table
from sectrust_node.results.page import report_page
from sectrust_node.results.saved import load_runs
from sectrust_node.results.summary import Data

FORMAT_VERSION = 1
MAX_RUNS = 8  # as many as the page can tell apart


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@report_option("Save the runs' charts, side by side, as one self-contained page.")
@json_option
def command(files: tuple[Path, ...], report: Path | None, as_json: bool) -> None:
    """Put saved runs side by side. Each file is from --report, --json or --series FILE.json."""
    runs = _labelled(files)
    if report:
        if report.exists() and any(report.samefile(path) for path in files):
            raise InputError(f"--report would overwrite {report}, which is being compared")
        save(report, report_page(runs))
    if as_json:
        summaries = [{"label": run["label"], **run["summary"]} for run in runs]
        click.echo(json.dumps({"version": FORMAT_VERSION, "runs": summaries}))
        return
    columns = {run["label"]: _figures(run["summary"]) for run in runs}
    headings = columns[runs[0]["label"]]
    show_tables([Table("Runs compared", "", {h: _row(columns, h) for h in headings})])


def _labelled(files: tuple[Path, ...]) -> list[Data]:
    stems = [path.stem for path in files]
    runs: dict[str, Data] = {}
    for path in files:
        for run in load_runs(path):
            label = run["label"] or (path.stem if stems.count(path.stem) == 1 else str(path))
            if label in runs:
                label += f" ({len(runs) + 1})"
            runs[label] = run | {"label": label}
        if len(runs) > MAX_RUNS:
            raise InputError(f"at most {MAX_RUNS} runs can be compared at once")
    return list(runs.values())


def _row(columns: dict[str, dict[str, Cell]], heading: str) -> dict[str, Cell]:
    return {label: figures[heading] for label, figures in columns.items()}


def _figures(summary: Data) -> dict[str, Cell]:
    groups = [group for group in summary["groups"].values() if group["peers"]]
    latency_s = summary["latency_median_s"]
    return {
        "scenario": summary["scenario"],
        "model": _list([group["model"] for group in groups if not group["malicious"]]),
        "attack": _list([group["behaviour"] for group in groups if group["malicious"]]),
        "seed": None if summary["seed"] is None else str(summary["seed"]),
        "peers": summary["peers"],
        "malicious": summary["malicious"]["peers"],
        "rounds": summary["rounds"],
        "success": summary["success_rate"],
        "blind": summary["random_rate"],
        "all-knowing": summary["oracle_rate"],
        "trust in honest": summary["honest"]["trust"],
        "trust in malicious": summary["malicious"]["trust"],
        "honest recommenders dropped": _dropped(summary["honest"]),
        "malicious recommenders dropped": _dropped(summary["malicious"]),
        "requests a decision": summary["requests_per_decision"],
        "median decision, ms": None if latency_s is None else round(latency_s * 1000),
    }


def _list(names: list[str]) -> str | None:
    kinds = list(dict.fromkeys(names))
    return f"{len(kinds)} kinds" if len(kinds) > 2 else ", ".join(kinds) or None


def _dropped(standing: Data) -> float | None:
    dropped: int = standing["recommenders_dropped"]
    judged: int = dropped + standing["recommenders_kept"]
    return dropped / judged if judged else None
