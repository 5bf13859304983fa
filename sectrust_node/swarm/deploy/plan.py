"""A scenario as services and their settings, whatever then runs them."""

import json
import math
import re
import secrets
from collections import Counter
from dataclasses import dataclass, field
from itertools import count

from sectrust_node.common.errors import InputError
from sectrust_node.scenario.schema import Group, Scenario
from sectrust_node.scenario.timetable import Spell, format_events
from sectrust_node.swarm.needs import FORKED_MIB, IDENTITY_MIB, check_live

PEER_PORT = 7700
OBSERVER_PORT = 8700
USER_ID = 65532  # as in the Dockerfile
OBSERVER_LIMIT_MIB = 512
VERDICT_NOTE = "The last command to run it fails if the run misses a mark of [expect]."
OWN_PEER_LIMIT_MIB = 512  # its needs are unknown; this fits a JVM

_RESERVED = ("network", "observer", "peers", "localhost")
_SLUG_LENGTH = 24  # two of them and a suffix must fit a DNS label
_PROCESS_MIB = 40  # a lone peer, or the parent of several
_MOST_KNOWN, _KNOWN_PER_MIB = 2048, 4  # an address book's size; peers known for each MiB of limit
_MAX_VARIABLE_BYTES = 100_000  # Linux starts no program that has one over 128 KiB
_HEADROOM = 3  # a memory limit, as a multiple of the expected use


@dataclass(frozen=True)
class GroupPlan:
    """Identical containers of one group. A group that they do not divide evenly has two kinds."""

    name: str
    size: int  # containers
    peers_each: int
    malicious: bool
    limit_mib: int
    environment: dict[str, str]


@dataclass(frozen=True)
class OwnGroupPlan:
    """A group that runs the user's own image. Its containers are told only where to join."""

    name: str
    size: int
    image: str
    join_port: int  # of the observer
    limit_mib: int = OWN_PEER_LIMIT_MIB

    def environment(self, observer: str) -> dict[str, str]:
        return {"SECTRUST_JOIN": f"http://{observer}:{self.join_port}"}


@dataclass(frozen=True)
class Plan:
    name: str
    scenario: Scenario
    image: str
    services: list[GroupPlan]
    own_groups: list[OwnGroupPlan]
    run: str  # new for each plan, so that the observer of an earlier one is replaced
    token: str = field(default_factory=lambda: secrets.token_hex(16), repr=False)
    cabal: str = field(default_factory=lambda: secrets.token_hex(16), repr=False)

    @property
    def peers(self) -> int:
        return self.scenario.peers

    @property
    def observer_ends(self) -> bool:
        """Whether the observer exits when the run is over, with the verdict as its status."""
        return bool(self.scenario.expect)

    @property
    def containers(self) -> int:
        """The number that hold peers."""
        return sum(s.size for s in self.services) + sum(group.size for group in self.own_groups)

    def observer_environment(self) -> dict[str, str]:
        return {
            "SECTRUST_LISTEN": f"0.0.0.0:{OBSERVER_PORT}",
            "SECTRUST_SCENARIO": _as_json(self.scenario),
            "SECTRUST_RUN": self.run,
        }


def make_plan(scenario: Scenario, image: str | None = None, per_container: int = 1) -> Plan:
    """Raises InputError if containers cannot run the scenario."""
    _check(scenario)
    name = slug(scenario.name, "swarm")
    image = image or f"sectrust-node:{name}"
    if not re.fullmatch(r"[a-z0-9][\w.:/@-]{0,254}", image, re.ASCII):
        raise InputError(f"--image must be a name such as host/team/sectrust:1, not {image!r}")
    services: list[GroupPlan] = []
    run, taken = secrets.token_hex(4), set(_RESERVED)
    for group in scenario.groups:
        for peers, size in share_out(0 if group.external else group.size, per_container).items():
            limit_mib = _limit_mib(group, scenario, peers)
            environment = _environment(group, scenario, peers, run)
            label = _new_label(group.name, taken)
            services.append(GroupPlan(label, size, peers, group.malicious, limit_mib, environment))
    own_groups = [
        OwnGroupPlan(_new_label(group.name, taken), group.size, group.image or "", port)
        for group, port in join_ports(scenario, OBSERVER_PORT)
    ]
    return Plan(name, scenario, image, services, own_groups, run)


def join_ports(scenario: Scenario, observer_port: int) -> list[tuple[Group, int]]:
    """Give each group of the user's own peers one of the ports after the observer's."""
    groups = [group for group in scenario.groups if group.external and group.size]
    return list(zip(groups, count(observer_port + 1)))


