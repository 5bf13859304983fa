"""Behaviours by name."""

from collections.abc import Mapping

from sectrust_node.adversary import adaptive_attacks, liars, protocol_attacks, smear
from sectrust_node.adversary.behaviour import Behaviour, Honest
from sectrust_node.common.errors import InputError
from sectrust_node.common.plugins import load_class

BEHAVIOURS: dict[str, type[Behaviour]] = {
    "honest": Honest,
    "liar": liars.Liar,
    "colluder": liars.Colluder,
    "oscillator": liars.Oscillator,
    "camouflage": liars.Camouflage,
    "front": liars.Front,
    "inflator": liars.Inflator,
    "mirror": liars.Mirror,
    "whitewasher": liars.Whitewasher,
    "sybil": liars.Sybil,
    "promoter": adaptive_attacks.Promoter,
    "hedger": adaptive_attacks.Hedger,
    "sniper": adaptive_attacks.Sniper,
    "smear": smear.Smear,
    "free-rider": protocol_attacks.FreeRider,
    "staller": protocol_attacks.Staller,
    "forger": protocol_attacks.Forger,
}


def make_behaviour(name: str, options: Mapping[str, object] | None = None) -> Behaviour:
    kind = find_behaviour(name)
    try:
        return kind.parse(options)
    except InputError as error:
        raise InputError(f"behaviour {name}: {error}") from None


def find_behaviour(name: str) -> type[Behaviour]:
    """A shipped behaviour, or a user's `module:Class`."""
    return BEHAVIOURS.get(name) or load_class(name, Behaviour, "behaviour", BEHAVIOURS)
