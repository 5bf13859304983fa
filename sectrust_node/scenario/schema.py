"""A swarm's description: who takes part, what they do, and when."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_serializer,
    model_validator,
)

from sectrust_node.adversary.behaviour import Behaviour
from sectrust_node.adversary.registry import find_behaviour, make_behaviour
from sectrust_node.common.errors import InputError, unknown
from sectrust_node.scenario.expectations import Expectation, parse_expectations
from sectrust_node.scenario.network import (
    COMMON_ZONE,
    Capacity,
    Conditions,
    Loss,
    Milliseconds,
    Timeout,
    Zone,
)
from sectrust_node.scenario.timetable import Timetable
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.models import find_model
from sectrust_node.trust.turn import ASK_TIMEOUT_S, TRANSACT_TIMEOUT_S, Rule

FORMAT_VERSION = 1
MAX_PEERS = 100_000

Round = Annotated[int, Field(ge=0, le=10**9)]
Action = Literal["join", "leave", "crash", "partition", "heal"]

# Looser than a registry's grammar, but nothing that a shell, YAML or Compose would interpret.
_IMAGE = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:/@-]{0,511}")
_BUILT_IN_KEYS = "behaviour", "options", "model", "params", "policy", "service_ms", "capacity"


class _Table(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, frozen=True)

    @classmethod
    def known_keys(cls) -> dict[str, str]:
        """Map each key of the file to its attribute."""
        return {field.alias or name: name for name, field in cls.model_fields.items()}

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Dump the table as a file would hold it. TOML has no null, so None is left out."""
        data = dump(self)
        keys = self.known_keys().items()
        return {key: data[name] for key, name in keys if data.get(name) is not None}


class Link(_Table):
    """A group's own network. What it leaves out is as in the scenario's."""

    delay_ms: Milliseconds | None = Field(default=None, description="Delay in each direction.")
    jitter_ms: Milliseconds | None = Field(
        default=None, description="Each delay varies evenly by up to this much."
    )
    loss: Loss | None = Field(default=None, description="Share of requests that get no response.")


class Network(Link):
    """The network between any two peers. Without this table it is perfect."""

    timeout_s: Timeout | None = Field(
        default=None,
        description=f"How long a peer waits for a reply; {TRANSACT_TIMEOUT_S:g} if not given. "
        f"It waits at most {ASK_TIMEOUT_S:g} for a report.",
    )


class Group(_Table):
    """Peers that behave alike."""

    name: str = Field(min_length=1, max_length=64, description="Unique among the groups.")
    size: int = Field(ge=0, le=MAX_PEERS, description="The number of peers.")
    behaviour: str = Field(
        default="honest", description="A [behaviour](behaviours.md), or your own `module:Class`."
    )
    options: dict[str, Any] = Field(default={}, description="The behaviour's options.")
    model: str = Field(
        default="sectrust", description="A [trust model](models.md), or your own `module:Class`."
    )
    params: dict[str, Any] = Field(default={}, description="The model's parameters.")
    policy: dict[str, Any] = Field(
        default={}, description="[How its peers choose](#a-groups-policy) among the candidates."
    )
    network: Link | None = Field(
        default=None,
        description="Its own `delay_ms`, `jitter_ms` and `loss`, in place of those of "
        "`[network]`. Between two peers, the worse of each applies.",
    )
    service_ms: Milliseconds | None = Field(
        default=None, description="The time that a peer takes to serve one transaction."
    )
    capacity: Capacity | None = Field(
        default=None,
        description="Transactions that a peer serves at once; no limit if not given. It needs "
        "`service_ms`. Others queue, and one that would wait over half the time-out is refused.",
    )
    command: list[str] | None = Field(
        default=None,
        description="[Your own peer](../guides/own-peer.md#the-contract), as a program and its "
        "arguments. No shell reads them.",
    )
    image: str | None = Field(
        default=None,
        description="Your own peer, as an [image](../guides/containers.md#your-own-image).",
    )
    declared_malicious: bool | None = Field(
        default=None,
        alias="malicious",
        description="Whether to count the peers of a `command` or an `image` as malicious.",
    )

    @property
    def external(self) -> bool:
        """Whether its peers are the user's own program. They send the observer no samples."""
        return self.command is not None or self.image is not None

    @property
    def malicious(self) -> bool:
        if self.external:
            return bool(self.declared_malicious)
        return find_behaviour(self.behaviour).malicious

    def new_behaviour(self) -> Behaviour:
        return make_behaviour(self.behaviour, self.options)

    @model_validator(mode="after")
    def _check(self) -> Self:
        key = "behaviour"
        try:
            behaviour, key = find_behaviour(self.behaviour), "options"
            _, key = behaviour.parse(self.options), "model"
            model, key = find_model(self.model), "params"
            _, key = model.parameters.parse(self.params), "policy"
            Policy.parse(self.policy)
        except InputError as error:
            raise _KeyedError(key, error) from None
        if self.external:
            self._check_program()
        elif self.declared_malicious is not None:
            problem = "is for a group with a command or an image; here the behaviour decides it"
            raise _KeyedError("malicious", problem)
        if self.capacity and not self.service_ms:
            raise _KeyedError("capacity", "needs a service_ms, or no transaction would ever wait")
        return self

    def _check_program(self) -> None:
        for key in _BUILT_IN_KEYS:
            if getattr(self, key) != Group.model_fields[key].default:
                raise _KeyedError(key, "has no effect on a group with a command or an image")
        if self.command is not None:
            if not (self.command and self.command[0].strip()):
                raise _KeyedError("command", "names no program")
            if any("\0" in word for word in self.command):
                raise _KeyedError("command", "cannot hold a NUL character")
        if self.image is not None and not _IMAGE.fullmatch(self.image):
            raise _KeyedError("image", f"must be a name such as my-peer:1, not {self.image!r:.60}")