def _check(scenario: Scenario) -> None:
    check_live(scenario)
    for text in scenario.name, *(group.name for group in scenario.groups):
        if not text.isprintable():
            raise InputError(f"a deployed scenario needs printable names, not {text!r}")
    if len(_as_json(scenario)) > _MAX_VARIABLE_BYTES:
        raise InputError(f"a deployed scenario has at most {_MAX_VARIABLE_BYTES:,} bytes as JSON")
    for group, _ in join_ports(scenario, OBSERVER_PORT):
        if not group.image:
            raise InputError(
                f"group {group.name!r} has a command, which only `sectrust swarm` runs; "
                'for containers, also give it image = "…"'
            )
        spells = scenario.timetable.spells(group.name, scenario.workload.rounds)
        if spells != [Spell(0, scenario.workload.rounds, "finish")]:
            raise InputError(
                f"group {group.name!r} runs its own image, so it cannot join, leave or crash on "
                "time; remove those events, or use a command under `sectrust swarm`"
            )


def _as_json(scenario: Scenario) -> str:
    return json.dumps(scenario.model_dump(mode="json"))


def share_out(peers: int, per_container: int) -> Counter[int]:
    """Spread peers evenly over the fewest containers. Return how many hold each number of peers."""
    containers = math.ceil(peers / per_container)
    return Counter(len(range(first, peers, containers)) for first in range(containers))


def _new_label(group: str, taken: set[str]) -> str:
    stem = slug(group, "group")
    labels = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    taken.add(label := next(label for label in labels if label not in taken))
    return label


def identities(scenario: Scenario) -> int:
    """The peers that the swarm seems to have, a Sybil counting as many."""
    return sum(group.size * group.new_behaviour().identity_count() for group in scenario.groups)


def memory_mib(group: Group, scenario: Scenario, peers: int = 1) -> int:
    """What one container is expected to use. docs/results/swarms.md has the measurements."""
    crashes = any(e.group == group.name and e.action == "crash" for e in scenario.events)
    siblings = group.new_behaviour().identity_count() - 1
    forked = peers * crashes + (peers if peers > 1 else 0)  # a peer forks in order to crash
    return _PROCESS_MIB + forked * FORKED_MIB + peers * siblings * IDENTITY_MIB


def _limit_mib(group: Group, scenario: Scenario, peers: int) -> int:
    """Allow for a long run, in which peers come to hold each other's addresses and reports."""
    known = min(identities(scenario), _MOST_KNOWN)
    return _HEADROOM * memory_mib(group, scenario, peers) + known // _KNOWN_PER_MIB


def slug(text: str, fallback: str) -> str:
    """A name that Docker, DNS and Kubernetes all accept."""
    words = "-".join(re.findall(r"[a-z0-9]+", text.lower()))
    if not words[:1].isalpha():
        words = f"{fallback}-{words}"
    return words[:_SLUG_LENGTH].rstrip("-")


def reachable_at(peers: str, observer: str) -> dict[str, str]:
    """Settings for a peer with its own address. The name `peers` resolves to any of them."""
    return {
        "SECTRUST_LISTEN": f"0.0.0.0:{PEER_PORT}",
        "SECTRUST_JOIN": f"http://{peers}:{PEER_PORT}",
        "SECTRUST_OBSERVER": f"http://{observer}:{OBSERVER_PORT}",
    }


def _environment(group: Group, scenario: Scenario, peers: int, run: str) -> dict[str, str]:
    workload, conditions = scenario.workload, scenario.conditions(group)
    events = [(event.round, event.action) for event in scenario.events if event.group == group.name]
    settings = {
        "RUN": run,
        "GROUP": group.name,
        "PER_CONTAINER": peers,
        "BEHAVIOUR": group.behaviour,
        "OPTIONS": group.options and json.dumps(group.options),
        "MODEL": group.model,
        "PARAMS": group.params and json.dumps(group.params),
        "POLICY": group.policy and json.dumps(group.policy),
        "DEALS_PER_S": workload.deals_per_s,
        "DURATION_S": workload.rounds / workload.deals_per_s,
        "CANDIDATES": workload.candidates,
        "ASK": workload.ask,
        "CHOOSE": workload.choose,
        "MEET": min(scenario.starters - 1, 1000),
        "CONDITIONS": json.dumps(conditions) if conditions else "",
        "EVENTS": format_events(events),
    }
    given = {key: value for key, value in settings.items() if value not in ({}, "")}
    # Members use no TLS, and loading the certificates is a quarter of a peer's start.
    return {f"SECTRUST_{key}": str(given[key]) for key in given} | {"SSL_CERT_FILE": "/dev/null"}
