"""`sectrust swarm`."""

import asyncio
import secrets
import sys
from contextlib import AsyncExitStack
from importlib.util import find_spec
from pathlib import Path

import click

from sectrust_node.cli.common import INTERRUPTED, option
from sectrust_node.cli.output.files import Outputs, output_options
from sectrust_node.cli.output.summary import check_expectations
from sectrust_node.cli.runs import SCENARIO_HELP, progress, recent_rates, scenario_options
from sectrust_node.cli.watching import conclude, until_signal
from sectrust_node.common.errors import printable
from sectrust_node.scenario.schema import Scenario
from sectrust_node.swarm.launcher import Launcher
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import Observer
from sectrust_node.swarm.observer.server import DEFAULT_PORT, serve
from sectrust_node.swarm.observer.watch import Watch

_PATIENCE_S = 60.0  # for a report's explanations
_HURRIED_S = 3.0  # the same, after Ctrl-C
_NAMED = 10  # of the peers that died


@click.command(epilog=SCENARIO_HELP)
@scenario_options
@output_options
@option(
    "--dashboard-port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help=f"The dashboard's port on loopback.  [default: {DEFAULT_PORT}, or else a free one]",
)
@option("--hold", is_flag=True, help="After the run, keep the dashboard open until Ctrl-C.")
def command(scenario: Scenario, outputs: Outputs, dashboard_port: int | None, hold: bool) -> int:
    """Run a swarm on this machine: one process per peer, talking over HTTP on loopback."""
    _run_as_module()
    observer, swarm_secret = Observer(lock_step=True), secrets.token_hex(16)
    watch, guard = Watch(observer, scenario), DashboardGuard()

    async def play(launcher: Launcher) -> None:
        with progress(scenario.starters, "started") as update:
            await launcher.begin(lambda done: update(done, ""))
        with progress(scenario.workload.rounds) as update:
            await launcher.run(lambda done: update(done, recent_rates(observer.totals)))

    async def run() -> list[str]:
        async with serve(watch, swarm_secret, guard, port=dashboard_port) as url:
            launcher = Launcher(scenario, observer, url, swarm_secret, _scenario_folder())
            click.echo(
                f"Dashboard: {guard.link(url)}\nStarting {scenario.starters} peers.", err=True
            )
            async with launcher, AsyncExitStack() as stack:
                stack.callback(_describe_failures, launcher)
                watch.stopped = not await until_signal(play(launcher))
                if watch.stopped:
                    click.echo("Stopped early.", err=True)
                await conclude(watch, outputs, _HURRIED_S if watch.stopped else _PATIENCE_S)
                if hold and not watch.stopped:
                    click.echo(f"The dashboard stays at {url}/ until Ctrl-C.", err=True)
                    await until_signal(asyncio.Event().wait())
        return [slot.settings.name for slot, _ in launcher.failures]

    if failures := asyncio.run(run()):
        more = f" and {len(failures) - _NAMED} more" if len(failures) > _NAMED else ""
        raise click.ClickException(printable(f"peers died: {', '.join(failures[:_NAMED])}{more}"))
    if watch.stopped:
        return INTERRUPTED
    check_expectations(watch.summary())
    return 0


def _run_as_module() -> None:
    """Pass for `python -m sectrust_node`, or multiprocessing would run the script in every peer."""
    main = sys.modules["__main__"]
    if Path(getattr(main, "__file__", "")).name == "sectrust":
        main.__spec__ = find_spec("sectrust_node.__main__")


def _scenario_folder() -> Path:
    """A shipped scenario's name has no folder, so it gives the current one."""
    return Path(click.get_current_context().params["scenario"] or "").parent


def _describe_failures(launcher: Launcher) -> None:
    """Copies of one program tend to fail alike, so show only the first of each group."""
    firsts = {slot.group.name: (slot, failure) for slot, failure in reversed(launcher.failures)}
    for slot, failure in reversed(firsts.values()):
        command = f" ({slot.program})" if slot.program else ""
        lines = [f"{slot.settings.name}{command} {failure.problem}"]
        if failure.stderr:
            lines += ["The end of its standard error:", *(f"  | {x}" for x in failure.stderr)]
        click.echo("\n".join(printable(line.expandtabs()) for line in lines), err=True)
