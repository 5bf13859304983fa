"""`sectrust explain`."""

import json
from typing import Any
from urllib.parse import urlencode

import click
from rich.table import Column, Table

from sectrust_node.cli.common import option
from sectrust_node.cli.remote import client_options, console, table
from sectrust_node.common.errors import printable
from sectrust_node.sidecar.client import Client

_TERMS = {
    "satisfaction": "my own outcomes, averaged",
    "direct": "what my own deals say now",
    "indirect": "what the recommenders say",
    "recent": "direct and indirect together",
    "historical": "the long record",
    "expected": "recent and historical together",
    "misuse": "swings in its conduct, added up",
    "confidence": "how far all this can be relied on",
}
_VERDICTS = {
    "credible": "kept: credible",
    "not-credible": "dropped: not credible",
    "displaced": "dropped: displaced",
}


@click.command()
@click.argument("subject")
@client_options
@option("--consult", is_flag=True, help="Have the node ask for fresh reports first.")
def command(subject: str, consult: bool, client: Client, as_json: bool) -> None:
    """Show why a running node trusts SUBJECT as it does: each term, and each witness."""
    if consult:
        client.call("/v1/choose", {"candidates": [subject]}, expect="ranking")
    query = urlencode({"subject": subject}, errors="surrogateescape")
    answer = client.call(f"/v1/trust?{query}", expect="witnesses")
    if as_json:
        click.echo(json.dumps(answer))
        return
    out, witnesses = console(), answer["witnesses"]
    kept = sum(witness["kept"] for witness in witnesses)
    out.print(f"{printable(subject)}: trust {answer['trust']:.2f}", style="bold")
    out.print(f"My own deals: {answer['deals']:,}. Witnesses kept: {kept} of {len(witnesses)}.\n")
    terms = Table("term", Column("value", justify="right"), "", box=None, pad_edge=False)
    for term, meaning in _TERMS.items():
        terms.add_row(term, f"{answer[term]:.2f}", meaning)
    out.print(terms)
    if witnesses:
        out.print()
        out.print(_witnesses(witnesses))
    elif not consult:
        out.print("\nNo report that the node holds names it. --consult asks for fresh ones.")
    if any(witness["reason"] == "displaced" for witness in witnesses):
        out.print("\nDisplaced: the model listens to others first, such as my partners.")


def _witnesses(witnesses: list[dict[str, Any]]) -> Table:
    rows = table("witness", ["says", "direct", "deals", "age", "credibility"], "verdict")
    for witness in witnesses:
        verdict = _VERDICTS.get(witness["reason"], printable(witness["reason"]))
        rows.add_row(
            printable(witness["issuer"]),
            f"{witness['satisfaction']:.2f}",
            f"{witness['direct_trust']:.2f}",
            f"{witness['count']:,}",
            _age(witness["age"]),
            f"{witness['credibility']:.2f}",
            verdict + (", partner" if witness["partner"] else ""),
            style="" if witness["kept"] else "dim",
        )
    return rows


def _age(age_s: float) -> str:
    for unit, unit_s in (("d", 86_400), ("h", 3600), ("m", 60)):
        if age_s >= 2 * unit_s:
            return f"{age_s // unit_s:g}{unit}"
    return f"{age_s:.0f}s"
