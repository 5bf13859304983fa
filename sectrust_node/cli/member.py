"""`sectrust member`."""

import json
import logging
import math
import re
import secrets
import time
from pathlib import Path
from typing import Any

import click

from sectrust_node.adversary.registry import make_behaviour
from sectrust_node.cli.common import option
from sectrust_node.common.errors import InputError
from sectrust_node.common.options import split_spec
from sectrust_node.common.textfile import read_text
from sectrust_node.peer.discovery.networks import parse_listen, parse_url
from sectrust_node.scenario.timetable import parse_events, spells
from sectrust_node.swarm.checkin import Metadata
from sectrust_node.swarm.member.container import Container
from sectrust_node.swarm.member.loop import Membership
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.models import find_model

_MAX_NAME = 200
_MAX_MEETING_PORTS = 64
_MAX_TOKEN_BYTES = 4096
_TOKEN_PATIENCE_S = 300.0


class _Number(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("it must be a number", param, ctx) if math.isnan(number) else number


class _Table(click.ParamType):  # type: ignore[type-arg]
    name = "json"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            table = json.loads(value)
        except (ValueError, RecursionError):
            table = None
        return table if isinstance(table, dict) else self.fail("not a JSON object", param, ctx)


@click.command()
@option("--group", help="Its group's name on the dashboard.  [default: the behaviour's]")
@option("--behaviour", default="honest", metavar="NAME[:key=value,…]", help="What it does.")
@option("--options", type=_Table(), default="{}", help="More options of the behaviour.")
@option("--model", default="sectrust", metavar="NAME[:key=value,…]", help="Its trust model.")
@option("--params", type=_Table(), default="{}", help="More parameters of the model.")
@option("--policy", type=_Table(), default="{}", help="min_trust, spread and explore.")
@option("--cabal", metavar="SECRET", help="What attackers know each other by.")
@option("--listen", default="127.0.0.1:0", metavar="HOST:PORT", help="Where to serve.")
@option("--join", multiple=True, metavar="URL", help="Any peer of the swarm; repeatable.")
@option(
    "--meeting-ports",
    metavar="FIRST-LAST",
    help="Join through these ports of loopback, and listen on one of them if it is free.",
)
@option("--observer", default="http://127.0.0.1:8700", metavar="URL", help="Whom to tell.")
@option("--token", help="The members' token. It overrides --token-file.")
@option("--token-file", type=click.Path(path_type=Path), help="A file with it, to wait for.")
@option("--meet", type=click.IntRange(0), default=5, help="Peers to know before the clock starts.")
@option("--deals-per-s", type=_Number(1e-4, 1e4), default=0.2, help="Its pace.")
@option("--duration-s", type=_Number(0, 1e13, min_open=True), default=3600, help="Time to trade.")
@option("--candidates", type=click.IntRange(1, 64), default=5, help="Providers to choose among.")
@option("--ask", type=click.IntRange(0, 64), default=8, help="Reports to ask for each time.")
@option("--events", default="", metavar="ROUND:ACTION,…", help="When to join, leave or crash.")
def command(**given: Any) -> None:
    """Run one peer of a swarm that keeps its own pace. This is a container's command."""
    name, options = split_spec(given["behaviour"])
    options |= given["options"]
    behaviour = make_behaviour(name, options)
    model, params = split_spec(given["model"])
    params |= given["params"]
    find_model(model).parameters.parse(params)
    group = given["group"] or name
    for text in group, name, model, *behaviour.targets():
        if len(text) > _MAX_NAME or not text.isprintable():
            raise InputError(f"a name is up to {_MAX_NAME} printable characters, not {text!r:.60}")
    places = _meeting_places(given["meeting_ports"])
    join = [parse_url("--join", url) for url in (*given["join"], *places)]
    parse_listen(given["listen"], "--listen")
    node_options = {
        "listen": given["listen"],
        "join": join,
        "model": model,
        "params": params,
        "ask": given["ask"],
        **vars(Policy.parse(given["policy"])),
    }
    metadata = Metadata(
        member=f"{group}-{secrets.token_hex(6)}",  # replicas are given the very same settings
        group=group,
        behaviour=name,
        model=model,
        malicious=behaviour.malicious,
        victims=behaviour.targets(),
        deals_per_s=given["deals_per_s"],
    )
    rounds = round(given["duration_s"] * given["deals_per_s"], 9)
    timetable = spells(parse_events(given["events"]), rounds)
    observer = parse_url("--observer", given["observer"])
    token = (given["token"] or "").strip() or _await_token(given["token_file"])
    if not token.isprintable():
        raise InputError("the members' token must be one line of text")
    membership = Membership(metadata, observer, token, given["candidates"])

    # Most meeting ports are empty at first, and hundreds of peers would each say so.
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    if places:
        logging.getLogger("sectrust_node.peer.discovery.exchange").setLevel(logging.ERROR)
    secret = given["cabal"]
    Container(membership, options, node_options, timetable, given["meet"], places, secret).run()


def _meeting_places(text: str | None) -> list[str]:
    if not text:
        return []
    match = re.fullmatch(r"([0-9]{1,5})-([0-9]{1,5})", text.strip())
    first, last = map(int, match.groups()) if match else (0, 0)
    if not 0 < first <= last <= min(65535, first + _MAX_MEETING_PORTS - 1):
        raise InputError(
            f"--meeting-ports is up to {_MAX_MEETING_PORTS} ports, such as 7700-7707, not {text!r}"
        )
    return [f"127.0.0.1:{port}" for port in range(first, last + 1)]


def _await_token(path: Path | None) -> str:
    if not path:
        raise InputError("give the members' token: --token-file PATH, or SECTRUST_TOKEN")
    deadline = time.monotonic() + _TOKEN_PATIENCE_S
    if not path.exists():
        click.echo(f"waiting for the observer to write {str(path)!r}", err=True)
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.2)
    if token := read_text(path, _MAX_TOKEN_BYTES).strip():
        return token
    raise InputError(f"{path}: holds no token")
