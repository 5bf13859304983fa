"""Run the fault simulation for longer than `make test` does, or replay a seed."""

import argparse
import sys
from itertools import product

from tests.faults.faults import LONGEST_S
from tests.faults.invariants import Violation
from tests.faults.swarm import MODELS, Swarm

HOUR_S = 3600


def run(seed, model, episodes, longest_s=LONGEST_S, hours=0, show=None):
    """Spread the episodes evenly over that many hours, and return the swarm. Raises Violation."""
    with Swarm(seed, model, show) as swarm:
        try:
            for number in range(1, episodes + 1):
                swarm.suffer(*swarm.draw(longest_s))
                if hours:
                    swarm.rest(number * hours * HOUR_S / episodes - swarm.clock.now)
        except Violation as violation:
            violation.add_note(
                f"That was episode {number}. Replay: python -m tests.faults --show --seed {seed} "
                f"--model {model} --episodes {episodes} --longest-s {longest_s} --hours {hours}"
            )
            raise
    return swarm


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--seed", type=int, nargs="+", default=[1001])
    parser.add_argument("--model", choices=MODELS, nargs="+", default=MODELS)
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--longest-s", type=float, default=LONGEST_S, help="the longest fault")
    parser.add_argument("--hours", type=float, default=0, help="of simulated time, at least")
    parser.add_argument("--show", action="store_true", help="print every fault, call and log line")
    given, failed = parser.parse_args(), False
    show = print if given.show else None
    for seed, model in product(given.seed, given.model):
        try:
            swarm = run(seed, model, given.episodes, given.longest_s, given.hours, show)
        except Violation as violation:
            failed = True
            print(f"FAILED seed {seed}, {model}: {violation}", *violation.__notes__, sep="\n")
        else:
            print(
                f"ok     seed {seed}, {model}: {given.episodes} episodes and {swarm.calls:,} calls "
                f"in {swarm.clock.now / HOUR_S:.1f} hours; "
                f"slowest recovery {swarm.slowest_s:.0f} s; trace {swarm.trace.digest}",
                flush=True,
            )
    return failed


if __name__ == "__main__":
    sys.exit(main())
