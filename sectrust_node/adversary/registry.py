"""Behaviours by name."""

import sys
from collections.abc import Mapping
from importlib import import_module

from sectrust_node.adversary import adaptive_attacks, liars, protocol_attacks
from sectrust_node.adversary.behaviour import Behaviour, Honest
from sectrust_node.common.errors import InputError, unknown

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
    if name in BEHAVIOURS:
        return BEHAVIOURS[name]
    module, colon, attribute = name.partition(":")
    if not colon:
        raise unknown("behaviour", name, BEHAVIOURS)
    if module in BEHAVIOURS:
        raise InputError(f"{name!r} is not of the form NAME:key=value,key=value")
    if "" not in sys.path:
        sys.path.append("")  # last, so that the current directory shadows nothing
    try:
        found = getattr(import_module(module), attribute)
    except Exception as error:  # the user's module may raise anything
        raise InputError(f"cannot load {name}: {type(error).__name__}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, Behaviour)):
        raise InputError(f"{name} is not a subclass of sectrust_node.adversary.Behaviour")
    return found
