"""`sectrust explain`."""

import json
from typing import Any

import click
from rich.table import Column, Table

from sectrust_node.cli.common import option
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
from sectrust_node.trust.values import Score

_TERMS = Score.__slots__[1:]  # for a node of an older release, which does not describe them
_VERDICTS = {
    "credible": "kept: credible",
    "not-credible": "dropped: not credible",
    "displaced": "dropped: displaced",
    "banned": "dropped: banned",
    "not-admitted": "dropped: kept out by --allow or --block",
}


@click.command()
@click.argument("subject")
@client_options
@context_option
@option("--consult", is_flag=True, help="Have the node ask for fresh reports first.")
def command(subject: str, context: str | None, consult: bool, link: Link, as_json: bool) -> None:
    """Show why a running node trusts SUBJECT as it does: each term, and each witness."""
    if consult:
        link.post("/v1/choose", "ranking", candidates=[subject], context=context)
    answer = link.get("/v1/trust", "witnesses", subject=subject, context=context)
    if as_json:
        click.echo(json.dumps(answer))
        return
    out, witnesses = console(), answer["witnesses"]
    kept = sum(witness["kept"] for witness in witnesses)
    title = subject if context is None else f"{subject} in {context}"
    out.print(f"{printable(title)}: trust {answer['trust']:.2f}", style="bold")
    if obstacle := ban(answer) or answer.get("passed_over"):
        out.print(f"Passed over: {printable(obstacle)}.")
    if answer.get("availability") is not None:
        latency, available = observed(answer)
        out.print(f"Latency: {latency}. Available: {available}. In flight: {answer['in_flight']}.")
    out.print(f"Own outcomes: {answer['deals']:,}. Witnesses kept: {kept} of {len(witnesses)}.\n")
    terms = Table("term", Column("value", justify="right"), "", box=None, pad_edge=False)
    for term, meaning in answer.get("terms", dict.fromkeys(_TERMS, "")).items():
        terms.add_row(printable(term), f"{answer[term]:.2f}", printable(meaning))
    out.print(terms)
    if witnesses:
        out.print()
        out.print(_witnesses(witnesses))
    elif not consult:
        out.print("\nNo report that the node holds names it. --consult asks for fresh ones.")
    if any(witness["reason"] == "displaced" for witness in witnesses):
        out.print("\nDisplaced: the model listens to others first, such as this node's partners.")


def _witnesses(witnesses: list[dict[str, Any]]) -> Table:
    rows = table("witness", ["says", "direct", "count", "age", "credibility"], "verdict")
    for witness in witnesses:
        verdict = _VERDICTS.get(witness["reason"], printable(witness["reason"]))
        rows.add_row(
            printable(witness["issuer"]),
            f"{witness['satisfaction']:.2f}",
            f"{witness['direct_trust']:.2f}",
            f"{witness['count']:,}",
            duration(witness["age"]),
            f"{witness['credibility']:.2f}",
            verdict + (", partner" if witness["partner"] else ""),
            style="" if witness["kept"] else "dim",
        )
    return rows
