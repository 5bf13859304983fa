"""The attacks that a search may try, derived from the options that behaviours declare."""

import math
from bisect import bisect
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

from sectrust_node.adversary.behaviour import Behaviour
from sectrust_node.adversary.liars import Liar
from sectrust_node.adversary.registry import BEHAVIOURS, find_behaviour, make_behaviour
from sectrust_node.adversary.smear import HONEST_PER_VICTIM
from sectrust_node.common.data import Data
from sectrust_node.common.errors import InputError
from sectrust_node.common.options import Rule, split_spec
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.schema import Scenario, parse_scenario

ATTACKERS = tuple(name for name, kind in BEHAVIOURS.items() if kind.malicious)
VICTIMS = "victims"  # the name of the honest group that an attacker may single out
MORE_GROUPS = 0.5, 0.85  # so half of random attacks have one group, and 15% have three
MAX_FAILURE_RATE = 0.2  # of honest peers

# The chance that a random attack leaves a setting alone. Most changes weaken an attack, so one
# that changed them all would be harmless. A count's default ignores the run's length.
KEEP, KEEP_COUNT = 0.65, 0.2
HIGH_LOW = 0.8, 0.3  # these give three quarters and an eighth of a count's range
AT_EACH_END = 0.2  # the chance of each end of a range, where attacks change in kind: `service=0`


class Dice(Protocol):
    """The source of an attack's named choices. A number of 0 leaves a setting alone."""

    def number(self, name: str) -> float:
        """Return a number from 0 to 1."""

    def choice(self, name: str, values: Sequence[str]) -> str: ...


class Attackers(NamedTuple):
    """One malicious group."""

    size: int
    behaviour: str
    options: tuple[tuple[str, object], ...]

    @property
    def spec(self) -> str:
        """Its behaviour and options, as `--behaviour` takes them."""
        options = ",".join(f"{key}={_spelt(value)}" for key, value in self.options)
        return f"{self.behaviour}{':' * bool(options)}{options}"


class Attack(NamedTuple):
    groups: tuple[Attackers, ...]
    honest: int
    failure_rate: float

    @property
    def family(self) -> frozenset[str]:
        return frozenset(group.behaviour for group in self.groups)

    def __str__(self) -> str:
        failing = f"; honest peers fail {self.failure_rate:.0%}" if self.failure_rate else ""
        groups = " + ".join(f"{group.size} {group.spec}" for group in self.groups)
        return (groups or "no attackers") + failing


