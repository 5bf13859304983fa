"""The faults, and how a seed draws them.

A fault is a generator that breaks something, yields the seconds to wait, and mends it.
"""

import math
from collections.abc import Callable
from contextlib import contextmanager
from typing import NamedTuple

from tests.faults.invariants import SAVED_WITHIN_S, Memory

SHORTEST_S, LONGEST_S = 1.0, 1200.0  # from less than a time-out to more than any back-off
OVERLAP_SHARE = 0.3  # of episodes, which have a second fault on other machines
SKEW_S = 3600.0  # the most by which a machine's time of day is wrong after a boot


class Fault(NamedTuple):
    """It is the first machine's own fault, and in a fault of a pair also the second's."""

    kind: Callable
    machines: tuple
    length_s: float
    delay_s: float = 0.0

    def __str__(self):
        names = " and ".join(map(str, self.machines))
        return f"{self.kind.__name__} of {names} for {self.length_s:.1f} s"

    def steps(self, swarm, rng):
        """Its machines have calls in flight when it begins, and make more soon after."""
        yield self.delay_s
        for machine in self.machines:
            machine.rush()
            swarm.clock.after(rng.uniform(0.2, 3), machine.rush)
        yield rng.uniform(0, 0.2)
        swarm.trace.event(f"BEGIN {self}")
        yield from self.kind(swarm, rng, self.length_s, *self.machines)
        swarm.trace.event(f"END {self}")


@contextmanager
def _cut(swarm, drops):
    swarm.network.cuts.append(drops)
    yield
    swarm.network.cuts.remove(drops)


# Outages


def link_down(swarm, rng, length_s, machine):
    """The machine knows: it has no route."""
    machine.online = False
    yield length_s
    machine.online = True


def black_hole(swarm, rng, length_s, *side):
    with _cut(swarm, lambda sender, receiver, _: (sender in side) != (receiver in side)):
        yield length_s


def partition(swarm, rng, length_s, machine, neighbour):
    """An uplink is down, while one peer on the same side still answers."""
    yield from black_hole(swarm, rng, length_s, machine, neighbour)


def broken_path(swarm, rng, length_s, *ends):
    with _cut(swarm, lambda sender, receiver, _: sender in ends and receiver in ends):
        yield length_s


def nothing_in(swarm, rng, length_s, machine):
    with _cut(swarm, lambda _, receiver, __: receiver is machine):
        yield length_s


def nothing_out(swarm, rng, length_s, machine):
    with _cut(swarm, lambda sender, *_: sender is machine):
        yield length_s


def firewall_in(swarm, rng, length_s, machine):
    """It can dial, but cannot be dialled."""
    with _cut(swarm, lambda *ends: machine in ends[:2] and ends[2] is not machine):
        yield length_s


def firewall_out(swarm, rng, length_s, machine):
    with _cut(swarm, lambda *ends: ends[2] is machine):
        yield length_s


def lossy_link(swarm, rng, length_s, machine):
    share, salt = rng.uniform(0.1, 0.6), rng.random()

    def drops(sender, receiver, _):
        """By the time, so that it does not depend on the order of simultaneous packets."""
        return machine in (sender, receiver) and (swarm.clock.now + salt) * 1e7 % 1 < share

    with _cut(swarm, drops):
        yield length_s


def slow_link(swarm, rng, length_s, machine):
    usual_s, machine.latency_s = machine.latency_s, _log_uniform(rng, 0.1, 6)
    yield length_s
    machine.latency_s = usual_s


# Processes


def pause(swarm, rng, length_s, machine):
    machine.process.pause()
    yield length_s
    machine.process.resume()


def restart(swarm, rng, length_s, machine):
    memory = Memory.of(machine)
    yield from machine.stop()
    yield length_s
    machine.start(on_load=swarm.invariants.expect(memory))


def crash(swarm, rng, length_s, machine):
    memory = yield from _kill(machine, power_cut=False)
    yield length_s
    machine.start(on_load=swarm.invariants.expect(memory))


def power_cut(swarm, rng, length_s, machine):
    """It boots with a wrong time of day and before its network, and then restarts once more."""
    memory = yield from _kill(machine, power_cut=True)
    machine.online = False
    yield length_s / 2
    machine.start(rng.uniform(-SKEW_S, SKEW_S), on_load=swarm.invariants.expect(memory))
    yield length_s / 4
    if rng.random() < 0.5:
        yield from machine.stop()
        machine.start(on_load=swarm.invariants.expect(memory))
    yield length_s / 4
    machine.online = True


def full_disk(swarm, rng, length_s, machine):
    """It crashes before there is room again."""
    memory = Memory.of(machine)
    yield SAVED_WITHIN_S
    machine.disk.full = True
    yield length_s
    memory &= Memory.of(machine)
    machine.kill()
    machine.start(on_load=swarm.invariants.expect(memory))


def lost_state(swarm, rng, length_s, machine):
    """Only its key is left."""
    machine.kill()
    machine.wipe(keep=["key"])
    yield length_s
    machine.start(rng.uniform(-SKEW_S, SKEW_S))


def lost_key(swarm, rng, length_s, machine):
    machine.kill()
    machine.wipe()
    yield length_s
    machine.start()


def _kill(machine, power_cut):
    memory = Memory.of(machine)
    yield SAVED_WITHIN_S
    memory &= Memory.of(machine)
    machine.kill(power_cut)
    return memory


# Addresses


def new_address(swarm, rng, length_s, machine):
    if rng.random() < 0.5:
        yield from link_down(swarm, rng, length_s, machine)
    swarm.network.attach(machine)


def restart_elsewhere(swarm, rng, length_s, machine):
    memory = Memory.of(machine)
    yield from machine.stop()
    swarm.network.attach(machine)
    yield length_s
    machine.start(on_load=swarm.invariants.expect(memory))


def swapped_addresses(swarm, rng, length_s, one, other):
    one.online = other.online = False
    yield length_s
    first, second = one.address, other.address
    swarm.network.attach(one, second)
    swarm.network.attach(other, first)
    one.online = other.online = True


# Applications


def cancelled_calls(swarm, rng, length_s, machine):
    machine.patience_s = _log_uniform(rng, 0.05, 5)
    yield length_s
    machine.patience_s = None


OF_PAIRS = partition, broken_path, swapped_addresses
KINDS = (
    *OF_PAIRS,
    *(link_down, black_hole, nothing_in, nothing_out, firewall_in, firewall_out),
    *(lossy_link, slow_link, pause, restart, crash, power_cut, full_disk, lost_state, lost_key),
    *(new_address, restart_elsewhere, cancelled_calls),
)


def draw_episode(rng, machines, longest_s=LONGEST_S):
    """Return one fault, or two that overlap."""
    spare, faults = rng.sample(machines, len(machines)), []
    for _ in range(1 + (rng.random() < OVERLAP_SHARE)):
        kind = rng.choice(KINDS)
        victims = tuple(spare.pop() for _ in range(1 + (kind in OF_PAIRS)))
        delay_s = rng.uniform(0, faults[0].length_s) if faults else 0.0
        faults.append(Fault(kind, victims, _log_uniform(rng, SHORTEST_S, longest_s), delay_s))
    return faults


def _log_uniform(rng, least, most):
    return math.exp(rng.uniform(math.log(least), math.log(most)))
