"""`sectrust observe`."""

import asyncio
import json
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import click

from sectrust_node.cli.common import Number, option
from sectrust_node.cli.output.files import Outputs, output_options
from sectrust_node.cli.output.summary import check_expectations
from sectrust_node.cli.watching import conclude, until_signal
from sectrust_node.common.errors import InputError, printable
from sectrust_node.peer.discovery.networks import parse_listen
from sectrust_node.scenario.catalogue import load_scenario
from sectrust_node.scenario.schema import Scenario, parse_scenario
from sectrust_node.swarm.checkin import secret_of_run
from sectrust_node.swarm.deploy.plan import join_ports
from sectrust_node.swarm.observer.attendance import Attendance
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.join_relay import JoinRelay
from sectrust_node.swarm.observer.server import DEFAULT_PORT, serve
from sectrust_node.swarm.secret import ensure_secret

_REVIEW_INTERVAL_S = 1.0
_PATIENCE_S = 5.0  # for a report's explanations; Compose allows ten seconds to stop


@click.command()
@option(
    "--listen", default=f"127.0.0.1:{DEFAULT_PORT}", metavar="HOST:PORT", help="Where to serve."
)
@option("--token", help="The token that the swarm's members hold. It overrides --token-file.")
@option(
    "--token-file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A file with the members' token. It is created if absent.",
)
@option("--operator-token", help="The token for the dashboard's switches.  [default: a new one]")
@option("--public-url", metavar="URL", help="The dashboard's address as a browser reaches it.")
@option("--name", default="swarm", help="The run's name, on the page and in the summary.")
@option(
    "--scenario",
    metavar="FILE|JSON",
    help="What the members run; it overrides --name. With [expect], exit when the run is over.",
)
@option("--run", "run_label", metavar="TEXT", help="Count only the members that have this --run.")
@option("--duration-s", type=Number(0), help="Stop after this long.  [default: never]")
@output_options
def command(
    listen: str,
    token: str | None,
    token_file: Path | None,
    operator_token: str | None,
    public_url: str | None,
    name: str,
    scenario: str | None,
    run_label: str | None,
    duration_s: float | None,
    outputs: Outputs,
) -> None:
    """Keep the score of peers that run elsewhere, as in containers, and serve their dashboard."""
    host, port = parse_listen(listen, "--listen")
    guard = DashboardGuard.parse(operator_token, public_url)
    token = ensure_secret(token, token_file)
    if token == guard.operator_token:
        raise InputError("--operator-token must differ from the members': every attacker has that")
    swarm_secret = secret_of_run(token, run_label)
    attendance = Attendance(_read_scenario(scenario) if scenario else printable(name), _say)
    watch = attendance.watch
    planned = watch.scenario if isinstance(watch.scenario, Scenario) else None
    gives_verdict = bool(planned and planned.expect)

    async def wait(news: list[str]) -> None:
        for line in news:  # only now is a signal handled
            _say(line)
        with suppress(TimeoutError):
            async with asyncio.timeout(duration_s):
                while not (gives_verdict and watch.observer.finished):
                    await asyncio.sleep(_REVIEW_INTERVAL_S)
                    attendance.review()

    async def run() -> None:
        async with AsyncExitStack() as stack:
            url = await stack.enter_async_context(
                serve(watch, swarm_secret, guard, host, port, attendance)
            )
            lines = [f"Dashboard: {guard.link(url)}"]
            for group, wanted in join_ports(planned, port) if planned else ():
                relay = JoinRelay(group, watch, _say).serve(host, wanted if port else 0)
                taken = await stack.enter_async_context(relay)
                lines.append(f"Group {group.name!r} joins at port {taken}.")
            await until_signal(wait(lines))
            watch.observer.finished = True
            await conclude(watch, outputs, _PATIENCE_S)

    asyncio.run(run())
    if gives_verdict:
        if problems := attendance.problems():
            raise click.ClickException("in " + "; in ".join(problems))
        check_expectations(watch.summary())


def _read_scenario(given: str) -> Scenario:
    if given.startswith("{"):
        try:
            scenario = parse_scenario(json.loads(given), "--scenario")
        except (json.JSONDecodeError, RecursionError):
            raise InputError("--scenario is not valid JSON") from None
    else:
        scenario = load_scenario(given)
    return scenario.model_copy(update={"seed": None})  # self-paced members do not use it


def _say(line: str) -> None:
    click.echo(printable(line), err=True)
