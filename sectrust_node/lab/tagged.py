"""A run's arguments and result as JSON that keeps their types.

Unlike unpickling, decoding imports nothing and runs no class's code.
"""

import dataclasses
import sys
from collections import Counter
from typing import Any

from pydantic import BaseModel

_SCALARS = type(None), bool, int, float, str
_SEQUENCES: dict[str, type] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_MAPPINGS: dict[str, type] = {"dict": dict, "Counter": Counter}


def encode(value: Any) -> Any:
    """Return a scalar as it is, and anything else as `[tag, *parts]`. Raises TypeError."""
    kind = type(value)
    if kind in _SCALARS:
        return value
    if kind in _SEQUENCES.values():
        parts = list(map(encode, value))
        return [kind.__name__, *(parts if kind in (list, tuple) else sorted(parts, key=repr))]
    if kind in _MAPPINGS.values():
        return [kind.__name__, *([encode(key), encode(item)] for key, item in value.items())]
    tag = f"{kind.__module__}:{kind.__qualname__}"
    if isinstance(value, BaseModel):  # a scenario: an argument, so never decoded
        return [tag, encode(value.model_dump())]
    return [tag, *(encode(getattr(value, name)) for name in _field_names(kind))]


def decode(data: Any) -> Any:
    """Reverse `encode`. Raises TypeError or ValueError for anything else."""
    if type(data) in _SCALARS:
        return data
    tag, *parts = data
    if tag in _SEQUENCES:
        return _SEQUENCES[tag](map(decode, parts))
    if tag in _MAPPINGS:
        return _MAPPINGS[tag]({decode(key): decode(item) for key, item in parts})
    module, _, name = str(tag).partition(":")
    kind = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    if not isinstance(kind, type) or hasattr(kind, "__del__"):
        raise TypeError(f"{tag} is not a plain class at the top level of a loaded module")
    fields = dict(zip(_field_names(kind), map(decode, parts), strict=True))
    if issubclass(kind, tuple):
        return tuple.__new__(kind, fields.values())
    record: object = object.__new__(kind)
    for field, item in fields.items():
        object.__setattr__(record, field, item)
    return record


def _field_names(kind: type) -> list[str]:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return list(kind._fields)
    raise TypeError(f"a {kind.__name__} is not plain data, a named tuple or a dataclass")
