"""`sectrust doctor`."""

import click

from sectrust_node.cli.common import json_option, option, versioned_json
from sectrust_node.cli.runs import SCENARIO_HELP, scenario_options
from sectrust_node.common.errors import InputError, printable
from sectrust_node.scenario.schema import Scenario
from sectrust_node.swarm.doctor import Check, Layout, Machine, examine

_LAYOUTS: dict[Layout, str] = {
    "processes": "as processes",
    "shared": "in containers that share one network namespace",
    "addresses": "in containers with an address each",
}


@click.command(epilog=SCENARIO_HELP)
@scenario_options
@option("--addresses", is_flag=True, help="Check for containers with an address each.")
@option("--processes", is_flag=True, help="Check for `sectrust swarm` instead of containers.")
@json_option
def command(scenario: Scenario, addresses: bool, processes: bool, as_json: bool) -> int:
    """Check that this machine can carry a scenario. It changes nothing, and exits 1 if not."""
    if addresses and processes:
        raise InputError("--addresses is for containers, so it does not go with --processes")
    layout: Layout = "processes" if processes else "addresses" if addresses else "shared"
    checks = examine(scenario, Machine.inspect(), layout)
    ok = all(check.verdict != "short" for check in checks)
    if as_json:
        rows = [
            vars(c) | {"verdict": c.verdict, "fix": c.fix if c.verdict == "short" else None}
            for c in checks
        ]
        click.echo(versioned_json(peers=scenario.peers, layout=layout, ok=ok, checks=rows))
    else:
        click.echo(f"{printable(scenario.name)}: {scenario.peers:,} peers {_LAYOUTS[layout]}")
        for check in checks:
            _show(check, max(len(check.name) for check in checks))
    return 0 if ok else 1


def _show(check: Check, width: int) -> None:
    colour = {"ok": "green", "short": "red", "unknown": "yellow"}[check.verdict]
    verdict = click.style(f"{check.verdict:7}", fg=colour)
    needs = f"{check.needs:,} {check.unit}".rstrip()
    has = "this system does not say what it has" if check.has is None else f"has {check.has:,}"
    click.echo(f"  {verdict} {check.name:{width}}  needs {needs}; {has}")
    if check.verdict == "short":
        click.echo(f"{'':10}fix: {check.fix}")
