"""Tables 2 to 5 of the MET paper, with the published figures beside ours."""

from typing import get_args

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.met_market import ATTACKS, DAYS, MarketResult, Networks, trade
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Cell, Table

ADVISED = ("met", "sectrust", "hardened")

# MET's own rows, in the order of ATTACKS.
PUBLISHED = {
    "truthful": (0.99, 0.99, 0.99, 0.96, 0.99, 0.98),
    "noisy": (0.98, 0.99, 0.99, 0.91, 0.96, 0.94),
    "collusive": (0.98, 0.99, 0.98, 0.87, 0.94, 0.82),
    "dishonest_error": (0.02, 0.02, 0.03, 0.07, 0.11, 0.20),
    "honest_error": (0.01, 0.01, 0.05, 0.09, 0.08, 0.16),
}

Setting = tuple[str, bool, Networks]  # the model, whether by advice alone, the attackers' networks
Column = Setting | str  # ours, or a key of PUBLISHED


def met(bench: Bench) -> list[Table]:
    """MET's market under six attacks (its Tables 2 to 5)."""
    usual: dict[str, Column] = {"met, paper": "collusive"}
    usual |= {model: (model, False, "collusive") for model in ADVISED}
    control: dict[str, Column] = {"alone": ("alone", False, "collusive")}
    advice: dict[str, Column] = {model: (model, True, "collusive") for model in ADVISED}
    networks: dict[str, Column] = {}
    for kind in get_args(Networks):
        networks |= {kind: ("met", False, kind), f"{kind}, paper": kind}

    columns = [*usual.values(), *control.values(), *advice.values(), *networks.values()]
    settings = [column for column in columns if not isinstance(column, str)]
    days = bench.size(DAYS, 10)
    attacks = bench.size(list(ATTACKS), ["constant", "sybil-whitewashing"])
    cases = [(ours, attack, days) for ours in settings for attack in attacks]
    runs = bench.repeat(_trial, cases, seeds=bench.size(3, 2, full=50))

    def cell(column: Column, attack: str, field: str) -> Cell:
        if isinstance(column, str):
            return PUBLISHED[column][list(ATTACKS).index(attack)]
        return estimate(getattr(run, field) for run in runs[column, attack, days])

    def table(title: str, columns: dict[str, Column], field: str, note: str) -> Table:
        rows = {
            attack: {name: cell(column, attack, field) for name, column in columns.items()}
            for attack in attacks
        }
        return Table(title, "attack", rows, field.split("_")[-1], "bars", note, digits=2)

    return [
        table(
            "Table 3",
            usual | control,
            "robustness",
            "1: the honest seller wins every duopoly deal. -1: its rival does.",
        ),
        table(
            "From advice alone",
            advice,
            "robustness",
            "Buyers choose by indirect trust; their own deals only judge the advisers.",
        ),
        table(
            "Table 2, MET by the attackers' networks",
            networks,
            "robustness",
            "The other tables use collusive networks.",
        ),
        *(
            table(
                f"Table {number}, the {seller} seller",
                usual | {"met, paper": f"{seller}_error"},
                f"{seller}_error",
                "The mean distance of indirect trust from the seller's quality.",
            )
            for seller, number in [("dishonest", 4), ("honest", 5)]
        ),
    ]


def _trial(setting: Setting, attack: str, days: int, seed: int) -> MarketResult:
    model, advice_only, networks = setting
    return trade(model, attack, seed, advice_only=advice_only, networks=networks, days=days)
