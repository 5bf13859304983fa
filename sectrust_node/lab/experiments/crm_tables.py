"""Figures 4 to 10 of the CRM paper, and this package's models in the same market."""

from collections.abc import Callable, Sequence
from itertools import product
from statistics import fmean
from typing import NamedTuple

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.crm_market import BEST, ORACLE, ROUNDS, Group, Round, Run, trade
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Cell, Table

QUICK_ROUNDS = 10
PERIODS = 5  # the last of them gives the final figures
FULL_SEEDS = 30  # the paper does not say how often it repeated a run


class Market(NamedTuple):
    """One of the paper's two groups of consumers (Table 1), in one environment."""

    models: tuple[str, ...]
    each: int  # consumers of each model, of whom half join a round
    biased: bool

    def groups(self) -> list[Group]:
        liars = self.each // 2 if self.biased else 0
        honest = [Group(model, self.each - liars) for model in self.models]
        return honest + [Group(model, liars, lies=True) for model in self.models]


MARKETS = {
    "group 1, honest": Market(("crm", "fire", "referral", "sporas"), 12, biased=False),
    "group 1, biased": Market(("crm", "fire", "referral", "sporas"), 12, biased=True),
    "group 2, biased": Market(("crm", "travos", "brs"), 20, biased=True),
}

CONSUMERS = 60  # in a market of one model
LIARS = {"Honest": 0, "Biased": CONSUMERS // 2}
MODELS = "crm", "beta", "sectrust", "hardened", "alone", "crm, no decay"


def mean_utility(rounds: Sequence[Round]) -> float:
    return sum(x.utility for x in rounds) / _transactions(rounds)


def good_share(rounds: Sequence[Round]) -> float:
    return sum(x.good for x in rounds) / _transactions(rounds)


def fickle_share(rounds: Sequence[Round]) -> float:
    return sum(x.fickle for x in rounds) / _transactions(rounds)


def total_utility(rounds: Sequence[Round]) -> float:
    return sum(x.utility for x in rounds)


def fickle_utility(rounds: Sequence[Round]) -> float:
    """A fickle provider's utility averages 0 whoever chooses it, so only the size tells."""
    return fmean(abs(x.fickle_utility) for x in rounds)


class Measure(NamedTuple):
    name: str
    of: Callable[[Sequence[Round]], float]
    cumulative: bool = False


UTILITY = Measure("utility per transaction", mean_utility)
GOOD = Measure("share of good providers", good_share)
FICKLE = Measure("share of fickle providers", fickle_share)
CUMULATIVE = Measure("utility so far, in all", total_utility, cumulative=True)
FROM_FICKLE = Measure("gain or loss from fickle providers in a round", fickle_utility)

FIGURES = [  # number, market, measure, yardsticks
    (4, "group 1, honest", UTILITY, [ORACLE]),
    (5, "group 1, biased", FICKLE, [ORACLE]),
    (6, "group 1, biased", GOOD, [ORACLE]),
    (7, "group 2, biased", CUMULATIVE, []),
    (8, "group 2, biased", FICKLE, [ORACLE, BEST]),
    (9, "group 2, biased", GOOD, [ORACLE, BEST]),
    (10, "group 2, biased", FROM_FICKLE, []),
]


def figures(bench: Bench) -> list[Table]:
    """CRM's Figures 4 to 10: its consumers share a market with those of its rivals."""
    rounds, period = bench.size((ROUNDS, 20), (QUICK_ROUNDS, 5))
    seeds = bench.size(8, 2, full=FULL_SEEDS)
    results = bench.repeat(_shared_market, [(name, rounds) for name in MARKETS], seeds)
    runs = {name: results[name, rounds] for name in MARKETS}
    tables = []
    for number, name, measure, yardsticks in FIGURES:
        title, columns = f"CRM's Figure {number}: {name}", [*MARKETS[name].models, *yardsticks]
        tables.append(_over_time(title, runs[name], columns, measure, period))
    return tables + [_summary(name, runs[name]) for name in MARKETS]


def crm(bench: Bench) -> list[Table]:
    """CRM's market of good, ordinary, bad and fickle providers, with one model at a time."""
    rounds = bench.size(ROUNDS, QUICK_ROUNDS)
    cases = [(model, liars, rounds) for model in MODELS for liars in LIARS.values()]
    results = bench.repeat(_own_market, cases, bench.size(3, 2, full=FULL_SEEDS))
    runs: dict[str, list[Run]] = {}
    for name, liars in LIARS.items():
        # One seed gives every model the same market, so their runs can be merged.
        by_seed = zip(*(results[model, liars, rounds] for model in MODELS), strict=True)
        runs[f"{name} market"] = [
            {model: run[model] for model, run in zip(MODELS, same_seed, strict=True)}
            | {ORACLE: same_seed[0][ORACLE]}
            for same_seed in by_seed
        ]
    tables = [
        _over_time(title, runs[title], [*MODELS, ORACLE], measure, rounds // PERIODS)
        for title, measure in product(runs, (UTILITY, GOOD, FICKLE))
    ]
    return tables + [_summary(title, runs[title]) for title in runs]


def _shared_market(name: str, rounds: int, seed: int) -> Run:
    return trade(MARKETS[name].groups(), rounds, seed)


def _own_market(model: str, liars: int, rounds: int, seed: int) -> Run:
    return trade([Group(model, CONSUMERS - liars), Group(None, liars, lies=True)], rounds, seed)


def _over_time(
    title: str, runs: Sequence[Run], columns: Sequence[str], measure: Measure, period: int
) -> Table:
    """Tabulate a measure by period. There is a run for each seed."""
    rows = {}
    for end in range(period, len(runs[0]["crm"]) + 1, period):
        span = slice(0 if measure.cumulative else end - period, end)
        rows[end] = {x: estimate(measure.of(run[x][span]) for run in runs) for x in columns}
    note = f"{measure.name.capitalize()}. " + (
        "Each model has as many consumers." if measure.cumulative else f"A row is {period} rounds."
    )
    return Table(title, "round", rows, measure.name, "lines", note, 0 if measure.cumulative else 2)


def _summary(market: str, runs: Sequence[Run]) -> Table:
    last = len(runs[0]["crm"]) // PERIODS
    rows: dict[str, dict[str, Cell]] = {}
    for name in runs[0]:
        leads = (mean_utility(run[name]) - mean_utility(run["crm"]) for run in runs)
        rows[name] = {
            "utility": estimate(mean_utility(run[name]) for run in runs),
            "lead over crm": None if name == "crm" else estimate(leads),
            "final utility": estimate(mean_utility(run[name][-last:]) for run in runs),
            "final good": estimate(good_share(run[name][-last:]) for run in runs),
            "final fickle": estimate(fickle_share(run[name][-last:]) for run in runs),
        }
    note = f"Utility is per transaction. The lead is paired by seed. Final: the last {last} rounds."
    return Table(f"Totals: {market}", "model", rows, note=note, digits=2)


def _transactions(rounds: Sequence[Round]) -> int:
    return sum(x.transactions for x in rounds) or 1
