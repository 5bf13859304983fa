"""Loads the classes that users name as `module:Class`: their own models and behaviours."""

import sys
from collections.abc import Collection
from importlib import import_module
from typing import TypeVar

from sectrust_node.common.errors import InputError, unknown

T = TypeVar("T")


def load_class(name: str, base: type[T], kind: str, shipped: Collection[str]) -> type[T]:
    """Import a subclass of `base` from an installed package or the current directory.

    `kind` and the `shipped` names are for the InputError that any failure raises.
    """
    module, colon, attribute = name.partition(":")
    if not colon:
        raise unknown(kind, name, shipped)
    if module in shipped:
        raise InputError(f"{name!r} is not of the form NAME:key=value,key=value")
    if "" not in sys.path:
        sys.path.append("")  # last, so that the current directory shadows nothing
    try:
        found = getattr(import_module(module), attribute)
    except (Exception, SystemExit) as error:  # the user's module may raise anything
        raise InputError(f"cannot load {name}: {type(error).__name__}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{name} is not a subclass of {base.__name__}")
    return found
