"""`sectrust node`: its options, and what they make."""

import asyncio
from pathlib import Path
from typing import Any

import click

from sectrust_node.cli.common import ASK_HELP, Ask, option
from sectrust_node.common.errors import InputError
from sectrust_node.sidecar.config import read_config
from sectrust_node.sidecar.logs import FORMATS, LEVELS, flush_logs, start_logging

_SPEC = "NAME[:KEY=VALUE,...]"
_MAX_DEALS_PER_S = 10_000
_MAX_DURATION_S = 1e9


def _use_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path:
        context.default_map = read_config(path, context.command)


@click.command()
@option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE.toml",
    is_eager=True,
    expose_value=False,
    callback=_use_config,
    help="Defaults for all these options.",
)
@option(
    "--listen",
    metavar="HOST:PORT",
    show_default="127.0.0.1:0",
    help="Port 0 picks a free one. Other machines need 0.0.0.0:PORT, or [::]:PORT for IPv6 too.",
)
@option(
    "--advertise", metavar="URL", help="Where others reach it, behind a proxy or a forwarded port."
)
@option("--nat/--no-nat", help="Listen nowhere: ask and transact without being reachable.")
@option("--join", metavar="URL", multiple=True, help="A peer already in the swarm. Repeatable.")
@option("--api", metavar="HOST:PORT", help="Serve the local API and the metrics here.")
@option("--api-token", metavar="TEXT", help="The API's bearer token. Needed off loopback.")
@option("--state", metavar="DIR", help="Keep the key, trust and address book here.")
@option("--model", metavar=_SPEC, default="sectrust", help="The trust model.")
@option("--ask", type=Ask(1000), default="auto", help=ASK_HELP)
@option("--min-trust", default=0.0, help="Choose nobody with less trust.")
@option("--spread", default=0.0, help="Choose evenly among those within this share of the best.")
@option("--explore", default=0.0, help="Chance of trying a candidate of whom nothing is known.")
@option(
    "--work-bits",
    type=click.IntRange(0, 32),
    metavar="N",
    default=0,
    help="Proof of work demanded of every key, its own too. Each bit doubles the time to make one.",
)
@option("--allow", metavar="ID", multiple=True, help="Admit only these peers. Repeatable.")
@option("--block", metavar="SUBJECT", multiple=True, help="Never serve, hear or choose these.")
@option("--trusted", metavar="ID", multiple=True, help="Believe these recommenders from the start.")
@option("--conceal", metavar="SUBJECT", multiple=True, help="Keep these out of its reports.")
@option(
    "--networks",
    metavar="KIND|CIDR",
    multiple=True,
    show_default="the kinds of its own and its join addresses",
    help="Where learned addresses may lead: loopback, private, reserved, public, or a block.",
)
@option(
    "--encryption",
    type=click.Choice(["prefer", "require", "off"]),
    default="prefer",
    help="Encrypt to every peer that can; also refuse those that cannot; or never.",
)
@option("--swarm-id", metavar="NAME", help="Never mix with peers that have another name, or none.")
@option("--limits", metavar="NAME=VALUE,...", multiple=True, help="Bounds and time-outs.")
@option(
    "--deals-per-s", default=0.0, help="Start transactions of the built-in workload, one at a time."
)
@option("--behaviour", metavar=_SPEC, default="honest", help="Play an adversary.")
@option("--cabal", metavar="SECRET", help="Attackers with the same secret know each other.")
@option("--duration-s", type=float, help="Stop after this long.")
@option(
    "--log-format",
    type=click.Choice(list(FORMATS)),
    default="text",
    help="json writes one object a line.",
)
@option(
    "--log-level",
    type=click.Choice(LEVELS, case_sensitive=False),
    default="info",
    help="debug adds each transaction.",
)
@option("--json", "as_json", is_flag=True, help="Print the id and addresses as one JSON object.")
def command(
    api: str | None,
    api_token: str | None,
    deals_per_s: float,
    duration_s: float | None,
    log_format: str,
    log_level: str,
    as_json: bool,
    **options: Any,
) -> None:
    """Run one peer, until SIGTERM, SIGHUP or Ctrl-C.

    It prints its id and addresses when ready. A flag comes before its SECTRUST_* variable, and
    that before the --config file.
    """
    _check_range("deals_per_s", deals_per_s, _MAX_DEALS_PER_S)
    _check_range("duration_s", duration_s or 0, _MAX_DURATION_S)
    start_logging(log_format, log_level)
    click.get_current_context().call_on_close(flush_logs)  # before any error is printed

    # Imported here, so that --help does not wait for the libraries.
    from sectrust_node.sidecar.assembly import make_trader
    from sectrust_node.sidecar.daemon import Daemon

    from_file = (click.get_current_context().default_map or {}).get("limits", ())
    options["limits"] = [*from_file, *options["limits"]]  # only these merge with the file's
    daemon = Daemon(make_trader(**options), deals_per_s, as_json)
    if api:
        daemon.add_api(api, api_token)
    asyncio.run(daemon.run(duration_s))


def _check_range(name: str, value: float, most: float) -> None:
    if not 0 <= value <= most:  # click's ranges let NaN through
        raise InputError(f"{name} must be a number from 0 to {most:g}, not {value!r}")
