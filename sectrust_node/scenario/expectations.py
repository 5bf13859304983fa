"""A scenario's pass marks: bounds on the figures of its summary."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from sectrust_node.common.data import Data
from sectrust_node.common.errors import InputError, unknown
from sectrust_node.wire.refusal import CLASSES

_WHOLE_RUN = (
    *("peers", "down", "rounds", "transactions", "honest_blamed"),
    *("success_rate", "random_rate", "oracle_rate", "requests_per_decision"),
    *("latency_median_s", "latency_p95_s", "good_answer_median_s", "good_answer_p95_s"),
    *("ranking_accuracy", "victim_load"),
)
_STANDING = (
    *("peers", "trust", "served", "busiest_served"),
    *("recommenders_kept", "recommenders_dropped"),
)

Path = tuple[str, ...]


class Expectation(NamedTuple):
    path: Path  # the keys that lead to the figure in a summary
    min: float | None
    max: float | None

    def check(self, summary: Data) -> Data:
        """Return the figure, its bounds, its value and whether they are met. Null meets none."""
        value: Any = summary
        for key in self.path:
            value = None if value is None else value.get(key)
        if value is None and self.path[0] == "refusals":  # a summary lists only those that occur
            value = 0
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        met = value is not None and low <= value <= high
        figure = ".".join(self.path)
        return {"figure": figure, "min": self.min, "max": self.max, "value": value, "met": met}


def figures(groups: Iterable[str]) -> list[Path]:
    """Return every figure that a summary of these groups can have."""
    return [
        *((name,) for name in _WHOLE_RUN),
        *((kind, name) for kind in ("honest", "malicious") for name in _STANDING),
        *(("groups", group, name) for group in groups for name in (*_STANDING, "blamed")),
        *(("refusals", name) for name in CLASSES),
    ]


def parse_expectations(table: Mapping[str, Any], groups: Iterable[str]) -> list[Expectation]:
    """Read `[expect]`, whose dotted keys may be quoted or not. Raises InputError."""
    known = {".".join(path): path for path in figures(groups)}
    expectations = []
    for name, bounds in _entries(table, "", known):
        if name not in known:
            # A bare word is most likely one of the whole run's, and all the rest would bury those.
            near = [x for x in known if x.startswith(f"{name.rpartition('.')[0]}.")]
            raise unknown("figure", name, (near or known) if "." in name else _WHOLE_RUN)
        expectations.append(Expectation(known[name], *_bounds(name, bounds)))
    return expectations


def _entries(
    table: Mapping[str, Any], prefix: str, known: Mapping[str, Path]
) -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        name = prefix + key
        nested = isinstance(value, dict) and any(isinstance(x, dict) for x in value.values())
        leads_on = isinstance(value, dict) and any(x.startswith(f"{name}.") for x in known)
        if value and name not in known and (nested or leads_on):
            yield from _entries(value, f"{name}.", known)
        else:
            yield name, value


def _bounds(name: str, bounds: object) -> tuple[float | None, float | None]:
    if not (isinstance(bounds, dict) and bounds):
        raise InputError(f"{name}: give min, max or both, as in {{ min = 0.9 }}")
    for key, bound in bounds.items():
        if key not in ("min", "max"):
            raise InputError(f"{name}: {unknown('key', key, ('min', 'max'))}")
        if type(bound) not in (int, float) or not abs(bound) < math.inf:
            raise InputError(f"{name}.{key}: must be a number, not {bound!r:.60}")
    if bounds.get("min", -math.inf) > bounds.get("max", math.inf):
        raise InputError(f"{name}: min is above max, so no run could pass")
    return bounds.get("min"), bounds.get("max")
