"""Imported once, by the process that a local swarm's members are forked from.

What is built here is shared by all members. A lone peer builds it only when first needed.
"""

import gc

from sectrust_node.trust.models import find_model
from sectrust_node.wire.fields import Message


def _build_validators(kind: type[Message]) -> None:
    for subclass in kind.__subclasses__():
        subclass.model_rebuild()
        _build_validators(subclass)


_build_validators(Message)
for name in "sectrust", "hardened":
    find_model(name)
gc.collect()
gc.freeze()  # the collector would touch, and so copy, every shared page
