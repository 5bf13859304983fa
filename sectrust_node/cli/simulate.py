"""`sectrust simulate`."""

import click

from sectrust_node.cli.batches import runner_options
from sectrust_node.cli.common import option, versioned_json
from sectrust_node.cli.output.files import Outputs, output_options
from sectrust_node.cli.output.summary import check_expectations, check_runs
from sectrust_node.cli.output.tables import show_tables
from sectrust_node.cli.runs import SCENARIO_HELP, progress, recent_rates, scenario_options
from sectrust_node.common.data import Data
from sectrust_node.lab.runner import Runner
from sectrust_node.lab.simulator import Simulation, check_simulable
from sectrust_node.lab.sweep import MAX_RUNS, Point, as_table, parse_grid, sweep
from sectrust_node.results.runs import explain_sample, run_data
from sectrust_node.scenario.schema import Scenario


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
@runner_options
@output_options
def command(
    scenario: Scenario,
    seeds: int | None,
    sweeps: tuple[str, ...],
    runner: Runner,
    outputs: Outputs,
) -> None:
    """Run a scenario without a network. The same seed always gives the same output."""
    check_simulable(scenario)
    if seeds or sweeps:
        if outputs.report or outputs.series:
            raise click.UsageError("--report and --series save one run; save a sweep with --json")
        points = sweep(scenario, parse_grid(sweeps), seeds or 1, runner)
        if outputs.as_json:
            click.echo(versioned_json(scenario=scenario.name, points=[p.as_data() for p in points]))
        else:
            show_tables([as_table(scenario.name, points)])
        check_runs({_label(point, run): run for point in points for run in point.runs})
        return
    if runner.cluster:
        raise click.UsageError("--cluster shares out the runs of a sweep; add --seeds or --sweep")
    simulation = Simulation(scenario)
    with progress(scenario.workload.rounds) as update:
        simulation.run(lambda totals: update(simulation.round, recent_rates(totals)))
    simulation.take_full_views()
    run = run_data(simulation.totals, scenario, "finished", simulated=True)
    if outputs.report:
        run["explanations"] = explain_sample(
            simulation.totals, lambda x: simulation.by_id[x].engine
        )
    outputs.deliver(run)
    check_expectations(run["summary"])


def _label(point: Point, run: Data) -> str:
    settings = point.settings | {"seed": run["seed"]}
    return f"with {' '.join(f'{key}={value}' for key, value in settings.items())}, "
