"""`sectrust conformance`."""

import asyncio
from collections import Counter

import click

from sectrust_node.cli.common import json_option, option, versioned_json
from sectrust_node.common.errors import InputError
from sectrust_node.conformance.run import Findings, Result, examine

_SHOWN_BYTES = 2048  # of a body in the JSON; only padding and long lists of records exceed it


@click.command()
@click.argument("url")
@option("--swarm-id", metavar="NAME", help="The name of the peer's swarm, if it has one.")
@json_option
def command(url: str, swarm_id: str | None, as_json: bool) -> int:
    """Show where the peer at URL departs from the protocol.

    It sends about a hundred requests, one at a time, some of them faulty on purpose. The exit
    status is 1 if the peer breaks a MUST, and 2 if it cannot be checked. A SHOULD only warns.
    """
    findings = asyncio.run(examine(url, swarm_id))
    if as_json:
        checks = list(map(_as_fields, findings.results))
        found = {"url": findings.url, "id": findings.peer, "requests": findings.requests}
        click.echo(versioned_json(**found, ok=findings.ok, checks=checks))
    else:
        _show(findings)
    if findings.having("failed", "MUST"):
        return 1
    if undecided := findings.having("undecided", "MUST"):
        raise InputError(f"cannot finish checking {findings.url}: {undecided[0].received}")
    return 0


def _as_fields(result: Result) -> dict[str, object]:
    check = result.check
    fields: dict[str, object] = {
        "name": check.name,
        "level": check.level,
        "section": check.section,
        "verdict": result.verdict,
        "sent": check.sent,
        "expected": check.expected,
        "received": result.received,
    }
    if result.exchange:
        request, response = result.exchange.request, result.exchange.response
        fields["request"] = {"method": request.method, "path": request.path, **_body(request.body)}
        fields["response"] = {"status": response.status, **_body(response.body)}
    return fields


def _body(body: bytes) -> dict[str, object]:
    return {"bytes": len(body), "body": body[:_SHOWN_BYTES].hex()}


def _show(findings: Findings) -> None:
    click.echo(f"{findings.url}: {findings.peer or 'no valid identity'}")
    musts, shoulds = (findings.having("failed", level) for level in ("MUST", "SHOULD"))
    for result in musts + shoulds:
        check = result.check
        level = click.style(f"{check.level:6}", fg="red" if check.level == "MUST" else "yellow")
        click.echo(f"\n{level}  {click.style(check.name, bold=True)}  ({check.section})")
        click.echo(f"        sent      {check.sent}")
        click.echo(f"        expected  {check.expected}")
        click.echo(f"        received  {result.received}")
    click.echo()
    for verdict in "skipped", "undecided":
        causes = Counter(x.received for x in findings.results if x.verdict == verdict)
        for cause, count in causes.items():
            click.echo(f"{count} {verdict}: {cause}")
    passed, total = len(findings.having("passed")), len(findings.results)
    departures = f"{len(musts)} from a MUST and {len(shoulds)} from a SHOULD"
    click.echo(
        f"{passed} of {total} checks passed, in {findings.requests} requests. "
        f"Departures: {departures if musts or shoulds else 'none'}."
    )
