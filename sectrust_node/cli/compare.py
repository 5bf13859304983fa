"""`sectrust compare`."""

from pathlib import Path

import click

from sectrust_node.cli.common import json_option, versioned_json
from sectrust_node.cli.output.files import report_option, save
from sectrust_node.cli.output.summary import compare_runs
from sectrust_node.cli.output.tables import show_tables
from sectrust_node.common.errors import InputError
from sectrust_node.lab.table import Table
from sectrust_node.results.page import report_page
from sectrust_node.results.saved import load_labelled


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@report_option("Save the runs' charts, side by side, as one self-contained page.")
@json_option
def command(files: tuple[Path, ...], report: Path | None, as_json: bool) -> None:
    """Put saved runs side by side. Each file is from --report, --json or --series FILE.json."""
    runs = load_labelled(files)
    if report:
        if report.exists() and any(report.samefile(path) for path in files):
            raise InputError(f"--report would overwrite {report}, which is being compared")
        save(report, report_page(runs))
    if as_json:
        click.echo(versioned_json(runs=[{"label": run["label"], **run["summary"]} for run in runs]))
    else:
        show_tables([Table("Runs compared", "", compare_runs(runs))])
