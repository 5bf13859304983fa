"""A snapshot with one value of the wrong type or range is refused, in every kind of field."""

import copy
import math
from dataclasses import dataclass, field

import pytest

from sectrust_node import TrustEngine
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.models import find_model
from sectrust_node.trust.snapshot import DamageError
from tests.support import Clock


def parts_of(model):
    engine = TrustEngine("me", model, clock=Clock())
    for subject in "a", "b":
        engine.record(subject, 1)
    parts = copy.deepcopy(list(ledger_of(engine).snapshot()))
    return parts, next(part for part in parts if part["part"] == "partners")


def restore(model, parts):
    engine = TrustEngine("me", model, clock=Clock())
    ledger_of(engine).restore(parts, 0)
    return engine


@pytest.mark.parametrize(
    ("model", "column", "values"),
    [
        ("sectrust", "last_deal", [0.0, math.inf]),
        ("sectrust", "last_deal", [0.0, -math.inf]),
        ("sectrust", "misuse", [0.0, 0.0, 0.0]),  # a row too many
        ("crm", "outcomes", [[1.0], [1.0, "1"]]),
        ("crm", "outcomes", [[1.0], b"\x01"]),
    ],
)
def test_a_bad_column_is_refused(model, column, values):
    parts, partners = parts_of(model)
    assert restore(model, parts).explain("b").deals == 1
    partners["columns"][column] = values
    with pytest.raises(DamageError):
        restore(model, parts)


def test_a_name_that_is_not_text_is_refused():
    parts, partners = parts_of("sectrust")
    partners["names"][1] = b"b"
    with pytest.raises(DamageError):
        restore("sectrust", parts)


def test_a_bad_value_in_the_models_memory_is_refused():
    parts, _ = parts_of("hardened")
    parts[-1]["memory"]["noise"] = math.nan
    with pytest.raises(DamageError):
        restore("hardened", parts)


@dataclass
class Notes:
    by_name: dict[str, float] = field(default_factory=dict)


@pytest.mark.parametrize("by_name", [{"a": 1.0, 2: 1.0}, {"a": 1.0, "b": "1"}, ["a"]])
def test_a_bad_key_or_entry_of_a_mapping_is_refused(by_name, monkeypatch):
    monkeypatch.setattr(find_model("sectrust"), "memory_type", Notes)
    parts, _ = parts_of("sectrust")
    parts[-1]["memory"]["by_name"] = {"a": 1.0}
    assert restore("sectrust", parts).explain("b").deals == 1
    parts[-1]["memory"]["by_name"] = by_name
    with pytest.raises(DamageError):
        restore("sectrust", parts)
