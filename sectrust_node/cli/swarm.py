"""`sectrust swarm`."""

import asyncio
import secrets
import signal
import socket
from contextlib import suppress

import click

from sectrust_node.cli.common import json_option, printable
from sectrust_node.cli.runs import SCENARIO_HELP, finish, progress, recent_rates, scenario_options
from sectrust_node.swarm.launcher import Launcher
from sectrust_node.swarm.observer import Observer
from sectrust_node.swarm.observer_server import observer_app, serve
from sectrust_node.swarm.scenario import Scenario


@click.command(epilog=SCENARIO_HELP)
@scenario_options
@json_option
def command(scenario: Scenario, as_json: bool) -> int:
    """Run a swarm on this machine: one process per peer, talking over HTTP on loopback."""
    observer, token = Observer(conducted=True), secrets.token_hex(16)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        launcher = Launcher(scenario, observer, url, token)
        click.echo(f"Starting {scenario.peers} peers.", err=True)
        with suppress(asyncio.CancelledError, KeyboardInterrupt):
            asyncio.run(_run(launcher, token, listener))
    if not observer.finished:
        click.echo("Stopped early.", err=True)
    finish(scenario, observer.tally, as_json)
    if launcher.failures:
        raise click.ClickException(printable(f"peers died: {', '.join(launcher.failures)}"))
    return 0 if observer.finished else 130


async def _run(launcher: Launcher, token: str, listener: socket.socket) -> None:
    observer, task = launcher.observer, asyncio.current_task()
    assert task
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    with progress(launcher.scenario.workload.rounds) as update:
        async with serve(observer, observer_app(observer, token), listener), launcher:
            await launcher.run(lambda done: update(done, recent_rates(observer.tally)))
