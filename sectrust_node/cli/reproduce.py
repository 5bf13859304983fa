"""`sectrust reproduce`."""

from importlib.util import find_spec
from pathlib import Path

import click

from sectrust_node.cli.batches import runner_options
from sectrust_node.cli.common import json_option, option, versioned_json
from sectrust_node.cli.output.files import prepare_folder, save
from sectrust_node.cli.output.tables import show_tables
from sectrust_node.common.errors import printable
from sectrust_node.lab.experiments import EXPERIMENTS, find_experiment
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.runner import Runner
from sectrust_node.lab.table import Table


@click.command()
@click.argument("name", required=False, envvar="SECTRUST_EXPERIMENT")
@option("--quick", is_flag=True, help="Small swarms and two seeds: a rough answer in seconds.")
@option(
    "--full", is_flag=True, help="The paper's own sizes and number of seeds. It can take hours."
)
@option(
    "--seeds",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="Runs behind each figure.  [default: the experiment's own]",
)
@runner_options
@option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write NAME.json and the plot NAME.png here.",
)
@json_option
def command(
    name: str | None,
    quick: bool,
    full: bool,
    seeds: int | None,
    runner: Runner,
    out: Path | None,
    as_json: bool,
) -> None:
    """Repeat an experiment from the papers. Without NAME, list them."""
    if name is None:
        _list(as_json)
        return
    if quick and full:
        raise click.UsageError("choose --quick or --full, not both")
    experiment = find_experiment(name)
    if out:
        prepare_folder(out)
    tables = experiment(Bench(quick=quick, seeds=seeds, full=full, **vars(runner)))
    data = [table.as_data() for table in tables]
    text = versioned_json(experiment=name, quick=quick, full=full, tables=data)
    if as_json:
        click.echo(text)
    else:
        show_tables(tables)
    if out:
        _save(out / name, text, [table for table in tables if table.plot])


def _list(as_json: bool) -> None:
    about = {name: (find_experiment(name).__doc__ or "").partition("\n")[0] for name in EXPERIMENTS}
    if as_json:
        click.echo(versioned_json(experiments=about))
        return
    page = click.HelpFormatter(max_width=120)
    with page.section("Run one with `sectrust reproduce NAME [--quick] [--out DIR]`"):
        page.write_dl(list(about.items()))
    click.echo(page.getvalue() + "\nFigures and tables are the thesis's, where no paper is named.")


def _save(stem: Path, text: str, plotted: list[Table]) -> None:
    data, picture = stem.with_suffix(".json"), stem.with_suffix(".png")
    save(data, text + "\n")
    if not plotted:
        return
    if not find_spec("matplotlib"):
        click.echo("No plot, as matplotlib is absent: pip install 'sectrust-node[plots]'", err=True)
        return
    from sectrust_node.lab.plots import draw

    draw(plotted, picture)
    click.echo(printable(f"Saved {picture}"), err=True)
