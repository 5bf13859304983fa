"""`sectrust member`."""

import json
import re
import secrets
from functools import partial
from pathlib import Path
from typing import Any, get_args

import click

from sectrust_node.adversary.registry import make_behaviour
from sectrust_node.cli.common import ASK_HELP, CHOOSE_HELP, Ask, Number, option
from sectrust_node.common.errors import InputError
from sectrust_node.common.options import split_spec
from sectrust_node.peer.discovery.networks import parse_listen, parse_url
from sectrust_node.scenario.timetable import parse_events
from sectrust_node.swarm.checkin import MAX_PER_CONTAINER, secret_of_run
from sectrust_node.swarm.member.container import PacedMember, run_members
from sectrust_node.swarm.member.settings import MemberSettings
from sectrust_node.swarm.secret import await_secret
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.models import find_model
from sectrust_node.trust.turn import Rule

_MAX_NAME = 200
_MAX_MEETING_PORTS = 64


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
@option("--conditions", type=_Table(), help="The scenario's network, as `deploy` writes it.")
@option("--cabal", metavar="SECRET", help="The secret by which attackers know each other.")
@option("--listen", default="127.0.0.1:0", metavar="HOST:PORT", help="Where to serve.")
@option("--join", multiple=True, metavar="URL", help="Any peer of the swarm; repeatable.")
@option(
    "--meeting-ports",
    metavar="FIRST-LAST",
    help="Join through these ports of loopback, and listen on one of them if it is free.",
)
@option(
    "--observer",
    default="http://127.0.0.1:8700",
    metavar="URL",
    help="The observer to which it sends its samples.",
)
@option("--token", help="The members' token. It overrides --token-file.")
@option("--token-file", type=click.Path(path_type=Path), help="A file with the token, to wait for.")
@option("--run", metavar="TEXT", help="What sets this run apart; the observer must have the same.")
@option(
    "--per-container",
    type=click.IntRange(1, MAX_PER_CONTAINER),
    default=1,
    metavar="N",
    help="Fork this many peers. All but the first listen on a free port.",
)
@option("--meet", type=click.IntRange(0), default=5, help="Peers to know before the clock starts.")
@option(
    "--deals-per-s",
    type=Number(1e-4, 1e4),
    default=0.2,
    help="Transactions that it starts a second.",
)
@option("--duration-s", type=Number(0, 1e13, min_open=True), default=3600, help="Time to trade.")
@option("--candidates", type=click.IntRange(1, 64), default=5, help="Providers to choose among.")
@option("--ask", type=Ask(64), default="auto", help=ASK_HELP)
@option("--choose", type=click.Choice(get_args(Rule)), default="trust", help=CHOOSE_HELP)
@option("--events", default="", metavar="ROUND:ACTION,…", help="When to join, leave or crash.")
def command(**given: Any) -> int:
    """Run a peer of a swarm, or several, at its own pace. This is a container's command."""
    behaviour, options = split_spec(given["behaviour"])
    model, params = split_spec(given["model"])
    options, params = options | given["options"], params | given["params"]
    targets = make_behaviour(behaviour, options).targets()
    find_model(model).parameters.parse(params)
    Policy.parse(given["policy"])
    group = given["group"] or behaviour
    for text in group, behaviour, model, *targets:
        if len(text) > _MAX_NAME or not text.isprintable():
            raise InputError(f"a name is up to {_MAX_NAME} printable characters, not {text!r:.60}")
    places = _meeting_places(given["meeting_ports"])
    parse_listen(given["listen"], "--listen")
    any_port = given["listen"].rpartition(":")[0] + ":0"
    rounds = round(given["duration_s"] * given["deals_per_s"], 9)
    spells = parse_events(given["events"], group).spells(group, rounds)
    unchanged = "policy", "deals_per_s", "candidates", "ask", "choose", "cabal", "meet"
    new_settings = partial(
        MemberSettings,
        group=group,
        behaviour=behaviour,
        options=options,
        model=model,
        params=params,
        conditions=given["conditions"],
        join=[parse_url("--join", url) for url in (*given["join"], *places)],
        observer_url=parse_url("--observer", given["observer"]),
        swarm_secret=secret_of_run(await_secret(given["token"], given["token_file"]), given["run"]),
        deployed=bool(given["run"]),
        **{name: given[name] for name in unchanged},
    )

    def new_member(listen: str) -> PacedMember:
        name = f"{group}-{secrets.token_hex(6)}"  # replicas are given the very same options
        return PacedMember(new_settings(name=name, listen=listen), spells, places)

    others = [any_port] * (given["per_container"] - 1)
    return run_members([new_member(listen) for listen in (given["listen"], *others)])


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
