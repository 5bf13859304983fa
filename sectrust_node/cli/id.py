"""`sectrust id`."""

from pathlib import Path

import click

from sectrust_node.cli import node
from sectrust_node.cli.common import json_option, option, versioned_json
from sectrust_node.common.errors import InputError
from sectrust_node.sidecar.config import read_config


@click.command()
@option("--state", metavar="DIR", help="The node's --state.")
@option(
    "--work-bits",
    type=click.IntRange(0, 32),
    metavar="N",
    help="The node's --work-bits: the proof of work that its key must have.",
)
@option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE.toml",
    help="Take those two from the node's file.",
)
@json_option
def command(state: str | None, work_bits: int | None, config: Path | None, as_json: bool) -> None:
    """Print a node's id, and make its key if there is none. The node may be running."""
    from sectrust_node.peer.storage.keys import read_identity, saved_identity
    from sectrust_node.wire.identity import work_of

    saved = read_config(config, node.command) if config else {}
    state = saved.get("state") if state is None else state
    work_bits = saved.get("work_bits", 0) if work_bits is None else work_bits
    if state is None:
        raise InputError("give --state DIR: without one, a node has a new id at each start")
    identity = read_identity(state) or saved_identity(state, work_bits=work_bits)
    if (work := work_of(identity.public_key)) < work_bits:
        raise InputError(f"the key in {state} has {work} bits of work, not {work_bits}")
    click.echo(versioned_json(id=identity.id) if as_json else identity.id)
