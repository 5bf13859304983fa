"""A behaviour outside a swarm, as `sectrust node --behaviour` runs it."""

from typing import Any

from sectrust_node.adversary.behaviour import overrides
from sectrust_node.adversary.registry import make_behaviour
from sectrust_node.common.errors import InputError
from sectrust_node.common.options import split_spec
from sectrust_node.peer.storage.keys import saved_identity
from sectrust_node.swarm.member.host import Host


def make_host(spec: str, cabal: str | None, options: dict[str, Any]) -> Host:
    behaviour = make_behaviour(*split_spec(spec))
    if cabal is not None and not behaviour.malicious:
        raise InputError("--cabal is for attackers, but the behaviour is not malicious")
    if options["state"] is not None:
        if behaviour.identity_count() > 1 or overrides(behaviour, "wants_new_key"):
            raise InputError("--state keeps one key, but this behaviour uses several")
        options["identity"] = saved_identity(options["state"], work_bits=options["work_bits"])
    # An attacker without a cabal still has to know its own other keys.
    return Host(behaviour, options, cabal or behaviour.rng.randbytes(16).hex())
