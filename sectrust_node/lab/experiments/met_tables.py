"""Tables 2 to 5 of the MET paper, with the published figures beside the measured ones."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.met_market import ATTACKS, Networks
from sectrust_node.lab.experiments.met_setting import PAPERS_MODELS, STRONGEST_ATTACK, Setting, run
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Cell, Plot, Table

OUR_MODELS = "sectrust", "hardened"

# The summaries of these rivals leave a choice open that decides their rows.
OTHER_READINGS = {
    "iclub": "excuse_absence=true",
    "travos": "check_once=true",
    "referral": "prefer_checked=false",
}

Published = tuple[float, ...]  # in the order of ATTACKS

TABLE_2: dict[Networks, Published] = {
    "truthful": (0.99, 0.99, 0.99, 0.96, 0.99, 0.98),
    "noisy": (0.98, 0.99, 0.99, 0.91, 0.96, 0.94),
    "collusive": (0.98, 0.99, 0.98, 0.87, 0.94, 0.82),
}
TABLE_3 = {
    "brs": (0.87, 0.89, -0.18, -0.99, -0.47, -0.30),  # the text has −0.48 for whitewashing
    "iclub": (0.98, 0.99, 0.77, 0.23, 0.90, 0.20),
    "travos": (0.97, 0.82, 0.87, 0.16, -0.57, -0.98),
    "referral": (0.89, 0.69, -0.95, 0.82, 0.63, -0.98),
    "personalized": (0.99, 0.99, 0.98, 0.74, 0.94, -1.00),
    "met": TABLE_2["collusive"],
}
TABLE_4 = {
    "brs": (0.52, 0.50, 0.74, 0.73, 0.67, 0.61),
    "iclub": (0.83, 0.73, 0.80, 0.06, 0.70, 0.06),
    "travos": (0.42, 0.56, 0.57, 0.29, 0.54, 0.56),
    "referral": (0.05, 0.15, 0.59, 0.08, 0.19, 0.68),
    "personalized": (0.45, 0.46, 0.83, 0.24, 0.59, 0.24),
    "met": (0.02, 0.02, 0.03, 0.07, 0.11, 0.20),
}
TABLE_5 = {
    "brs": (0.19, 0.11, 0.58, 0.99, 0.73, 0.64),
    "iclub": (0.01, 0.01, 0.11, 0.35, 0.01, 0.37),
    "travos": (0.17, 0.25, 0.28, 0.44, 0.57, 0.84),
    "referral": (0.06, 0.16, 0.97, 0.10, 0.19, 0.99),
    "personalized": (0.02, 0.01, 0.06, 0.20, 0.05, 0.96),
    "met": (0.01, 0.01, 0.05, 0.09, 0.08, 0.16),
}


class _Measured(NamedTuple):
    model: str
    advice_only: bool
    networks: Networks = "collusive"

    def under(self, attack: str) -> Setting:
        return Setting(self.model, attack, self.advice_only, self.networks)


class _Layout(NamedTuple):
    """A table with a row for each attack."""

    title: str
    columns: Mapping[str, _Measured | Published]
    note: str = ""
    field: str = "robustness"
    plot: Plot = None


def met(bench: Bench) -> list[Table]:
    """MET and its five rivals under six attacks (its Tables 2 to 5)."""
    layouts = [*_robustness(), *_networks(), *_errors()]
    attacks = bench.size(list(ATTACKS), ["constant", STRONGEST_ATTACK])
    measured = [x for layout in layouts for x in layout.columns.values() if type(x) is _Measured]
    runs = run(bench, [column.under(attack) for column in measured for attack in attacks])

    def cell(column: _Measured | Published, attack: str, field: str) -> Cell:
        if isinstance(column, _Measured):
            return estimate(getattr(result, field) for result in runs[column.under(attack)])
        return column[list(ATTACKS).index(attack)]

    tables = []
    for title, columns, note, field, plot in layouts:
        rows = {x: {name: cell(c, x, field) for name, c in columns.items()} for x in attacks}
        tables.append(Table(title, "attack", rows, field.split("_")[-1], plot, note, digits=2))
    return tables


def _robustness() -> Iterable[_Layout]:
    """Table 3. The paper does not say whether own transactions count in a choice: here are both."""
    ours, paper = ("met", *OUR_MODELS), {"met, paper": TABLE_3["met"]}
    yield _Layout(
        "Table 3",
        paper | {model: _Measured(model, False) for model in (*ours, "alone")},
        "1: the honest seller wins every duopoly sale. -1: its rival does.",
    )
    yield _Layout(
        "From advice alone",
        paper | {model: _Measured(model, True) for model in ours},
        "Buyers choose by indirect trust; their own outcomes only judge the recommenders.",
    )
    for model in PAPERS_MODELS:
        columns: dict[str, _Measured | Published] = {
            "paper": TABLE_3[model],
            "advice alone": _Measured(model, True),
            "with own outcomes": _Measured(model, False),
        }
        note = ""
        if reading := OTHER_READINGS.get(model):
            columns["other reading"] = _Measured(f"{model}:{reading}", True)
            note = f"The other reading is {reading}, by advice alone."
        yield _Layout(f"Table 3, {model}", columns, note, plot="bars")


def _networks() -> Iterable[_Layout]:
    for advice_only in False, True:
        columns: dict[str, _Measured | Published] = {}
        for kind, published in TABLE_2.items():
            columns |= {kind: _Measured("met", advice_only, kind), f"{kind}, paper": published}
        title = _titled("Table 2, MET by the attackers' networks", advice_only)
        yield _Layout(title, columns, "The other tables use collusive networks.")


def _errors() -> Iterable[_Layout]:
    note = "The mean distance of indirect trust from the seller's quality."
    for number, seller, published in (4, "dishonest", TABLE_4), (5, "honest", TABLE_5):
        for advice_only in False, True:
            columns: dict[str, _Measured | Published] = {}
            for model in PAPERS_MODELS:
                columns[model] = _Measured(model, advice_only)
                columns[f"{model}, paper"] = published[model]
            columns |= {model: _Measured(model, advice_only) for model in OUR_MODELS}
            title = _titled(f"Table {number}, the {seller} seller", advice_only)
            yield _Layout(title, columns, note, f"{seller}_error")


def _titled(title: str, advice_only: bool) -> str:
    return f"{title}, from advice alone" if advice_only else title
