"""`sectrust bench`."""

import asyncio
import json

import click

from sectrust_node.cli.common import json_option, option
from sectrust_node.common.errors import unknown
from sectrust_node.lab.bench import memory, network, picking, scaling, sidecar
from sectrust_node.lab.bench.measure import Effort, Measure
from sectrust_node.trust.models import find_model

_BENCHMARKS = {
    "replies": network.replies,
    "transaction": network.transaction,
    "memory": memory.memory,
    "engine": scaling.engine,
    "picking": picking.picking,
    "traffic": scaling.traffic,
    "stallers": network.stallers,
    "sidecar": sidecar.picks,
}


@click.command(epilog=f"NAMES are among: {', '.join(_BENCHMARKS)}. By default, all.")
@click.argument("names", nargs=-1)
@option("--model", default="sectrust", help="The trust model.")
@option("--quick", is_flag=True, help="Smaller and noisier: not figures to quote.")
@json_option
def command(names: tuple[str, ...], model: str, quick: bool, as_json: bool) -> None:
    """Measure the product beside its baselines, in the same run. Only loopback is used."""
    find_model(model)
    for name in names:
        if name not in _BENCHMARKS:
            raise unknown("benchmark", name, _BENCHMARKS)
    measures = []
    for name in names or _BENCHMARKS:
        for measure in asyncio.run(_BENCHMARKS[name](Effort(model, quick))):
            click.echo(_describe(measure), err=as_json)
            measures.append(measure.as_data())
    if as_json:
        click.echo(json.dumps({"model": model, "quick": quick, "measures": measures}))


def _describe(measure: Measure) -> str:
    bound = "at least" if measure.more_is_better else "at most"
    return (
        f"{measure.name}\n  {measure.product:,.1f} against {measure.baseline:,.1f} {measure.unit}: "
        f"{measure.ratio:.2f}x (target {bound} {measure.target:g}x: "
        f"{'met' if measure.met else 'MISSED'})"
    )
