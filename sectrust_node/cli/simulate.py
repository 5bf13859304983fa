"""`sectrust simulate`."""

import json

import click

from sectrust_node.cli.common import option
from sectrust_node.cli.output.files import Outputs, output_options
from sectrust_node.cli.output.tables import jobs_option, show_tables
from sectrust_node.cli.runs import (
    SCENARIO_HELP,
    finish_simulation,
    progress,
    recent_rates,
    scenario_options,
)
from sectrust_node.lab.simulator import Simulation
from sectrust_node.lab.sweep import MAX_RUNS, MEASURES, Point, parse_grid, sweep
from sectrust_node.lab.table import Table, cell_as_data
from sectrust_node.scenario.schema import Scenario

FORMAT_VERSION = 1
_HEADINGS = {"success_rate": "success", "random_rate": "blind", "oracle_rate": "all-knowing"}


@click.command(epilog=SCENARIO_HELP)
@scenario_options
@option(
    "--seeds",
    type=click.IntRange(1, MAX_RUNS),
    metavar="N",
    help="Repeat with N seeds, from --seed up, and give means with confidence intervals.",
)
@option(
    "--sweep",
    "sweeps",
    multiple=True,
    metavar="KEY=V1,V2,…",
    help="Try each value of an option above, candidates, params.KEY, options.KEY or policy.KEY. "
    "Repeat it to try every combination.",
)
@jobs_option
@output_options
def command(
    scenario: Scenario,
    seeds: int | None,
    sweeps: tuple[str, ...],
    jobs: int | None,
    outputs: Outputs,
) -> None:
    """Run a scenario without a network. The same seed always gives the same output."""
    if seeds or sweeps:
        if outputs.files:
            raise click.UsageError("--report and --series save one run; save a sweep with --json")
        points = sweep(scenario, parse_grid(sweeps), seeds or 1, jobs, progress)
        (_print_json if outputs.as_json else _print_table)(scenario, points)
        return
    simulation = Simulation(scenario)
    with progress(scenario.workload.rounds) as update:
        simulation.run(lambda totals: update(simulation.round, recent_rates(totals)))
    simulation.take_full_views()
    finish_simulation(simulation, outputs)


def _print_json(scenario: Scenario, points: list[Point]) -> None:
    data = [
        {
            "settings": point.settings,
            **{measure: cell_as_data(point.estimate(measure)) for measure in MEASURES},
            "runs": point.runs,
        }
        for point in points
    ]
    click.echo(json.dumps({"version": FORMAT_VERSION, "scenario": scenario.name, "points": data}))


def _print_table(scenario: Scenario, points: list[Point]) -> None:
    rows = {
        " ".join(map(str, point.settings.values())): {
            heading: point.estimate(measure) for measure, heading in _HEADINGS.items()
        }
        for point in points
    }
    label = " ".join(points[0].settings)
    show_tables([Table(scenario.name, label, rows, "share of honest peers' deals that went well")])
