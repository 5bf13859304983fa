"""The registry of experiments.

An experiment is a function from a `Bench` to a list of `Table`s. The first line of its
docstring describes it in the list that `sectrust reproduce` prints.
"""

from collections.abc import Callable
from importlib import import_module

from sectrust_node.common.errors import unknown
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.table import Table

Experiment = Callable[[Bench], list[Table]]

EXPERIMENTS: dict[str, str] = {
    "parameters": "thesis_accuracy:parameters",
    "trust-error": "thesis_accuracy:trust_error",
    "personality": "thesis_accuracy:personality",
    "liars": "thesis_rivals:liars",
    "collusion": "thesis_rivals:collusion",
    "lying-rate": "thesis_rivals:lying_rate",
    "oscillation": "thesis_rivals:oscillation",
    "running-time": "thesis_rivals:running_time",
    "rivals": "thesis_table:rivals",
    "readings": "thesis_table:readings",
    "classification": "thesis_accuracy:classification",
    "scale": "thesis_rivals:scale",
    "decay": "thesis_accuracy:decay",
    "fast-adaptive-error": "fast_adaptive:trust_error",
    "fast-adaptive-rivals": "fast_adaptive:rivals",
    "fast-adaptive-oscillation": "fast_adaptive:oscillation",
    "fast-adaptive-scale": "fast_adaptive:scale",
    "fast-adaptive-decay": "fast_adaptive:decay",
    "dynamic-personality": "dynamic:personality",
    "dynamic-rivals": "dynamic:rivals",
    "dynamic-rivals-small": "dynamic:rivals_small",
    "balancing": "balancing:balancing",
    "load": "load:load",
    "met": "met_tables:met",
    "met-days": "met_figures:days",
    "met-network-size": "met_figures:network_size",
    "crm": "crm_tables:crm",
    "crm-figures": "crm_tables:figures",
    "attacks": "attacks:attacks",
    "background": "background:background",
    "worst-case": "attacks:worst_case",
    "bittorrent": "bittorrent:bittorrent",
}


def find_experiment(name: str) -> Experiment:
    if name not in EXPERIMENTS:
        raise unknown("experiment", name, EXPERIMENTS)
    module, _, attribute = EXPERIMENTS[name].partition(":")
    experiment: Experiment = getattr(import_module(f"{__name__}.{module}"), attribute)
    return experiment
