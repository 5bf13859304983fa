"""`sectrust peers`."""

import json
from typing import Any

import click

from sectrust_node.cli.remote import (
    ban,
    client_options,
    console,
    context_option,
    duration,
    observed,
    table,
)
from sectrust_node.common.errors import printable
from sectrust_node.sidecar.link import Link


@click.command()
@client_options
@context_option
def command(context: str | None, link: Link, as_json: bool) -> None:
    """List a running node's peers and other subjects, the most trusted first.

    Trust is in a peer's service; credibility is in its reports. Latency and availability are
    what this node has seen of the providers that it picked.
    """
    answer = link.get("/v1/peers", "subjects", context=context)
    if as_json:
        click.echo(json.dumps(answer))
        return
    peers = table("peer", ["trust", "credibility", "outcomes", "latency", "available"], "address")
    for peer in answer["peers"]:
        silent = "" if peer["answered_lately"] else "unconfirmed"
        remark = _remark(peer) or ("backed off" if peer["backed_off"] else silent)
        peers.add_row(
            printable(peer["id"]),
            f"{peer['trust']:.2f}",
            f"{peer['credibility']:.2f}",
            f"{peer['deals']:,}",
            *observed(peer),
            printable(peer["url"]) + (f" ({remark})" if remark else ""),
        )
    subjects = table("other subject", ["trust", "outcomes", "latency", "available"], "")
    for row in answer["subjects"]:
        subjects.add_row(
            printable(row["subject"]),
            f"{row['trust']:.2f}",
            f"{row['deals']:,}",
            *observed(row),
            _remark(row),
        )
    out = console()
    out.print(peers if peers.rows else "The node knows no peers yet.")
    if subjects.rows:
        out.print()
        out.print(subjects)


def _remark(row: dict[str, Any]) -> str:
    paused_s = row.get("paused_for_s")
    return ban(row) or (f"backed off for {duration(max(1, paused_s))}" if paused_s else "")
