"""`sectrust peers`."""

import json

import click

from sectrust_node.cli.remote import client_options, console, table
from sectrust_node.common.errors import printable
from sectrust_node.sidecar.client import Client


@click.command()
@client_options
def command(client: Client, as_json: bool) -> None:
    """List a running node's peers and other subjects, the most trusted first.

    Trust is in a peer's service; credibility is in its reports.
    """
    answer = client.call("/v1/peers", expect="subjects")
    if as_json:
        click.echo(json.dumps(answer))
        return
    peers = table("peer", ["trust", "credibility", "deals"], "address")
    for peer in answer["peers"]:
        silent = "" if peer["answered_lately"] else " (unconfirmed)"
        peers.add_row(
            printable(peer["id"]),
            f"{peer['trust']:.2f}",
            f"{peer['credibility']:.2f}",
            f"{peer['deals']:,}",
            printable(peer["url"]) + (" (backed off)" if peer["backed_off"] else silent),
        )
    subjects = table("other subject", ["trust", "deals"])
    for row in answer["subjects"]:
        subjects.add_row(printable(row["subject"]), f"{row['trust']:.2f}", f"{row['deals']:,}")
    out = console()
    out.print(peers if peers.rows else "The node knows no peers yet.")
    if subjects.rows:
        out.print()
        out.print(subjects)
