"""A search's finds as a table, as data, and as scenario files."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

from sectrust_node.common.data import Data
from sectrust_node.common.options import split_spec
from sectrust_node.lab.search.search import BASELINE, Find, Search
from sectrust_node.lab.stats import Estimate, estimate
from sectrust_node.lab.table import Table, cell_as_data
from sectrust_node.scenario.schema import FORMAT_VERSION, Scenario

_MEASURES = {"success_rate": "success rate", "victim_load": "victims' load"}


def figures(find: Find) -> dict[str, Estimate]:
    """Return the model's figure, and any of the baseline's, with the difference seed by seed."""
    estimates = {"model": estimate(result.model for result in find.results)}
    if pairs := [(mine, alone) for mine, alone in find.results if alone is not None]:
        estimates[BASELINE] = estimate(alone for _, alone in pairs)
        estimates["difference"] = estimate(mine - alone for mine, alone in pairs)
    return estimates


def as_tables(search: Search) -> list[Table]:
    """Return who takes part in each find, and then its figures."""
    space, finds = search.space, search.finds()
    model, _ = split_spec(search.model)
    sizes: Counter[str] = Counter()
    rows = {}
    for number, find in enumerate(finds, 1):
        attack, cells = find.attack, figures(find)
        for group in attack.groups:
            sizes[f"{number}  {group.spec}"] += group.size
        failing = f":failure_rate={attack.failure_rate:g}" if attack.failure_rate else ""
        sizes[f"{number}  honest{failing}"] = attack.honest
        rows[number] = {model: cells.pop("model"), **cells}
    groups = {name: {"peers": size} for name, size in sizes.items()}
    note = (
        f"{space.peers} peers, {space.rounds} rounds, up to {space.malicious:.0%} malicious. "
        f"{len(search.tried)} attacks tried, by {search.sampler.name}. "
    )
    if len(search.tried) < (starts := len(space.starting_points())):
        note += f"That is too few to cover even its {starts} starting points: search for longer. "
    if all(find.fresh for find in finds):
        note += "These figures are from seeds that the search did not use."
    else:
        note += "Not confirmed: these seeds selected the attacks, so expect less harm on others."
    return [
        Table(f"The worst attacks found on {model}", "attack and group", groups),
        Table("Their effect", "attack", rows, _MEASURES[search.goal.measure], note=note),
    ]


def as_data(find: Find) -> Data:
    estimates = {name: cell_as_data(cell) for name, cell in figures(find).items()}
    return {"attack": str(find.attack), "confirmed": find.fresh, "seed": find.seed, **estimates}


def scenario_of(search: Search, find: Find) -> Scenario:
    """Return the find's scenario, with its first seed, and its figures as the description."""
    means = {name: f"{cell.mean:.4f}" for name, cell in figures(find).items()}
    baseline = f", and {means[BASELINE]} under {BASELINE}" if BASELINE in means else ""
    description = (
        f"Found by `sectrust attack`{'' if find.fresh else ', and not confirmed'}. With --seeds "
        f"{len(find.results)}, the mean {search.goal.measure} is {means['model']}{baseline}."
    )
    scenario = search.space.scenario(find.attack, search.model, find.seed)
    return scenario.model_copy(update={"description": description})


def as_toml(scenario: Scenario) -> str:
    """Return the file of a scenario that a `Space` made."""
    about = {"version": FORMAT_VERSION, "description": scenario.description, "seed": scenario.seed}
    tables = [_lines(about), "[workload]\n" + _lines(scenario.workload.model_dump())]
    tables += ["[[groups]]\n" + _lines(group.model_dump()) for group in scenario.groups]
    return "\n".join(tables)


def _lines(table: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_toml(v)}\n" for key, v in table.items() if v not in ({}, ""))


def _toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = ((key if key.isascii() else _toml(key), item) for key, item in value.items())
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in pairs) + " }"
    return json.dumps(value, ensure_ascii=False)  # TOML spells these as JSON does
