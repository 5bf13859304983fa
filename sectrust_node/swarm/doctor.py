"""Whether a machine can carry a scenario, and what to change if it cannot."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from sectrust_node.scenario.schema import Scenario
from sectrust_node.swarm.deploy.docker import BRIDGE_PORTS
from sectrust_node.swarm.deploy.plan import identities, memory_mib

Layout = Literal["processes", "shared", "addresses"]

# docs/containers.md has the measurements behind these.
_DOCKER_MIB = 8  # for each container: its shim, and the daemon's share
_OBSERVER_MIB = 150
_REQUEST_CPU_S = 0.004  # at both ends, with caches gone cold between turns
_THREADS = 16  # for each container, most of them its shim's

_KEPT_CONNECTIONS = 128  # by each peer, to others
_USABLE_CPU = 0.8
_OTHER_NEIGHBOURS = 32  # left for the host itself
_MOST_RAISED = 2**30


@dataclass(frozen=True)
class Machine:
    """A machine's resources. None stands for a figure that the system does not show."""

    cores: float
    memory_mib: int | None
    descriptors: int | None  # the hard limit of a process started here
    sysctl: dict[str, int]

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
        cores: float = os.cpu_count() or 1
        if hasattr(os, "sched_getaffinity"):
            cores = len(os.sched_getaffinity(0))
        if quota := number("sys/fs/cgroup/cpu.max"):
            cores = min(cores, quota / (number("sys/fs/cgroup/cpu.max", 1) or 100_000))
        sysctl = {name: number("proc/sys/" + name.replace(".", "/")) for name in _SYSCTLS}
        return cls(
            cores,
            min(memory, default=None),
            _descriptor_limit(),
            {name: value for name, value in sysctl.items() if value is not None},
        )


def _descriptor_limit() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    return None if hard == resource.RLIM_INFINITY else hard


_NEIGHBOURS = "net.ipv4.neigh.default.gc_thresh3"
_CONNECTIONS = "net.netfilter.nf_conntrack_max"
_SYSCTLS = (_NEIGHBOURS, _CONNECTIONS, "fs.file-max", "kernel.pid_max")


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


def examine(scenario: Scenario, machine: Machine, layout: Layout) -> list[Check]:
    """Return a check of each resource that the scenario needs in this layout."""
    return list(_checks(scenario, machine, layout))


def cores_needed(scenario: Scenario) -> float:
    ask, others = scenario.workload.ask, identities(scenario) - 1
    # Under "auto": one ask, and a report on the transaction that costs about as much again.
    reports = 2 if ask == "auto" else others if ask == "all" else min(ask, others)
    requests = 2 + reports  # with the transaction and the check-in
    return scenario.peers * scenario.workload.deals_per_s * requests * _REQUEST_CPU_S


def _checks(scenario: Scenario, machine: Machine, layout: Layout) -> Iterator[Check]:
    peers, contained = scenario.peers, layout != "processes"

    def sysctl(name: str, needs: int, unit: str, key: str) -> Check:
        fix = f"sudo sysctl -w {key}={_roomy(needs)}"
        return Check(name, needs, machine.sysctl.get(key), unit, fix)

    # A forked process shares the libraries with its parent.
    extra_mib = _DOCKER_MIB if contained else -20
    each_mib = sum(g.size * (memory_mib(g, scenario) + extra_mib) for g in scenario.groups) / peers
    needs_mib = round(peers * each_mib) + _OBSERVER_MIB
    fitting = int(((machine.memory_mib or 0) - _OBSERVER_MIB) / each_mib)
    fix = f"free {needs_mib - (machine.memory_mib or 0):,} MiB"
    fix += f", or use --peers {fitting}" if fitting >= 2 else ""
    yield Check("memory", needs_mib, machine.memory_mib, "MiB", fix)

    sockets = peers * (2 * min(identities(scenario) - 1, _KEPT_CONNECTIONS) + 16)
    yield sysctl("descriptors", sockets, "in all", "fs.file-max")
    if not contained:
        needs = 4 * peers + 256  # as the launcher demands
        fix = f"sudo prlimit --pid $$ --nofile={_roomy(needs)}"
        yield Check("descriptors of the launcher", needs, machine.descriptors, "", fix)
        return

    yield sysctl("processes", peers * _THREADS + 2048, "ids", "kernel.pid_max")
    cores, usable = cores_needed(scenario), _USABLE_CPU * machine.cores
    pace = _round_down(scenario.workload.deals_per_s * usable / cores)
    fix = f"use --deals-per-s {pace:g}, or SECTRUST_DEALS_PER_S={pace:g} with docker-compose.yml"
    yield Check("processor", math.ceil(100 * cores) / 100, round(usable, 2), "cores", fix)

    # Every container with an address has an entry for each other, all in the kernel's one table.
    hosts = peers + 1 if layout == "addresses" else 1
    entries = hosts * (hosts - 1) + 2 + _OTHER_NEIGHBOURS
    size = _roomy(entries)
    fix = f"sudo sysctl -w {_NEIGHBOURS[:-1]}2={size} {_NEIGHBOURS}={2 * size}"
    yield Check("neighbour table", entries, machine.sysctl.get(_NEIGHBOURS), "entries", fix)
    fix = f"leave out --addresses, or use --peers {BRIDGE_PORTS - 1}, or several machines"
    yield Check("bridge", hosts, BRIDGE_PORTS, "ports", fix)
    if layout == "addresses":  # closed connections are tracked too, for two minutes
        yield sysctl("connection tracking", sockets, "entries", _CONNECTIONS)


def _roomy(needs: int) -> int:
    """Return the next power of two."""
    return min(_MOST_RAISED, 1 << needs.bit_length())


def _round_down(value: float) -> float:
    """Round down to two significant figures."""
    step: float = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / step - 1e-6) * step
