"""A model's state as plain data, and back.

A snapshot is a stream of small parts, so that the saver can pause between them while the engine
continues. Each row is whole; one that changes after its turn is in the next snapshot.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import attrgetter
from typing import Any, get_args, get_origin, get_type_hints

from sectrust_node.common.errors import InputError, SectrustError
from sectrust_node.trust.model import AnyModel, Partner
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.values import MAX_COUNT, Opinion, Report

Part = dict[str, Any]

_ROWS_PER_PART = 256
_MAX_TIME_S = 1e16


class DamageError(SectrustError, ValueError):
    """The parts are not what `Ledger.snapshot` gives."""


def write_tables(model: AnyModel) -> Iterator[Part]:
    yield from _table_parts("partners", model.partners, model.partner_type)
    yield from _table_parts("advisers", model.recommenders, model.recommender_type)
    for issuer in list(model.store.reports):
        if heard := model.store.reports.get(issuer):
            yield {
                "part": "report",
                "issuer": issuer,
                "heard_at": heard.heard_at,
                "opinions": dict(heard.opinions),
                "extra": dict(heard.extra),
            }


def write_end(model: AnyModel, concealed: Iterable[str], now: float) -> Part:
    memory = dataclasses.asdict(model.memory)
    return {"part": "end", "memory": memory, "concealed": list(concealed), "time": now}


def _table_parts(name: str, table: Mapping[str, Any], row_type: type) -> Iterator[Part]:
    names = list(table)
    for start in range(0, len(names), _ROWS_PER_PART):
        present = [key for key in names[start : start + _ROWS_PER_PART] if key in table]
        rows = [table[key] for key in present]
        columns = {
            field.name: list(map(attrgetter(field.name), rows))
            for field in dataclasses.fields(row_type)
        }
        yield {"part": name, "names": present, "columns": columns}


def read_model(
    model: AnyModel, name: str, parts: Iterable[Part], down_s: float
) -> tuple[set[str], float]:
    """Fill the model, unless this raises. Return the concealed subjects and the present time."""
    try:
        return _read(model, name, iter(parts), down_s)
    except (InputError, DamageError):
        raise
    except (AttributeError, KeyError, StopIteration, TypeError, ValueError):
        raise DamageError("a part is missing or has the wrong shape") from None


def _read(
    model: AnyModel, name: str, parts: Iterator[Part], down_s: float
) -> tuple[set[str], float]:
    head = next(parts)
    if head["me"] != model.me:
        raise InputError(f"it belongs to the peer {head['me']!r:.40}, not to {model.me!r}")
    if head["model"] != name:
        raise InputError(f"it was saved by the model {head['model']!r:.40}, not by {name!r}")
    types = {"partners": model.partner_type, "advisers": model.recommender_type}
    readers = {name: _Reader(row_type) for name, row_type in types.items()}
    tables: dict[str, dict[str, Any]] = {name: {} for name in types}
    store = ReportStore()
    while (kind := (part := next(parts))["part"]) != "end":
        if kind == "report":
            opinions = {subject: Opinion(*said) for subject, said in part["opinions"].items()}
            store.put(Report(part["issuer"], opinions, part["extra"]), _time(part["heard_at"]))
        else:
            names = _names(part["names"])
            tables[kind].update(zip(names, readers[kind].rows(part["columns"]), strict=True))
    for partner in tables["partners"].values():
        _check_partner(partner)
    memory = _Reader(model.memory_type).row(part["memory"])
    concealed, now = _names(part["concealed"]), _time(part["time"] + down_s)

    model.partners, model.recommenders = tables["partners"], tables["advisers"]
    model.store, model.memory = store, memory
    return set(concealed), now


class _Reader:
    """Makes rows of one dataclass. A field that a model has gained since takes its default."""

    def __init__(self, row_type: type) -> None:
        self._row_type = row_type
        self._checks = {name: _check_for(hint) for name, hint in get_type_hints(row_type).items()}

    def row(self, fields: Mapping[str, Any]) -> Any:
        for name, value in fields.items():
            self._check(name, [value])
        return self._row_type(**fields)

    def rows(self, columns: Mapping[str, Any]) -> Iterator[Any]:
        for name, values in columns.items():
            self._check(name, values)
        for values in zip(*columns.values(), strict=True):
            yield self._row_type(**dict(zip(columns, values, strict=True)))

    def _check(self, name: str, values: Iterable[object]) -> None:
        if name not in self._checks:
            raise InputError(f"it has the field {name!r:.40}, perhaps from a newer sectrust-node")
        if not all(map(self._checks[name], values)):
            raise DamageError(f"a value of {name} has the wrong type")


def _check_for(hint: Any) -> Callable[[Any], bool]:
    """The plain values of a model's rows: numbers, flags, names, and lists and dicts of them."""
    if hint is float:
        return lambda value: isinstance(value, int | float) and not math.isnan(value)
    if hint in (int, bool, str):
        return lambda value: isinstance(value, hint)
    if get_origin(hint) is list:
        item = _check_for(*get_args(hint))
        return lambda value: isinstance(value, list) and all(map(item, value))
    if get_origin(hint) is dict:
        key, entry = map(_check_for, get_args(hint))
        return lambda value: (
            isinstance(value, dict) and all(map(key, value)) and all(map(entry, value.values()))
        )
    raise NotImplementedError(f"a model's state cannot hold {hint}")


def _check_partner(partner: Partner) -> None:
    """A partner's row goes into reports, so it must be within their ranges."""
    _time(partner.last_deal)
    if not (0 <= partner.satisfaction <= 1 and 1 <= partner.count <= MAX_COUNT):
        raise DamageError("a partner's record is out of range")


def _names(names: object) -> list[str]:
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise DamageError("a name is not text")
    return names


def _time(time: float) -> float:
    if not -_MAX_TIME_S < time < _MAX_TIME_S:
        raise DamageError("a time is out of range")
    return time
