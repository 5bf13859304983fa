"""Run the fault simulation for longer than `make test` does, or replay a seed."""

import argparse
import sys

from tests.faults.invariants import Violation
from tests.faults.swarm import MODELS, Swarm

HOUR_S = 3600


def run(seed, model, hours, episodes, show):
    """Spread the episodes evenly over that many hours. Return whether every invariant held."""
    with Swarm(seed, model, print if show else None) as swarm:
        try:
            for number in range(1, episodes + 1):
                swarm.suffer(*swarm.draw())
                swarm.rest(number * hours * HOUR_S / episodes - swarm.clock.now)
        except Violation as violation:
            print(f"FAILED seed {seed}, {model}, episode {number}: {violation}")
            options = f"--seed {seed} --model {model} --hours {hours:g} --episodes {episodes}"
            print(f"Replay it with: python -m tests.faults {options} --show")
            return False
        print(
            f"ok     seed {seed}, {model}: {episodes} episodes and {swarm.calls:,} calls in "
            f"{swarm.clock.now / HOUR_S:.1f} hours; slowest recovery {swarm.slowest_s:.0f} s; "
            f"trace {swarm.trace.digest}",
            flush=True,
        )
        return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--seed", type=int, nargs="+", default=[1001])
    parser.add_argument("--model", choices=MODELS, nargs="+", default=MODELS)
    parser.add_argument("--hours", type=float, default=0, help="of simulated time, at least")
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--show", action="store_true", help="print every fault, call and log line")
    given = parser.parse_args()
    runs = [(seed, model) for seed in given.seed for model in given.model]
    results = [run(*one, given.hours, given.episodes, given.show) for one in runs]
    sys.exit(not all(results))
