"""`sectrust observe`."""

import asyncio
import math
from pathlib import Path

import click

from sectrust_node.cli.common import option
from sectrust_node.cli.output.files import Outputs, output_options
from sectrust_node.cli.watching import conclude, until_signal
from sectrust_node.common.errors import InputError, printable
from sectrust_node.peer.discovery.networks import parse_listen
from sectrust_node.swarm.checkin import secret_of_run
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import Observer
from sectrust_node.swarm.observer.server import DEFAULT_PORT, serve
from sectrust_node.swarm.observer.watch import Watch
from sectrust_node.swarm.secret import ensure_secret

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
@option("--run", "run_label", metavar="TEXT", help="Count only the members that have this --run.")
@option("--duration-s", type=click.FloatRange(0), help="Stop after this long.  [default: never]")
@output_options
def command(
    listen: str,
    token: str | None,
    token_file: Path | None,
    operator_token: str | None,
    public_url: str | None,
    name: str,
    run_label: str | None,
    duration_s: float | None,
    outputs: Outputs,
) -> None:
    """Keep the score of peers that run elsewhere, as in containers, and serve their dashboard."""
    host, port = parse_listen(listen, "--listen")
    guard = DashboardGuard.parse(operator_token, public_url)
    if duration_s and math.isnan(duration_s):
        raise InputError("--duration-s must be a number of seconds")
    token = ensure_secret(token, token_file)
    if token == guard.operator_token:
        raise InputError("--operator-token must differ from the members': every attacker has that")
    swarm_secret = secret_of_run(token, run_label)
    watch = Watch(Observer(lock_step=False), printable(name))

    async def wait(url: str) -> None:
        click.echo(f"Dashboard: {guard.link(url)}", err=True)
        await asyncio.sleep(math.inf if duration_s is None else duration_s)

    async def run() -> None:
        async with serve(watch, swarm_secret, guard, host, port) as url:
            await until_signal(wait(url))
            watch.observer.finished = True
            await conclude(watch, outputs, _PATIENCE_S)

    asyncio.run(run())
