"""Whether a machine can carry a scenario, and what to change if it cannot."""

import math
import os
import platform
import sys
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

from sectrust_node.common.errors import InputError
from sectrust_node.common.machine import core_count
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.schema import Scenario
from sectrust_node.swarm.container_engine import Engine, find_engine
from sectrust_node.swarm.deploy.docker import BRIDGE_PORTS
from sectrust_node.swarm.deploy.plan import identities, memory_mib, share_out
from sectrust_node.swarm.needs import FORKED_MIB, IDENTITY_MIB, launcher_descriptors

Layout = Literal["processes", "shared", "addresses"]

# docs/results/swarms.md has the measurements behind these.
_DOCKER_MIB = 8  # for each container: its shim, and the daemon's share
_OBSERVER_MIB = 150
_REQUEST_CPU_S = 0.004  # at both ends, with caches gone cold between turns
_THREADS = 16  # for each container, most of them its shim's

_KEPT_CONNECTIONS = 128  # by each peer, to others
_USABLE_CPU = 0.8
_OTHER_NEIGHBOURS = 32  # left for the host itself
_MOST_RAISED = 2**30
_VIRTUAL_MACHINE_MIB = 512  # an allowance for its kernel and the engine, not a measurement
_KEYRING_BYTES = 70  # of a user's quota, for each container: the length of its keyring's name
_PACKINGS = 2, 5, 10, 20, 50  # peers in a container, to suggest; more would save little


@dataclass(frozen=True)
class Machine:
    """A machine's resources. None stands for a figure that the system does not show."""

    cores: float
    memory_mib: int | None
    descriptors: int | None  # the hard limit of a process started here
    sysctl: dict[str, int]
    engine: Engine | None = None
    keys_held: tuple[int, int] = 0, 0  # by this user in the kernel's keyrings: number and bytes

    @classmethod
    def inspect(cls, root: Path = Path("/")) -> Self:
        def words(path: str) -> list[str]:
            with suppress(OSError):
                return (root / path).read_text().split()
            return []

        def number(path: str, index: int = 0) -> int | None:
            found = words(path)[index:]
            return int(found[0]) if found and found[0].isdecimal() else None

        info = words("proc/meminfo")
        memory = (
            [int(info[info.index("MemAvailable:") + 1]) >> 10] if "MemAvailable:" in info else []
        )
        if limit := number("sys/fs/cgroup/memory.max"):
            memory.append(limit >> 20)
        cores: float = core_count()
        if quota := number("sys/fs/cgroup/cpu.max"):
            cores = min(cores, quota / (number("sys/fs/cgroup/cpu.max", 1) or 100_000))
        sysctl = {name: number("proc/sys/" + name.replace(".", "/")) for name in _SYSCTLS}
        return cls(
            cores,
            min(memory, default=None),
            _descriptor_limit(),
            {name: value for name, value in sysctl.items() if value is not None},
            find_engine(),
            _keys_held(words("proc/key-users")),
        )

    @property
    def engine_is_elsewhere(self) -> bool:
        """Whether containers run on another kernel, as in Docker Desktop's virtual machine."""
        return self.engine is not None and self.engine.kernel != platform.release()

    def for_containers(self) -> Self:
        """Return the resources that the engine has."""
        if self.engine is None:
            return self
        cores, memory_mib = self.engine.cores, self.engine.memory_mib
        if self.engine_is_elsewhere:  # so this kernel's limits say nothing
            memory_mib = max(0, memory_mib - _VIRTUAL_MACHINE_MIB)
            return replace(self, cores=cores, memory_mib=memory_mib, sysctl={})
        if self.memory_mib is not None:
            memory_mib = min(memory_mib, self.memory_mib)
        return replace(self, cores=min(cores, self.cores), memory_mib=memory_mib)


def _keys_held(users: list[str]) -> tuple[int, int]:
    """Read /proc/key-users, whose lines are `UID: USAGE N/N KEYS/MOST BYTES/MOST`."""
    if not users or (user := f"{os.getuid()}:") not in users:
        return 0, 0
    keys, size = (int(word.partition("/")[0]) for word in users[users.index(user) :][3:5])
    return keys, size


def _descriptor_limit() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    return None if hard == resource.RLIM_INFINITY else hard


