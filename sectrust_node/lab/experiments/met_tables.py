"""Tables 2 to 5 of the MET paper, with the published figures beside the measured ones."""

from typing import get_args

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.met_market import ATTACKS, DAYS, MarketResult, Networks, trade
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Cell, Table

MODELS = ("met", "sectrust", "hardened")

# MET's own rows, in the order of ATTACKS.
PUBLISHED = {
    "truthful": (0.99, 0.99, 0.99, 0.96, 0.99, 0.98),
    "noisy": (0.98, 0.99, 0.99, 0.91, 0.96, 0.94),
    "collusive": (0.98, 0.99, 0.98, 0.87, 0.94, 0.82),
    "dishonest_error": (0.02, 0.02, 0.03, 0.07, 0.11, 0.20),
    "honest_error": (0.01, 0.01, 0.05, 0.09, 0.08, 0.16),
}

Setting = tuple[str, bool, Networks]  # the model, `advice_only`, the attackers' networks
Column = Setting | str  # to measure, or a key of PUBLISHED
Columns = dict[str, Column]


def met(bench: Bench) -> list[Table]:
    """MET's market under six attacks (its Tables 2 to 5)."""
    usual: Columns = {"met, paper": "collusive"}
    usual |= {model: (model, False, "collusive") for model in MODELS}
    control: Columns = {"alone": ("alone", False, "collusive")}
    advice: Columns = {model: (model, True, "collusive") for model in MODELS}
    networks: Columns = {}
    for kind in get_args(Networks):
        networks |= {kind: ("met", False, kind), f"{kind}, paper": kind}

    columns = [*usual.values(), *control.values(), *advice.values(), *networks.values()]
    settings = [column for column in columns if not isinstance(column, str)]
    days = bench.size(DAYS, 10)
    attacks = bench.size(list(ATTACKS), ["constant", "sybil-whitewashing"])
    cases = [(setting, attack, days) for setting in settings for attack in attacks]
    runs = bench.repeat(_trial, cases, seeds=bench.size(3, 2, full=50))

    def cell(column: Column, attack: str, field: str) -> Cell:
        if isinstance(column, str):
            return PUBLISHED[column][list(ATTACKS).index(attack)]
        return estimate(getattr(run, field) for run in runs[column, attack, days])

    def table(title: str, columns: Columns, note: str, field: str = "robustness") -> Table:
        rows = {
            attack: {name: cell(column, attack, field) for name, column in columns.items()}
            for attack in attacks
        }
        return Table(title, "attack", rows, field.split("_")[-1], "bars", note, digits=2)

    def error_table(number: int, seller: str) -> Table:
        note = "The mean distance of indirect trust from the seller's quality."
        title, field = f"Table {number}, the {seller} seller", f"{seller}_error"
        return table(title, usual | {"met, paper": field}, note, field)

    scale = "1: the honest seller wins every duopoly deal. -1: its rival does."
    indirect = "Buyers choose by indirect trust; their own deals only judge the advisers."
    elsewhere = "The other tables use collusive networks."
    return [
        table("Table 3", usual | control, scale),
        table("From advice alone", advice, indirect),
        table("Table 2, MET by the attackers' networks", networks, elsewhere),
        error_table(4, "dishonest"),
        error_table(5, "honest"),
    ]


def _trial(setting: Setting, attack: str, days: int, seed: int) -> MarketResult:
    model, advice_only, networks = setting
    return trade(model, attack, seed, advice_only=advice_only, networks=networks, days=days)
