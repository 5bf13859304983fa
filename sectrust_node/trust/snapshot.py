"""An engine's state as plain data, and back.

A snapshot is a stream of small parts, so that the saver can pause between them while the engine
continues. Each row is whole; one that changes after its turn is in the next snapshot.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import attrgetter
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

from sectrust_node.common.errors import InputError, SectrustError
from sectrust_node.trust.model import AnyModel, Model, Partner
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.values import MAX_COUNT, Opinion, Report, check_context

Part = dict[str, Any]

_ROWS_PER_PART = 256
_MAX_TIME_S = 1e16


class DamageError(SectrustError, ValueError):
    """The parts are not what `Ledger.snapshot` gives."""


@dataclasses.dataclass
class Tables:
    """All that a model holds in one context."""

    partners: dict[str, Any]
    recommenders: dict[str, Any]
    store: ReportStore
    withheld: ReportStore
    memory: Any

    @classmethod
    def of(cls, model: AnyModel) -> "Tables":
        return cls(model.partners, model.recommenders, model.store, model.withheld, model.memory)

    def fill(self, model: AnyModel) -> None:
        model.edits += len(model.partners) + len(self.partners)
        for name, table in vars(self).items():
            setattr(model, name, table)


class State(NamedTuple):
    model: str  # the name of the one that made the tables
    tables: Mapping[str | None, Tables]  # by context
    concealed: Iterable[str]
    bans: Mapping[str, float]  # when each ends
    time: float  # the present, on the timeline of the rest


def write_context(context: str | None, model: AnyModel) -> Iterator[Part]:
    """The default context comes first, has no heading, and keeps its memory in the last part."""
    if context is not None:
        yield {"part": "context", "name": context, "memory": dataclasses.asdict(model.memory)}
    yield from _table_parts("partners", model.partners, model.partner_type)
    yield from _table_parts("advisers", model.recommenders, model.recommender_type)
    for issuer in model.issuers():
        for kind, store in ("report", model.store), ("withheld", model.withheld):
            if heard := store.reports.get(issuer):
                yield {
                    "part": kind,
                    "issuer": issuer,
                    "heard_at": heard.heard_at,
                    "opinions": dict(heard.opinions),
                    "extra": dict(heard.extra),
                }
                break


def write_end(
    default: AnyModel, concealed: Iterable[str], bans: Mapping[str, float], now: float
) -> Part:
    return {
        "part": "end",
        "memory": dataclasses.asdict(default.memory),
        "concealed": list(concealed),
        "bans": dict(bans),
        "time": now,
    }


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


def read_state(model: AnyModel, name: str, parts: Iterable[Part], down_s: float) -> State:
    """Return the state in a snapshot that is `down_s` seconds old, for models like this one.

    Of another model's rows, only the fields that all models have are read.
    """
    try:
        return _read(model, name, iter(parts), down_s)
    except (InputError, DamageError):
        raise
    except (AttributeError, KeyError, StopIteration, TypeError, ValueError):
        raise DamageError("a part is missing or has the wrong shape") from None


def _read(model: AnyModel, name: str, parts: Iterator[Part], down_s: float) -> State:
    head = next(parts)
    if head["me"] != model.me:
        raise InputError(f"it belongs to the peer {head['me']!r:.40}, not to {model.me!r}")
    (saved_by,) = _names([head["model"]])
    foreign = saved_by != name
    types = Model if foreign else type(model)
    readers = {
        "partners": _Reader(types.partner_type, foreign),
        "advisers": _Reader(types.recommender_type, foreign),
    }
    memory = _Reader(types.memory_type, foreign)
    tables = Tables({}, {}, ReportStore(), ReportStore(), None)
    contexts: dict[str | None, Tables] = {None: tables}
    while (kind := (part := next(parts))["part"]) != "end":
        if kind == "context":
            tables = Tables({}, {}, ReportStore(), ReportStore(), memory.row(part["memory"]))
            if contexts.setdefault(_context(part["name"]), tables) is not tables:
                raise DamageError("a context appears twice")
        elif kind in ("report", "withheld"):
            opinions = {subject: Opinion(*said) for subject, said in part["opinions"].items()}
            store = tables.store if kind == "report" else tables.withheld
            store.put(Report(part["issuer"], opinions, part["extra"]), _time(part["heard_at"]))
        else:
            table = tables.partners if kind == "partners" else tables.recommenders
            rows = readers[kind].rows(part["columns"])
            table.update(zip(_names(part["names"]), rows, strict=True))
    for tables in contexts.values():
        for partner in tables.partners.values():
            _check_partner(partner)
    contexts[None].memory = memory.row(part["memory"])
    bans = part.get("bans", {})  # version 1 had none
    if not _check_for(dict[str, float])(bans):
        raise DamageError("a ban has the wrong type")
    return State(saved_by, contexts, _names(part["concealed"]), bans, _time(part["time"] + down_s))


class _Reader:
    """Makes rows of one dataclass. A field that a model has gained since takes its default."""

    def __init__(self, row_type: type, skip_unknown: bool) -> None:
        self._row_type, self._skip_unknown = row_type, skip_unknown
        self._checks = {name: _check_for(hint) for name, hint in get_type_hints(row_type).items()}

    def row(self, fields: Mapping[str, Any]) -> Any:
        fields = self._wanted(fields)
        for name, value in fields.items():
            self._check(name, [value])
        return self._row_type(**fields)

    def rows(self, columns: Mapping[str, Any]) -> Iterator[Any]:
        columns = self._wanted(columns)
        for name, values in columns.items():
            self._check(name, values)
        for values in zip(*columns.values(), strict=True):
            yield self._row_type(**dict(zip(columns, values, strict=True)))

    def _wanted(self, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        if self._skip_unknown:
            return {name: value for name, value in fields.items() if name in self._checks}
        return fields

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


def _context(name: str) -> str:
    try:
        check_context(name)
    except InputError:
        raise DamageError("a context has a bad name") from None
    return name


def _names(names: object) -> list[str]:
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise DamageError("a name is not text")
    return names


def _time(time: float) -> float:
    if not -_MAX_TIME_S < time < _MAX_TIME_S:
        raise DamageError("a time is out of range")
    return time