_NEIGHBOURS = "net.ipv4.neigh.default.gc_thresh3"
_CONNECTIONS = "net.netfilter.nf_conntrack_max"
_KEYS, _KEY_BYTES = "kernel.keys.maxkeys", "kernel.keys.maxbytes"
_SYSCTLS = (_NEIGHBOURS, _CONNECTIONS, _KEYS, _KEY_BYTES, "fs.file-max", "kernel.pid_max")


@dataclass(frozen=True)
class Check:
    name: str
    needs: float
    has: float | None
    unit: str
    fix: str  # to be shown only if it fails

    @property
    def verdict(self) -> Literal["ok", "short", "unknown"]:
        if self.has is None:
            return "unknown"
        return "ok" if self.needs <= self.has else "short"


def examine(
    scenario: Scenario, machine: Machine, layout: Layout, per_container: int = 1
) -> list[Check]:
    """Return a check of each resource that the scenario needs in this layout."""

    def with_options(check: Check) -> Check:
        def fits(other: Scenario, packing: int) -> bool:
            return check.name not in _shortages(other, machine, layout, packing)

        fixes = [check.fix]
        if packing := next((n for n in _packings(layout, per_container) if fits(scenario, n)), 0):
            fixes.append(f"use --per-container {packing}")
        if smaller := _largest(scenario, lambda other: fits(other, per_container)):
            fixes.append(f"use --peers {smaller.peers}")
        return replace(check, fix=", or ".join(fixes))

    return [
        with_options(check) if check.verdict == "short" and check.name != "processor" else check
        for check in _checks(scenario, machine, layout, per_container)
    ]


def fitting_options(
    scenario: Scenario, machine: Machine, layout: Layout, per_container: int = 1
) -> dict[str, float] | None:
    """Return the options with which the scenario fits the machine as it is, or None if none do.

    Packing peers into fewer containers comes first, as it leaves the scenario unchanged.
    """

    def fits(other: Scenario, packing: int) -> bool:
        return _shortages(other, machine, layout, packing) <= {"processor"}

    options: dict[str, float] = {}
    packings = [per_container, *_packings(layout, per_container)]
    if not fits(scenario, packings[-1]):
        smaller = _largest(scenario, lambda other: fits(other, packings[-1]))
        if smaller is None:
            return None
        scenario, options["peers"] = smaller, smaller.peers
    if (packing := next(n for n in packings if fits(scenario, n))) != per_container:
        options["per_container"] = packing
    if _shortages(scenario, machine, layout, packing):
        options["deals_per_s"] = _bearable_pace(scenario, machine.for_containers())
    return options


def _packings(layout: Layout, per_container: int) -> list[int]:
    return [n for n in _PACKINGS if n > per_container and layout != "processes"]


def _largest(scenario: Scenario, fits: Callable[[Scenario], bool]) -> Scenario | None:
    """Return the scenario with the most peers that fit, if any do."""

    def resized(peers: int) -> Scenario | None:
        with suppress(InputError):  # too few to fill its groups
            return vary(scenario, {"peers": peers})
        return None

    def too_many(peers: int) -> bool:
        return (other := resized(peers)) is not None and not fits(other)

    return resized(bisect_left(range(scenario.peers), True, key=too_many) - 1)


def _shortages(
    scenario: Scenario, machine: Machine, layout: Layout, per_container: int
) -> set[str]:
    checks = _checks(scenario, machine, layout, per_container)
    return {check.name for check in checks if check.verdict == "short"}


def cores_needed(scenario: Scenario) -> float:
    ask, others = scenario.workload.ask, identities(scenario) - 1
    # Under "auto": one ask, and a report on the transaction that costs about as much again.
    reports = 2 if ask == "auto" else others if ask == "all" else min(ask, others)
    requests = 2 + reports  # with the transaction and the check-in
    return scenario.peers * scenario.workload.deals_per_s * requests * _REQUEST_CPU_S


def _bearable_pace(scenario: Scenario, machine: Machine) -> float:
    usable = _USABLE_CPU * machine.cores
    return _round_down(scenario.workload.deals_per_s * usable / cores_needed(scenario))


def _checks(
    scenario: Scenario, machine: Machine, layout: Layout, per_container: int
) -> Iterator[Check]:
    if layout == "processes":
        return _process_checks(scenario, machine)
    return _container_checks(scenario, machine.for_containers(), layout, per_container)


