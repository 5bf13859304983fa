"""`sectrust observe`."""

import asyncio
import math
import os
import re
import secrets
import tempfile
from pathlib import Path

import click
from yarl import URL

from sectrust_node.cli.common import option
from sectrust_node.cli.output.files import Outputs, output_options
from sectrust_node.cli.watching import conclude, until_signal
from sectrust_node.common.errors import InputError, printable
from sectrust_node.common.textfile import read_text
from sectrust_node.peer.discovery.networks import parse_listen, url_for
from sectrust_node.peer.server.listener import bind
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import Observer
from sectrust_node.swarm.observer.server import DEFAULT_PORT, observer_app, serve
from sectrust_node.swarm.observer.watch import Watch

_PATIENCE_S = 5.0  # for a report's explanations; Compose allows ten seconds to stop
_MAX_TOKEN_BYTES = 4096
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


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
@option("--duration-s", type=click.FloatRange(0), help="Stop after this long.  [default: never]")
@output_options
def command(
    listen: str,
    token: str | None,
    token_file: Path | None,
    operator_token: str | None,
    public_url: str | None,
    name: str,
    duration_s: float | None,
    outputs: Outputs,
) -> None:
    """Keep the score of peers that run elsewhere, as in containers, and serve their dashboard."""
    host, port = parse_listen(listen, "--listen")
    guard = DashboardGuard(
        operator_token or secrets.token_urlsafe(12), _parse_public_url(public_url)
    )
    if not re.fullmatch(r"[A-Za-z0-9._~+/=-]{8,256}", guard.token):
        raise InputError("--operator-token must be 8 to 256 letters, digits or any of ._~+/=-")
    if duration_s and math.isnan(duration_s):
        raise InputError("--duration-s must be a number of seconds")
    members_token = (token or "").strip() or _token_in(token_file)
    if not members_token.isprintable():
        raise InputError("the members' token must be one line of text")
    if members_token == guard.token:
        raise InputError("--operator-token must differ from the members': every attacker has that")
    watch = Watch(Observer(lock_step=False), printable(name))

    async def run() -> None:
        async with serve(watch.observer, observer_app(watch, members_token, guard), listener):
            await until_signal(wait())
            watch.observer.finished = True
            await conclude(watch, outputs, _PATIENCE_S)

    async def wait() -> None:
        local = url_for(_WILDCARDS.get(host, host), listener.getsockname()[1])
        url = str(guard.public_url or local).rstrip("/")
        click.echo(f"Dashboard: {url}/#token={guard.token}", err=True)
        await asyncio.sleep(math.inf if duration_s is None else duration_s)

    with bind(host, port) as listener:
        asyncio.run(run())


def _parse_public_url(text: str | None) -> URL | None:
    if not text:
        return None
    problem = InputError(f"--public-url must be a URL such as http://host:8700, not {text!r}")
    try:
        url = URL(text)
    except ValueError:
        raise problem from None
    if url.scheme not in ("http", "https") or not url.host or url.query or url.fragment:
        raise problem
    return url


def _token_in(path: Path | None) -> str:
    if not path:
        raise InputError("give the members' token: --token-file PATH, or SECTRUST_TOKEN")
    if not path.exists():
        try:
            # Members wait for this file, and must never see it half written.
            with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
                print(secrets.token_hex(16), file=draft, flush=True)
                os.link(draft.name, path)
        except OSError as error:
            raise InputError(f"cannot create {path}: {error.strerror}") from None
    token = read_text(path, _MAX_TOKEN_BYTES).strip()
    if not token:
        raise InputError(f"{path}: holds no token; remove it, and one will be made")
    return token