class Workload(_Table):
    """What every peer does in a round: it draws candidates, chooses one, and transacts."""

    rounds: Annotated[Round, Field(ge=1)] = Field(
        default=40, description="Transactions that each peer starts."
    )
    deals_per_s: float = Field(
        default=2.0, ge=1e-4, le=1e4, description="Rounds a second, if the machine can keep up."
    )
    candidates: int = Field(
        default=5, ge=1, le=64, description="Providers drawn at random for each choice."
    )
    # Not "auto", as on a Node: a file without the key must keep its meaning.
    ask: Annotated[int, Field(ge=0, le=64)] | Literal["auto", "all"] = Field(
        default=8,
        description="Reports to request before each choice. `auto` gets them "
        "[in the background](../guides/recommendations.md). "
        "`all` asks every peer, in the simulator only.",
    )
    choose: Rule = Field(
        default="trust",
        description="Take the most trusted candidate, as in the thesis, or pick as the "
        "[`Balancer`](../guides/balancing.md) does.",
    )


class Event(_Table):
    """Something that happens to a group. One whose first event is `join` is absent until then."""

    round: Round = Field(description="It happens once this many rounds are over.")
    group: str = Field(description="The group's name.")
    action: Action = Field(
        description="`leave` is SIGTERM and `crash` is SIGKILL. A peer that joins again has its "
        "old key and an empty memory. `partition` cuts the group off from the others until `heal`."
    )