def _process_checks(scenario: Scenario, machine: Machine) -> Iterator[Check]:
    further_identities = identities(scenario) - scenario.peers
    needs_mib = scenario.peers * FORKED_MIB + further_identities * IDENTITY_MIB
    yield _memory(needs_mib, machine, "free {:,} MiB")
    yield _sysctl("descriptors", _sockets(scenario), "in all", machine, "fs.file-max")
    needs = launcher_descriptors(scenario)
    fix = f"sudo prlimit --pid $$ --nofile={_roomy(needs)}"
    yield Check("descriptors of the launcher", needs, machine.descriptors, "", fix)


def _container_checks(
    scenario: Scenario, machine: Machine, layout: Layout, per_container: int
) -> Iterator[Check]:
    containers = needs_mib = 0
    for group in scenario.groups:
        for peers, count in share_out(group.size, 1 if group.external else per_container).items():
            containers += count
            needs_mib += count * (memory_mib(group, scenario, peers) + _DOCKER_MIB)
    engine, fix = machine.engine, "free {:,} MiB"
    if engine and machine.engine_is_elsewhere:
        fix = f"give {engine.name} {{:,}} MiB more"
    yield _memory(needs_mib, machine, fix)
    if engine and engine.rootless:  # with the observer, and the holder of a shared namespace
        yield _keyrings(containers + (2 if layout == "shared" else 1), machine)
    yield _sysctl("descriptors", _sockets(scenario), "in all", machine, "fs.file-max")
    yield _sysctl("processes", scenario.peers * _THREADS + 2048, "ids", machine, "kernel.pid_max")

    cores, usable = cores_needed(scenario), _USABLE_CPU * machine.cores
    pace = _bearable_pace(scenario, machine)
    fix = f"use --deals-per-s {pace:g}, or SECTRUST_DEALS_PER_S={pace:g} with docker-compose.yml"
    yield Check("processor", math.ceil(100 * cores) / 100, round(usable, 2), "cores", fix)

    # Every container with an address has an entry for each other, all in the kernel's one table.
    hosts = containers + 1 if layout == "addresses" else 1
    entries = hosts * (hosts - 1) + 2 + _OTHER_NEIGHBOURS
    size = _roomy(entries)
    fix = f"sudo sysctl -w {_NEIGHBOURS[:-1]}2={size} {_NEIGHBOURS}={2 * size}"
    yield Check("neighbour table", entries, machine.sysctl.get(_NEIGHBOURS), "entries", fix)
    yield Check("bridge", hosts, BRIDGE_PORTS, "ports", "leave out --addresses")
    if layout == "addresses":  # closed connections are tracked too, for two minutes
        yield _sysctl("connection tracking", _sockets(scenario), "entries", machine, _CONNECTIONS)


def _memory(peers_mib: int, machine: Machine, fix: str) -> Check:
    needs, has = peers_mib + _OBSERVER_MIB, machine.memory_mib
    return Check("memory", needs, has, "MiB", fix.format(needs - (has or 0)))


def _keyrings(needs: int, machine: Machine) -> Check:
    """Each container has a keyring. For a user other than root, their quota is small."""
    (keys, size), limits, has = machine.keys_held, machine.sysctl, None
    if _KEYS in limits and _KEY_BYTES in limits:
        has = max(0, min(limits[_KEYS] - keys, (limits[_KEY_BYTES] - size) // _KEYRING_BYTES))
    wanted = {_KEYS: keys + needs, _KEY_BYTES: size + needs * _KEYRING_BYTES}
    raised = [f"{key}={_roomy(n)}" for key, n in wanted.items() if n > limits.get(key, 0)]
    return Check("keyrings", needs, has, "", f"sudo sysctl -w {' '.join(raised)}")


def _sysctl(name: str, needs: int, unit: str, machine: Machine, key: str) -> Check:
    fix = f"sudo sysctl -w {key}={_roomy(needs)}"
    return Check(name, needs, machine.sysctl.get(key), unit, fix)


def _sockets(scenario: Scenario) -> int:
    return scenario.peers * (2 * min(identities(scenario) - 1, _KEPT_CONNECTIONS) + 16)


def _roomy(needs: int) -> int:
    """Return the next power of two."""
    return min(_MOST_RAISED, 1 << needs.bit_length())


def _round_down(value: float) -> float:
    """Round down to two significant figures."""
    step: float = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / step - 1e-6) * step:g}")
