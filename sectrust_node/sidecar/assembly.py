"""From the options of `sectrust node` to the peer that it runs."""

import os
from collections.abc import Iterable
from random import Random
from typing import Any

from sectrust_node.common.errors import InputError
from sectrust_node.common.options import split_spec
from sectrust_node.peer import workload
from sectrust_node.peer.managed import ManagedNode


def make_trader(
    behaviour: str, cabal: str | None, conceal: Iterable[str], **options: Any
) -> workload.Trader:
    """Return the peer, not yet started. A plain honest one loads nothing of the attack harness."""
    options = _node_options(**options)
    if behaviour == "honest" and cabal is None:
        node = ManagedNode(handler=workload.serve, tag=os.urandom(workload.TAG_BYTES), **options)
        trader = workload.Trader(node, Random())
    else:
        from sectrust_node.swarm.member.standalone import make_host

        trader = make_host(behaviour, cabal, options)
    for subject in conceal:
        trader.node.engine.conceal(subject)
    return trader


def _node_options(
    listen: str | None,
    nat: bool,
    model: str,
    join: Iterable[str],
    allow: Iterable[str],
    trusted: Iterable[str],
    networks: Iterable[str],
    limits: Iterable[str],
    **as_they_are: Any,
) -> dict[str, Any]:
    if nat and (listen or as_they_are["advertise"]):
        raise InputError("--nat means listening nowhere, so drop --listen and --advertise")
    if nat and not join and not _has_run(as_they_are["state"]):
        raise InputError(
            "--nat needs --join or an earlier run's --state, "
            "since nobody can find a peer that does not listen"
        )
    name, params = split_spec(model)
    return as_they_are | {
        "listen": None if nat else listen or "127.0.0.1:0",
        "model": name,
        "params": params,
        "join": _items(join),
        "allow": _items(allow) if allow else None,
        "trusted": _items(trusted),
        "networks": _items(networks) if networks else None,
        "limits": dict(map(_pair, _items(limits))),
    }


def _has_run(state: str | None) -> bool:
    from sectrust_node.peer.storage.folder import folder_path

    return state is not None and (folder_path(state) / "state").exists()


def _items(values: Iterable[str]) -> list[str]:
    """Split each value at its commas. Not for subjects, which may hold one."""
    return [item.strip() for value in values for item in value.split(",") if item.strip()]


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--limits takes NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()
