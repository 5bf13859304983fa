"""Figures 4 to 9 of the CRM paper, for this package's models."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.crm_market import ORACLE, ROUNDS, Round, trade
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Table

CONSUMERS = ("crm", "beta", "sectrust", "hardened", "alone", ORACLE)
MARKETS = {"Honest": 0.0, "Biased": 0.5}  # the share of consumers that lie
PERIODS = 5


def mean_utility(rounds: Sequence[Round]) -> float:
    return sum(x.utility for x in rounds) / sum(x.chosen.total() for x in rounds)


def share_chosen(kind: str, rounds: Sequence[Round]) -> float:
    return sum(x.chosen[kind] for x in rounds) / sum(x.chosen.total() for x in rounds)


MEASURES: dict[str, Callable[[Sequence[Round]], float]] = {
    "utility per deal": mean_utility,
    "share of good providers": partial(share_chosen, "good"),
    "share of fickle providers": partial(share_chosen, "fickle"),
}


def crm(bench: Bench) -> list[Table]:
    """CRM's market of good, ordinary, bad and fickle providers."""
    rounds = bench.size(ROUNDS, 10, full=500)
    period = rounds // PERIODS
    cases = [(model, liars, rounds) for model in CONSUMERS for liars in MARKETS.values()]
    runs = bench.repeat(_trial, cases, seeds=3)
    note = f"Each row covers {period} rounds. The oracle knows each provider's kind."
    tables = []
    for (market, liars), (name, measure) in product(MARKETS.items(), MEASURES.items()):
        rows = {
            end: {
                model: estimate(measure(x[end - period : end]) for x in runs[model, liars, rounds])
                for model in CONSUMERS
            }
            for end in range(period, rounds + 1, period)
        }
        tables.append(Table(f"{market} market", "round", rows, name, "lines", note, digits=2))
    return tables


def _trial(model: str, liars: float, rounds: int, seed: int) -> list[Round]:
    return trade(model, seed, liars=liars, rounds=rounds)