@dataclass(frozen=True)
class Space:
    """Up to `malicious` of the `peers` identities attack. Raises InputError for a bad setting.

    An option given in one of the `behaviours`, as in `liar:rate=1`, is not searched.
    """

    peers: int = 60
    rounds: int = 60
    malicious: float = 0.7
    behaviours: tuple[str, ...] = ATTACKERS
    ask: int | str = 8
    choose: str = "trust"
    needs_victims: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.malicious < 1:
            raise InputError(f"malicious must be a share between 0 and 1, not {self.malicious!r}")
        if not 1 <= self._budget <= self.peers - 2:
            raise InputError(
                f"{self.malicious:g} of {self.peers} peers must leave room for one attacker "
                "and two honest peers"
            )
        for spec in self.behaviours:
            name, given = split_spec(spec)
            behaviour = make_behaviour(name, given)
            if not behaviour.malicious:
                raise InputError(f"the behaviour {name!r} is not malicious")
            if "identities" in given and (count := behaviour.identity_count()) > self._budget:
                raise InputError(
                    f"{name} has {count} identities, and only {self._budget} may attack"
                )
            group = Attackers(1, name, tuple(given.items()))
            self.scenario(Attack((group,), self.peers - 1, 0.0), "alone", seed=0)

    @property
    def _budget(self) -> int:
        return math.floor(round(self.malicious * self.peers, 9))

    def with_victims(self) -> Self:
        """Return the space of the behaviours that can single out victims."""
        able = [x for x in self.behaviours if "victims" in find_behaviour(split_spec(x)[0]).rules()]
        if not able:
            raise InputError("none of these behaviours takes `victims`, so no harm can be measured")
        return replace(self, behaviours=tuple(able), needs_victims=True)

    def starting_points(self) -> list[Data]:
        """Return the choices that give each behaviour alone, with the whole budget.

        First all have their defaults. Then each count in turn is set high, and then low.
        """
        plain, counts = [], []
        for spec in self.behaviours:
            rules = find_behaviour(split_spec(spec)[0]).rules()
            names = "unused budget", "groups", "failure rate", *(f"1 {key}" for key in rules)
            plain.append(point := {**dict.fromkeys(names, 0.0), "behaviour 1": spec})
            counts += [(point, f"1 {key}") for key, rule in rules.items() if rule.kind is int]
        return plain + [point | {name: number} for number in HIGH_LOW for point, name in counts]

    def draw(self, dice: Dice) -> Attack:
        unused = _unless_kept(dice.number("unused budget"), KEEP) or 0.0
        left = max(1, round(self._budget * (1 - unused)))
        count = 1 + bisect(MORE_GROUPS, dice.number("groups"))
        groups, identities = [], 0
        for slot in range(1, count + 1):
            allotted = left if slot == count else round(left * dice.number(f"size {slot}"))
            name, options = self._draw_behaviour(dice, slot)
            each = find_behaviour(name).parse(options).identity_count()
            if size := allotted // each:
                groups.append(Attackers(size, name, tuple(options.items())))
            identities, left = identities + size * each, left - size * each
        failing = _unless_kept(dice.number("failure rate"), KEEP) or 0.0
        return Attack(tuple(groups), self.peers - identities, round(failing * MAX_FAILURE_RATE, 2))

    def scenario(self, attack: Attack, model: str, seed: int) -> Scenario:
        """Return the scenario. Attackers run the same model, and pick at random unless told."""
        singled_out = any(dict(group.options).get("victims") for group in attack.groups)
        victims = math.ceil(attack.honest / HONEST_PER_VICTIM) if singled_out else 0
        failing = {"failure_rate": attack.failure_rate} if attack.failure_rate else {}
        sizes = {"honest": attack.honest - victims, VICTIMS: victims}
        groups: list[Data] = [
            {"name": name, "size": size, "options": failing} for name, size in sizes.items() if size
        ]
        for number, (size, behaviour, options) in enumerate(attack.groups, 1):
            name = f"{behaviour.rpartition(':')[2]:.60}-{number}"
            given = {"picks": "random", **dict(options)}
            groups.append({"name": name, "size": size, "behaviour": behaviour, "options": given})
        workload = {"rounds": self.rounds, "ask": self.ask, "choose": self.choose}
        data = {"seed": seed, "workload": workload, "groups": groups}
        return vary(parse_scenario(data, "with these options"), {"model": model})

    def _draw_behaviour(self, dice: Dice, slot: int) -> tuple[str, Data]:
        name, given = split_spec(dice.choice(f"behaviour {slot}", self.behaviours))
        kind = find_behaviour(name)
        plain = kind.parse({"picks": "random", **given})
        options: Data = {key: getattr(plain, key) for key in given}
        for key, default in _open_options(plain, given).items():
            # Behaviours share a choice's name, so what is learnt of one carries to its relatives.
            rule, number = kind.rules()[key], dice.number(f"{slot} {key}")
            if key == "victims":
                value: object = (VICTIMS,) if self.needs_victims or number > KEEP else default
            else:
                value = self._value(rule, default, number)
            if value != default and rule.allows(value):
                options[key] = value
        return name, options

    def _value(self, rule: Rule, default: object, number: float) -> object:
        position = _unless_kept(number, KEEP_COUNT if rule.kind is int else KEEP)
        if position is None:
            return default
        if rule.kind is bool:
            return not default
        if rule.choices:
            return rule.choices[min(int(position * len(rule.choices)), len(rule.choices) - 1)]
        if rule.kind is int:  # most count rounds, or what happens about once a round
            return round(rule.low + position * min(rule.high - rule.low, self.rounds))
        position = min(1.0, max(0.0, (position - AT_EACH_END) / (1 - 2 * AT_EACH_END)))
        span = rule.high - rule.low  # a wide one is searched on a logarithmic scale
        offset = span * position if span <= 1 else math.expm1(position * math.log1p(span))
        return float(f"{rule.low + offset:.2g}")


def _open_options(plain: Behaviour, given: Collection[str]) -> Data:
    """Return the options to search, with their defaults. Free text cannot be searched."""
    defaults = {
        key: getattr(plain, key)
        for key, rule in plain.rules().items()
        if key == "victims" or rule.choices or rule.kind in (bool, int, float)
    }
    if isinstance(plain, Liar):  # whose rate only stands in for two other options
        rate = defaults.pop("rate")
        for key in "service", "feedback":
            if "rate" in given:
                del defaults[key]
            elif defaults[key] is None:
                defaults[key] = rate
    return {key: default for key, default in defaults.items() if key not in given}


def _unless_kept(number: float, keep: float) -> float | None:
    """Return None for a number up to `keep`, and spread the rest from 0 to 1."""
    return (number - keep) / (1 - keep) if number > keep else None


def _spelt(value: object) -> str:
    """Return an option's value as a command line takes it."""
    if isinstance(value, tuple):
        return "+".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)
