"""`sectrust deploy`."""

import shlex
from pathlib import Path

import click

from sectrust_node.cli.common import json_option, option, versioned_json
from sectrust_node.cli.runs import SCENARIO_HELP, scenario_options
from sectrust_node.common.errors import InputError, printable
from sectrust_node.scenario.schema import Scenario
from sectrust_node.swarm.checkin import MAX_PER_CONTAINER
from sectrust_node.swarm.deploy.docker import compose, stack
from sectrust_node.swarm.deploy.folder import write_folder
from sectrust_node.swarm.deploy.kubernetes import kubernetes
from sectrust_node.swarm.deploy.plan import make_plan
from sectrust_node.swarm.doctor import Layout, Machine, cores_needed, examine
from sectrust_node.swarm.observer.observer import MAX_MEMBERS


@click.command(epilog=SCENARIO_HELP)
@scenario_options
@option(
    "--target",
    type=click.Choice(["compose", "stack", "kubernetes"]),
    default="compose",
    help="What will run it; a stack is for Docker Swarm.",
)
@option("--out", type=click.Path(path_type=Path), help="A new folder.  [default: NAME-TARGET]")
@option("--image", help="The image's name.  [default: sectrust-node:NAME]")
@option("--addresses", is_flag=True, help="With Compose, give each container its own address.")
@option(
    "--per-container",
    type=click.IntRange(1, MAX_PER_CONTAINER),
    default=1,
    metavar="N",
    help="The most peers in a container. Each is a process, and they share the libraries' memory.",
)
@json_option
def command(
    scenario: Scenario,
    target: str,
    out: Path | None,
    image: str | None,
    addresses: bool,
    per_container: int,
    as_json: bool,
) -> None:
    """Write the files that run a scenario in containers, on one machine or on many."""
    if scenario.peers > MAX_MEMBERS:
        raise InputError(
            f"the observer follows up to {MAX_MEMBERS:,} peers, not {scenario.peers:,}; "
            "`sectrust simulate` can run more"
        )
    plan = make_plan(scenario, image, per_container)
    commands = [f"sh deploy/build-image.sh {plan.image}"]
    if target == "compose":
        deployment = compose(plan, addresses)
        layout: Layout = "addresses" if addresses else "shared"
        checks = examine(scenario, Machine.inspect(), layout, per_container)
        notes = [
            f"This machine is short of {check.name}: {check.fix}"
            for check in checks
            if check.verdict == "short"
        ]
    else:
        deployment = stack(plan) if target == "stack" else kubernetes(plan)
        notes = [f"The peers will keep about {cores_needed(scenario):.1f} cores busy."]
        if image:
            commands.append(f"docker push {image}")
        else:
            notes.append("Other machines need the image: give --image a name in your registry.")
    folder = out or Path(f"{plan.name}-{target}")
    names = [
        name for group in scenario.groups if group.size for name in (group.behaviour, group.model)
    ]
    write_folder(folder, deployment, names)
    commands = [f"cd {shlex.quote(str(folder.absolute()))}", *commands, *deployment.commands]
    if as_json:
        files = [*deployment.files, *deployment.secret_files]
        steps = {"commands": commands, "teardown": deployment.teardown}
        click.echo(versioned_json(folder=str(folder), files=files, **steps))
    else:
        size = f"{plan.peers:,} peers in {plan.containers:,} containers"
        _show(f"Wrote {printable(str(folder))}, for {size}. To run it:", commands)
        _show("To remove it:", deployment.teardown)
    for note in *deployment.notes, *notes:
        click.echo(note, err=True)


def _show(heading: str, commands: list[str]) -> None:
    if commands:
        click.echo("\n  ".join([heading, *map(printable, commands)]))
