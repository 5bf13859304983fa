"""What must hold after every episode. Only this module knows whose fault an episode was."""

from collections import Counter, deque
from collections.abc import Mapping
from typing import NamedTuple

from sectrust_node.trust.assessment import assess
from sectrust_node.wire.records import read_record
from tests.faults.machine import LIMITS, PARAMS, outcomes
from tests.support import runtime_of

SAVED_WITHIN_S = 5.0  # as docs/guides/node.md promises
FOUND_WITHIN_S = 300.0  # of the end of a fault: the longest back-off
WORK_WITHIN_S = 600.0
CUSTOMERS = 3  # that must choose a recovered provider: half of those that could

# The tables whose limits a run reaches. Any other may have a row for each key that there has ever
# been and a few more, but none for each request.
BOUNDS = {
    "AddressBook._contacts": LIMITS["max_peers"],
    "AddressBook._departed": LIMITS["max_peers"],
    "BoundedConnector._idle": LIMITS["max_idle"],
    "ReplayGuard._served": LIMITS["max_served"] // 2,
    "ReportStore.reports": PARAMS["max_reports"],
    "SecTrust.partners": PARAMS["max_partners"],
    "Hardened.partners": PARAMS["max_partners"],
}
SPARE_ROWS = 32
MOST_TASKS = MOST_CONNECTIONS = 100  # of one process


class Violation(AssertionError):
    """`invariant` is "reputation", "recovery", "state" or "errors"."""

    def __init__(self, invariant, text):
        super().__init__(f"{invariant}: {text}")
        self.invariant = invariant


class Memory(NamedTuple):
    """What a node holds that a restart must not lose."""

    id: str
    outcomes: Counter
    reports: set
    addresses: set

    @classmethod
    def of(cls, machine, node=None):
        node = node or machine.node

        def read():
            book = runtime_of(node).export_addresses()
            rows = book["records"] + book["lost"]
            addresses = {read_record(bytes.fromhex(signed)).id for signed, _ in rows}
            return cls(node.id, outcomes(node), set(node.ledger.reports.reports), addresses)

        return machine.process.inside(read)

    def __and__(self, later):
        """Return what it still held later: bounds and retractions remove some."""
        return Memory(self.id, *(a & b for a, b in zip(self[1:], later[1:], strict=True)))


class Invariants:
    def __init__(self, swarm):
        self._swarm = swarm
        self._lost = []

    # No honest peer keeps a bad reputation for a fault that was not its own

    def check_reputation(self, at_fault, lossy):
        """A machine whose link was `lossy` cannot tell whose it was, so it need only forgive."""
        swarm = self._swarm
        wronged = [
            (viewer, swarm.owners[peer])
            for viewer in swarm.machines
            for peer in viewer.zeros()
            if swarm.owners[peer].role == "honest" and swarm.owners[peer] not in at_fault
        ]
        for viewer, subject in wronged:
            if viewer not in lossy:
                raise Violation("reputation", f"{viewer} keeps a 0 for {subject}")
        since = swarm.clock.now

        def unforgiven():
            return [
                f"{viewer} shuns {subject}"
                for viewer, subject in wronged
                if viewer.chosen_at.get(subject, 0) < since
                or viewer.process.inside(assess, viewer.node.ledger, subject.node.id).suspect
            ]

        self._await_none("reputation", unforgiven, since, WORK_WITHIN_S)

    # Everyone finds everyone needed again, and a recovered provider gets work again

    def await_recovery(self, at_fault):
        swarm, healed_at = self._swarm, self._swarm.clock.now

        def idle():
            return [
                f"fewer than {CUSTOMERS} peers choose {provider}"
                for provider in at_fault
                if provider.role == "honest"
                and sum(x.chosen_at.get(provider, 0) > healed_at for x in swarm.machines)
                < CUSTOMERS
            ] + [
                f"{asker} is served by nobody"
                for asker in at_fault
                if asker.role != "cheat" and max(asker.chosen_at.values(), default=0) < healed_at
            ]

        self._await_none("recovery", self._unfound, healed_at, FOUND_WITHIN_S)
        self._await_none("recovery", idle, healed_at, WORK_WITHIN_S)

    def _await_none(self, invariant, complaints, since, within_s):
        clock = self._swarm.clock
        if not clock.run_until(lambda: not complaints(), since + within_s - clock.now):
            raise Violation(invariant, f"after {within_s:g} s, {', '.join(complaints())}")

    def _unfound(self):
        swarm = self._swarm
        if stopped := [f"{x} is not running" for x in swarm.machines if not x.node]:
            return stopped
        urls = {
            x: {one.id: one.url for one in x.node.address_book.unverified()} for x in swarm.machines
        }
        return [
            f"{viewer} lacks the address of {provider}"
            for viewer in swarm.machines
            for provider in swarm.providers
            if viewer is not provider and urls[viewer].get(provider.node.id) != provider.url
        ]

    # Nothing saved is lost, and every table stays within its bound

    def expect(self, memory):
        """Return a check of the node that is next to load this one's state."""

        def check(machine, node):
            loaded = Memory.of(machine, node)
            for name, before, after in zip(memory._fields, memory, loaded, strict=True):
                if before != after if name == "id" else before - after:
                    self._lost.append(f"{machine} lost some of its {name}")

        return check

    def check_state(self):
        if self._lost:
            raise Violation("state", ", ".join(self._lost))
        usual = len(self._swarm.owners) + SPARE_ROWS
        for machine in self._swarm.machines:
            sizes = [(name, rows, BOUNDS.get(name, usual)) for name, rows in tables(machine.node)]
            sizes.append(("its tasks", len(machine.process.tasks), MOST_TASKS))
            sizes.append(("its connections", len(machine.process.connections), MOST_CONNECTIONS))
            for name, rows, bound in sizes:
                if rows > bound:
                    raise Violation("state", f"{machine} has {rows} of {bound} rows in {name}")

    def check_errors(self):
        if errors := self._swarm.trace.errors:
            raise Violation("errors", errors[0])


def tables(node):
    """Yield the name and size of every collection that the node's own objects hold."""
    seen, queue = set(), deque([("", node)])
    while queue:
        name, thing = queue.popleft()
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if isinstance(thing, Mapping | list | set | deque) and not getattr(thing, "maxlen", None):
            yield name, len(thing)
            rows = thing.values() if isinstance(thing, Mapping) else thing
            queue.extend((name if isinstance(row, set) else f"{name}[]", row) for row in rows)
        if type(thing).__module__.startswith("sectrust_node"):
            slots = [x for kind in type(thing).__mro__ for x in getattr(kind, "__slots__", ())]
            for field in *slots, *getattr(thing, "__dict__", ()):
                queue.append((f"{type(thing).__name__}.{field}", getattr(thing, field, None)))
