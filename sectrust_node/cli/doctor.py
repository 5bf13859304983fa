"""`sectrust doctor`."""

import shlex

import click

from sectrust_node.cli.common import json_option, option, versioned_json
from sectrust_node.cli.runs import SCENARIO_HELP, scenario_options
from sectrust_node.common.errors import InputError, printable
from sectrust_node.scenario.schema import Scenario
from sectrust_node.swarm.checkin import MAX_PER_CONTAINER
from sectrust_node.swarm.doctor import Check, Layout, Machine, examine, fitting_options

_LAYOUTS: dict[Layout, str] = {
    "processes": "as processes",
    "shared": "in containers that share one network namespace",
    "addresses": "in containers with an address each",
}


@click.command(epilog=SCENARIO_HELP)
@scenario_options
@option("--addresses", is_flag=True, help="Check for containers with an address each.")
@option("--processes", is_flag=True, help="Check for `sectrust swarm` instead of containers.")
@option(
    "--per-container",
    type=click.IntRange(1, MAX_PER_CONTAINER),
    default=1,
    metavar="N",
    help="Check for this many peers in a container.",
)
@json_option
def command(
    scenario: Scenario, addresses: bool, processes: bool, per_container: int, as_json: bool
) -> int:
    """Check that this machine can carry a scenario. It changes nothing, and exits 1 if not."""
    if processes and (addresses or per_container > 1):
        flag = "--addresses" if addresses else "--per-container"
        raise InputError(f"{flag} is for containers, so it does not go with --processes")
    layout: Layout = "processes" if processes else "addresses" if addresses else "shared"
    machine = Machine.inspect()
    checks = examine(scenario, machine, layout, per_container)
    ok = all(check.verdict != "short" for check in checks)
    options = fitting_options(scenario, machine, layout, per_container)
    smaller = _command_line("swarm" if processes else "deploy", options) if options else None
    if as_json:
        rows = [
            vars(c) | {"verdict": c.verdict, "fix": c.fix if c.verdict == "short" else None}
            for c in checks
        ]
        found = {"ok": ok, "checks": rows, "smaller_command": smaller}
        click.echo(versioned_json(peers=scenario.peers, layout=layout, **found))
    else:
        click.echo(f"{printable(scenario.name)}: {scenario.peers:,} peers {_LAYOUTS[layout]}")
        if not processes:
            click.echo(_describe_engine(machine))
        for check in checks:
            _show(check, max(len(check.name) for check in checks))
        if smaller:
            click.echo(f"This fits the machine as it is:\n  {printable(smaller)}")
    return 0 if ok else 1


def _command_line(name: str, changes: dict[str, float]) -> str:
    """Return another command with the arguments that this one was given, and some changes."""
    context = click.get_current_context()
    values, words = context.params | changes, ["sectrust", name]
    for parameter in context.command.params:
        key = parameter.name or ""
        given = context.get_parameter_source(key) is not click.core.ParameterSource.DEFAULT
        if key in ("processes", "as_json") or not (given or key in changes):
            continue
        if isinstance(parameter, click.Argument):
            words.insert(2, str(values[key]))
        elif values[key] is True:
            words.append(parameter.opts[0])
        elif values[key] is not False and (name, key) != ("swarm", "per_container"):
            words += parameter.opts[0], str(values[key])
    return shlex.join(words)


def _describe_engine(machine: Machine) -> str:
    if (engine := machine.engine) is None:
        return "Neither Docker nor Podman answers, so these are the figures of this machine."
    mode = ", rootless," if engine.rootless else ""
    place = "a virtual machine, or another one" if machine.engine_is_elsewhere else "this machine"
    return f"{engine.name}{mode} runs them on {place}."


def _show(check: Check, width: int) -> None:
    colour = {"ok": "green", "short": "red", "unknown": "yellow"}[check.verdict]
    verdict = click.style(f"{check.verdict:7}", fg=colour)
    needs = f"{check.needs:,} {check.unit}".rstrip()
    has = "this system does not say what it has" if check.has is None else f"has {check.has:,}"
    click.echo(f"  {verdict} {check.name:{width}}  needs {needs}; {has}")
    if check.verdict == "short":
        click.echo(f"{'':10}fix: {check.fix}")