class Scenario(_Table):
    """It needs two peers from the start, and a group of honest built-in peers to measure."""

    version: int = Field(default=FORMAT_VERSION, description="The version of this format.")
    name: str = Field(
        default="scenario",
        max_length=200,
        description="Shown in results. A file without this key is named after the file.",
    )
    description: str = Field(default="", max_length=2000, description="A note for the reader.")
    seed: int = Field(default=1, ge=0, lt=2**63, description="The seed of every random choice.")
    workload: Workload = Field(default=Workload(), description="See [below](#workload).")
    groups: list[Group] = Field(min_length=1, max_length=64, description="See [below](#groups).")
    events: list[Event] = Field(default=[], max_length=1000, description="See [below](#events).")
    network: Network | None = Field(default=None, description="See [below](#network).")
    expect: dict[str, Any] | None = Field(
        default=None,
        description="[Pass marks](../guides/swarms.md#pass-marks): a `min`, a `max` or both, for "
        "any figure of [the summary](summary.md).",
    )

    @property
    def peers(self) -> int:
        return sum(group.size for group in self.groups)

    @property
    def timetable(self) -> Timetable:
        return Timetable((event.round, event.group, event.action) for event in self.events)

    @property
    def starters(self) -> int:
        """The number of peers that are present from the start."""
        timetable = self.timetable
        return sum(group.size for group in self.groups if timetable.starts_present(group.name))

    @property
    def expectations(self) -> list[Expectation]:
        return parse_expectations(self.expect or {}, (group.name for group in self.groups))

    @property
    def zones(self) -> dict[str, int]:
        """The network zone of each group that is not in the common one."""
        if not self._has_conditions:
            return {}
        cut = {event.group for event in self.events if event.action == "partition"}
        apart = [x.name for x in self.groups if x.network or x.external or x.name in cut]
        return {name: zone for zone, name in enumerate(apart, COMMON_ZONE + 1)}

    def conditions(self, group: Group) -> dict[str, Any] | None:
        """Return a group's `Conditions` as plain data, or None if the scenario sets none."""
        if not self._has_conditions:
            return None
        common = (self.network or Network()).model_dump()
        serving = group.model_dump(include={"service_ms", "capacity"})
        if "timeout_s" in common:
            serving["timeout_s"] = common.pop("timeout_s")
        zones, timetable = self.zones, self.timetable
        apart = [
            Zone(
                **common | (other.network or Link()).model_dump(),
                partitions=timetable.partitions(other.name),
                external=other.external,
            )
            for other in self.groups
            if other.name in zones
        ]
        zone = zones.get(group.name, COMMON_ZONE)
        conditions = Conditions(zones=[Zone(**common), *apart], zone=zone, **serving)
        return conditions.model_dump(mode="json", exclude_defaults=True) | {"zone": zone}

    @property
    def _has_conditions(self) -> bool:
        return (
            self.network is not None
            or any(group.network or group.service_ms for group in self.groups)
            or any(event.action == "partition" for event in self.events)
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [group.name for group in self.groups]
        for index, group in enumerate(self.groups):
            if group.name in names[:index]:
                raise _KeyedError(f"groups[{index + 1}].name", f"{group.name!r} is used twice")
            for victim in group.new_behaviour().targets():
                if victim not in names:
                    key = f"groups[{index + 1}].options.victims"
                    raise _KeyedError(key, unknown("group", victim, names))
        for index, event in enumerate(self.events):
            if event.group not in names:
                key = f"events[{index + 1}].group"
                raise _KeyedError(key, unknown("group", event.group, names))
            if event.action == "heal" and not any(
                (other.group, other.action) == (event.group, "partition") for other in self.events
            ):
                problem = f"{event.group!r} is never partitioned, so there is nothing to heal"
                raise _KeyedError(f"events[{index + 1}].group", problem)
        try:
            parse_expectations(self.expect or {}, names)
        except InputError as error:
            raise _KeyedError("expect", error) from None
        if not 2 <= self.peers <= MAX_PEERS:
            raise _KeyedError("groups", f"a swarm has 2 to {MAX_PEERS:,} peers, not {self.peers:,}")
        if not any(group.size and not group.malicious for group in self.groups):
            raise _KeyedError("groups", "there is no honest peer, so nothing to measure")
        if all(group.malicious or group.external for group in self.groups if group.size):
            problem = "only built-in peers are measured, so add a group of honest ones"
            raise _KeyedError("groups", problem)
        if self.starters < 2:
            raise _KeyedError("events", "at least two peers must be there from the start")
        return self


def parse_scenario(data: Mapping[str, Any], source: str) -> Scenario:
    """Check plain data. A mistake names `source` and its key; tables in a list count from 1."""
    version = data.get("version", FORMAT_VERSION)
    if version != FORMAT_VERSION or isinstance(version, bool):
        raise InputError(
            f"{source}: version: this release reads version {FORMAT_VERSION}, not {version!r}"
        )
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        # A misspelt key also makes its right spelling "missing"; the misspelling is the cause.
        first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_describe(first)}") from None


class _KeyedError(InputError):
    def __init__(self, key: str, problem: object) -> None:
        super().__init__(problem)
        self.key = key


_TABLES: dict[str, type[_Table]] = {
    "groups": Group,
    "workload": Workload,
    "events": Event,
    "network": Network,
}


def _describe(error: Mapping[str, Any]) -> str:
    location, context = list(error["loc"]), error.get("ctx", {})
    problem: object = f"{error['msg'].lower()}, not {error['input']!r:.60}"
    if isinstance(cause := context.get("error"), _KeyedError):
        location, problem = [*location, cause.key], cause
    elif error["type"] == "extra_forbidden":
        table = _TABLES[location[0]] if len(location) > 1 else Scenario
        if table is Group and "network" in location[:-1]:
            table = Link
        problem = unknown("key", location[-1], table.known_keys())
    elif error["type"] == "missing":
        problem = "is missing"
    elif location[:2] == ["workload", "ask"]:
        location, problem = (
            location[:2],
            f"must be 0 to 64, 'auto' or 'all', not {error['input']!r:.60}",
        )
    elif error["type"] in ("model_type", "dict_type"):
        problem = f"must be a table, not {error['input']!r:.60}"
    elif location[-1] == "command":
        problem = 'must be a list of words, such as ["node", "peer.js"], as no shell reads it'
    elif location == ["workload", "choose"]:
        problem = unknown("rule", error["input"], get_args(Rule))
    elif location[-1] == "action":
        problem = unknown("action", error["input"], get_args(Action))
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{key.lstrip('.')}: {problem}"
