"""Named settings that document and check their own range."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar, cast, dataclass_transform

from sectrust_node.common.errors import InputError, unknown

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Rule:
    """What a setting means and which values it takes."""

    meaning: str
    kind: type
    low: float
    high: float
    exclusive: bool
    choices: tuple[str, ...]

    def describe(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.kind not in (int, float):
            return {bool: "true or false", str: "text", tuple: "a list of names"}[self.kind]
        number = "a whole number" if self.kind is int else "a number"
        if self.exclusive:
            return f"{number} above {self.low:g} and below {self.high:g}"
        return f"{number} from {self.low:g} to {self.high:g}"

    def allows(self, value: Any) -> bool:
        if self.kind is tuple:
            return isinstance(value, tuple) and all(isinstance(item, str) for item in value)
        if self.kind not in (int, float):
            return isinstance(value, self.kind) and (not self.choices or value in self.choices)
        if isinstance(value, bool) or not isinstance(value, (int, self.kind)):
            return False
        number = cast(float, value)
        return self.low < number < self.high if self.exclusive else self.low <= number <= self.high

    def convert(self, value: object) -> object:
        """Read the value as a command line or a TOML file spells it; `allows` judges the rest."""
        if isinstance(value, list):
            return tuple(value)
        if not isinstance(value, str):
            return value
        if self.kind is tuple:
            return tuple(filter(None, value.split("+")))
        if self.kind is bool:
            return {"true": True, "false": False}.get(value.lower(), value)
        try:
            return self.kind(value)
        except ValueError:
            return value


def setting(
    default: T,
    meaning: str,
    low: float = 0,
    high: float = 1,
    *,
    exclusive: bool = False,
    choices: tuple[str, ...] = (),
    kind: type | None = None,
) -> T:
    """Declare an option, as the default of an annotated class attribute.

    Making an instance with a value outside these rules raises ValueError.

    Args:
        default: Its value when none is given.
        meaning: A few words for people.
        low: The least that a number may be.
        high: The most, which must be finite.
        exclusive: Whether `low` and `high` themselves are refused.
        choices: The only texts allowed, if any are given.
        kind: Its type, needed only if the default is None.
    """
    assert math.isfinite(high), "every number needs a bound"
    rule = Rule(meaning, kind or type(default), low, high, exclusive, choices)
    return dataclasses.field(default=default, metadata={"rule": rule})


class Options:
    """Base of dataclasses with fields made by `setting`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        for name, rule in self.rules().items():
            value, default = getattr(self, name), self.__dataclass_fields__[name].default
            if not (rule.allows(value) or (value is None and default is None)):
                raise InputError(f"{name} must be {rule.describe()}, not {value!r}")

    @classmethod
    def rules(cls) -> dict[str, Rule]:
        fields = dataclasses.fields(cls)
        return {field.name: field.metadata["rule"] for field in fields if "rule" in field.metadata}

    @classmethod
    def parse(cls, values: Mapping[str, object] | None) -> Self:
        if not isinstance(values, Mapping | None):
            raise InputError(f"options must map names to values, not {values!r}")
        rules, converted = cls.rules(), {}
        for name, value in (values or {}).items():
            if name not in rules:
                raise unknown("option", name, rules)
            converted[name] = rules[name].convert(value)
        return cls(**converted)

    @classmethod
    def extended(cls, other: "type[Options]", defaults: Mapping[str, object]) -> type[Self]:
        """Return a frozen subclass with the settings of `other`, some under new defaults."""
        fields = []
        for name, rule in other.rules().items():
            default = defaults.get(name, other.__dataclass_fields__[name].default)
            field = dataclasses.field(default=default, metadata={"rule": rule})
            fields.append((name, rule.kind, field))
        return dataclasses.make_dataclass(cls.__name__, fields, bases=(cls,), frozen=True)


@dataclass_transform(kw_only_default=True, eq_default=False)
class AutoOptions(Options):
    """Makes every subclass a dataclass, so that users' classes need no decorator."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, kw_only=True, eq=False)


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """Split `NAME[:key=value,…]`. The name may itself be `module:Class`."""
    if "=" not in spec:
        return spec.strip(), {}
    colon = spec.rfind(":", 0, spec.index("="))
    pairs = [pair.partition("=") for pair in spec[colon + 1 :].split(",") if pair.strip()]
    if colon < 0 or not all(equals for _, equals, _ in pairs):
        raise InputError(f"{spec!r} is not of the form NAME:key=value,key=value")
    return spec[:colon].strip(), {key.strip(): value.strip() for key, _, value in pairs}
