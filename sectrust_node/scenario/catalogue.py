"""Finding a scenario, and changing it from the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sectrust_node.adversary.registry import find_behaviour, make_behaviour
from sectrust_node.common.data import Data
from sectrust_node.common.errors import InputError, unknown
from sectrust_node.common.options import split_spec
from sectrust_node.common.textfile import read_toml
from sectrust_node.scenario.schema import MAX_PEERS, Scenario, Workload, parse_scenario
from sectrust_node.trust.models import find_model

_SHIPPED = Path(__file__).with_name("shipped")
_KEYS = ("behaviour", "model", "malicious", "peers", "seed", *Workload.model_fields)
_TABLES = ("options", "params", "policy")


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_scenario(name: str | None = None) -> Scenario:
    """A file, or else a shipped scenario of that name."""
    path = Path(name) if name else _SHIPPED / "default.toml"
    if name and not path.is_file():
        if name in shipped_scenarios():
            path = _SHIPPED / f"{name}.toml"
        elif not path.suffix and path.name == name and not path.exists():
            raise unknown("scenario", name, shipped_scenarios())
    return parse_scenario({"name": path.stem} | read_toml(path), str(path))


def vary(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """The scenario with some settings changed; a change of None is no change.

    `peers` and `malicious` rescale the groups. `behaviour` and `options.KEY` apply to the
    malicious groups, `model` and `params.KEY` to all, and `policy.KEY` to the honest ones. A group
    that runs the user's own program changes only in size.
    """
    changes = {key: value for key, value in changes.items() if value is not None}
    data = scenario.model_dump()
    honest = [group for group in data["groups"] if not _is_malicious(group)]
    attackers = [group for group in data["groups"] if _is_malicious(group)]
    if not attackers and (changes.get("malicious") or "behaviour" in changes):
        attackers = [{"name": "liar", "size": 0, "behaviour": "liar", "options": {}, "params": {}}]
        data["groups"] += attackers
        changes.setdefault("malicious", 0.4)

    if "behaviour" in changes:
        name, options = split_spec(changes["behaviour"])
        make_behaviour(name, options)
        expected = {x.path[1] for x in scenario.expectations if x.path[0] == "groups"}
        if not _built_in(attackers):
            raise InputError("no behaviour can be set: every attacker runs a command or an image")
        for group in _built_in(attackers):
            if group["name"] == group["behaviour"] and group["name"] not in expected:
                _rename(data, group, name.rpartition(":")[2])
            group.update(behaviour=name, options=dict(options))
    if "model" in changes:
        name, params = split_spec(changes["model"])
        find_model(name).parameters.parse(params)
        for group in _built_in(data["groups"]):
            kept = group["params"] if group.get("model") == name else {}
            group.update(model=name, params=kept | params)
    if "peers" in changes or "malicious" in changes:
        _rescale(honest, attackers, changes.get("peers", scenario.peers), changes.get("malicious"))

    for key, value in changes.items():
        table, _, name = key.partition(".")
        if name and table in _TABLES:
            groups = {"options": attackers, "policy": honest}.get(table, data["groups"])
            for group in _built_in(groups):
                group[table][name] = value
        elif key in Workload.model_fields:
            data["workload"][key] = value
        elif key == "seed":
            data["seed"] = value
        elif key not in _KEYS:
            raise unknown("setting", key, [*_KEYS, *(f"{table}.KEY" for table in _TABLES)])
    return parse_scenario(data, "with these options")


def _is_malicious(group: Data) -> bool:
    return group.get("malicious") or find_behaviour(group["behaviour"]).malicious


def _built_in(groups: list[Data]) -> list[Data]:
    return [group for group in groups if "command" not in group and "image" not in group]


def _rename(data: Data, group: Data, name: str) -> None:
    """A group named after its behaviour follows it, if the new name is free."""
    if all(other["name"] != name for other in data["groups"]):
        for event in data["events"]:
            if event["group"] == group["name"]:
                event["group"] = name
        group["name"] = name


def _rescale(honest: list[Data], attackers: list[Data], peers: Any, share: Any) -> None:
    if type(peers) is not int or not 2 <= peers <= MAX_PEERS:
        raise InputError(f"peers must be a whole number from 2 to {MAX_PEERS:,}, not {peers!r}")
    if share is None:
        share = _size(attackers) / (_size(attackers) + _size(honest))
    if not isinstance(share, int | float) or not 0 <= share < 1:
        raise InputError(f"malicious must be a share from 0 up to, but not, 1; got {share!r}")
    malicious = min(round(peers * share), peers - 1)
    _apportion(attackers, malicious)
    _apportion(honest, peers - malicious)


def _size(groups: list[Data]) -> int:
    return sum(group["size"] for group in groups)


def _apportion(groups: list[Data], total: int) -> None:
    """Share out `total` in proportion to the sizes, rounding the running sum so that it adds up."""
    weights = [group["size"] for group in groups] if _size(groups) else [1] * len(groups)
    given = 0
    for index, group in enumerate(groups):
        group["size"] = round(total * sum(weights[: index + 1]) / sum(weights)) - given
        given += group["size"]
