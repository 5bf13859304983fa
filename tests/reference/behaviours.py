"""The shipped behaviours, from their docstrings and settings."""

from sectrust_node.adversary import Behaviour, Liar
from sectrust_node.adversary.registry import BEHAVIOURS
from tests.reference.markdown import docstring, options


def page():
    yield "# Behaviours"
    yield (
        "What a peer of a swarm can be told to do.\n"
        "[Running adversaries](../guides/adversaries.md) shows how to use them.\n"
        "Every behaviour takes this option:"
    )
    yield options(Behaviour)
    for name, kind in BEHAVIOURS.items():
        base = Liar if issubclass(kind, Liar) and kind is not Liar else Behaviour
        yield f"## {name}"
        yield docstring(kind)
        if base is Liar:
            yield "It takes the options of [`liar`](#liar)."
        yield options(kind, kind.rules().keys() - base.rules().keys())
