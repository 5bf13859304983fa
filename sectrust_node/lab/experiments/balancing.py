"""The Balancer beside the choosers that production systems use."""

from statistics import fmean

from sectrust_node.lab.balancing.choosers import BALANCER, CHOOSERS, ORACLE
from sectrust_node.lab.balancing.world import Figures, Setting, World
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Table

SETTINGS = {
    "mixed speeds": Setting(cheats=()),
    "fast cheats": Setting(cheats=(1.0,) * 6 + (0.5,) * 2),
    "rare cheats": Setting(cheats=(0.1, 0.1, 0.2, 0.3)),
    "flaky": Setting(accidents=0.05, refusals=0.05),
    "outages": Setting(outages=3),
    "heavy load": Setting(load=0.6),
    "turncoats": Setting(turncoats=3),
    "churn": Setting(clients=60, lifetime=20, turnover=10),
}
SEED_OFFSET = 1000  # the Balancer's constants were tuned on lower seeds

_MODEL = "hardened"  # of every chooser that uses trust
_ROWS = {name: (name, _MODEL) for name in CHOOSERS} | {
    f"{BALANCER} over sectrust": (BALANCER, "sectrust")
}


def balancing(bench: Bench) -> list[Table]:
    """Time to a good answer, for the Balancer and for other load balancers."""
    requests = bench.size(4000, 300)
    cases = [(*row, setting, requests) for row in _ROWS.values() for setting in SETTINGS]
    runs = bench.repeat(measure, cases, seeds=5)
    times, wrong, overall = {}, {}, {}
    for name, row in _ROWS.items():
        results = {setting: runs[*row, setting, requests] for setting in SETTINGS}
        times[name] = {x: fmean(run.time_ms for run in seen) for x, seen in results.items()}
        wrong[name] = {x: fmean(run.wrong_percent for run in seen) for x, seen in results.items()}
        by_seed = list(zip(*results.values(), strict=True))
        overall[name] = {
            "ms to a good answer": estimate(fmean(x.time_ms for x in seed) for seed in by_seed),
            "% gone wrong": estimate(fmean(x.wrong_percent for x in seed) for seed in by_seed),
        }
    baselines = CHOOSERS.keys() - {BALANCER, ORACLE}
    beside = {
        setting: {
            "fastest baseline": min(times[name][setting] for name in baselines),
            BALANCER: times[BALANCER][setting],
            "oracle": times[ORACLE][setting],
        }
        for setting in SETTINGS
    }
    note = (
        f"Means over {len(SETTINGS)} settings of {requests:,} requests each. An attempt goes wrong "
        f"with a bad answer or a time-out. Trust is {_MODEL}'s, where no model is named."
    )
    return [
        Table("Overall", "chooser", overall, note=note, digits=1),
        Table("Time to a good answer", "chooser", times, "ms", digits=0),
        Table("Attempts that went wrong", "chooser", wrong, "% of attempts", digits=1),
        Table("Beside the fastest baseline", "setting", beside, "ms", "bars", digits=0),
    ]


def measure(chooser: str, model: str, setting: str, requests: int, seed: int) -> Figures:
    return World(SETTINGS[setting], requests, CHOOSERS[chooser], model, SEED_OFFSET + seed).run()
