"""A few machines on one network, put through episodes of faults."""

import gc
import tempfile
from contextlib import ExitStack
from pathlib import Path
from random import Random

from tests.faults.clock import Clock
from tests.faults.faults import LONGEST_S, draw_episode, lossy_link
from tests.faults.invariants import Invariants
from tests.faults.machine import PORT, Machine
from tests.faults.network import Network
from tests.faults.process import simulated_system
from tests.faults.trace import Trace

MODELS = "sectrust", "hardened"
ROLES = ("honest",) * 6 + ("cheat", "hidden")
JOIN_ADDRESSES = 2

# An application's mean pause between bursts of calls. Most of a long run is quiet, to save time.
BUSY_PAUSE_S, QUIET_PAUSE_S = 8.0, 600.0
LEAD_S = 10.0  # of busy time before a fault
SETTLE_S = 15.0  # after one, until the requests that it swallowed have timed out and been judged

_IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None  # saving is quicker there


class Swarm(ExitStack):
    """A context manager. Everything that happens in it follows from `seed` and `model`."""

    def __init__(self, seed, model, show=None):
        super().__init__()
        self.seed, self.model, self.clock = seed, model, Clock()
        self.trace = Trace(self.clock, show)
        self.network = Network(self.clock, seed, self.trace)
        self.invariants = Invariants(self)
        self.owners = {}  # the machine of every id that there has been
        self.pause_s = BUSY_PAUSE_S
        self.calls, self.slowest_s = 0, 0.0  # the slowest recovery
        self._rng = Random(f"{seed} schedule")

    def __enter__(self):
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(dir=_IN_MEMORY)))
        self.enter_context(simulated_system(self.seed))
        self.enter_context(self.trace.logging_of("sectrust_node", "aiohttp"))
        self.machines = [Machine(self, f"{role}-{n}", role) for n, role in enumerate(ROLES)]
        self.providers = [machine for machine in self.machines if machine.role != "hidden"]
        self.callback(self._shut_down)
        for machine in self.machines:
            self.network.attach(machine)
            others = [x for x in self.providers if x is not machine][:JOIN_ADDRESSES]
            machine.join = [f"http://{other.name}:{PORT}" for other in others]
            machine.start()
        self.clock.run_for(LEAD_S)
        return self

    def _shut_down(self):
        for machine in self.machines:
            machine.kill()
        self.clock.run_for(SETTLE_S)

    def draw(self, longest_s=LONGEST_S):
        return draw_episode(self._rng, self.machines, longest_s)

    def suffer(self, *faults):
        """Run one episode, and the recovery from it. Raises Violation."""
        clock, invariants, running = self.clock, self.invariants, set(faults)
        at_fault = [machine for fault in faults for machine in fault.machines]

        def run(fault, rng):
            yield from fault.steps(self, rng)
            running.remove(fault)

        for machine in self.machines:
            machine.reset_zeros()
        clock.run_for(LEAD_S)
        for fault in faults:
            clock.follow(run(fault, Random(self._rng.random())))
        clock.run_until(lambda: not running)
        healed_at = clock.now
        try:
            invariants.await_recovery(at_fault)
            self.trace.event("RECOVERED")
            self.slowest_s = max(self.slowest_s, clock.now - healed_at)
            clock.run_for(max(0.0, healed_at + SETTLE_S - clock.now))
        finally:
            invariants.check_errors()
        lossy = [fault.machines[0] for fault in faults if fault.kind is lossy_link]
        invariants.check_reputation(at_fault, lossy)
        invariants.check_state()
        gc.collect()

    def rest(self, length_s):
        """Let time pass with little traffic."""
        self.pause_s = QUIET_PAUSE_S
        self.clock.run_for(max(0.0, length_s))
        self.pause_s = BUSY_PAUSE_S
        for machine in self.machines:
            machine.rush()
