"""Figures 1 to 3 of the MET paper. Buyers choose by advice alone."""

from collections.abc import Mapping, Sequence

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.met_market import MarketResult
from sectrust_node.lab.experiments.met_setting import PAPERS_MODELS, STRONGEST_ATTACK, Setting, run
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Table
from sectrust_node.trust.models.published.met import MetParameters

ROW_DAYS = 5  # days between two rows of a table

SALES_FIGURES = {
    "1(c)": Setting("referral", "camouflage"),
    "1(d)": Setting("brs", "whitewashing"),
    "2(a)": Setting("travos", "sybil"),
    "2(b)": Setting("personalized", "sybil"),
    "2(c)": Setting("travos", "camouflage"),
    "2(d)": Setting("travos", "sybil-camouflage"),
}

Results = Sequence[MarketResult]


def network_size(bench: Bench) -> list[Table]:
    """MET's robustness by the size of its trust network (its Figure 1a and 1b)."""
    sizes = bench.size(range(5, 41, 5), range(5, 26, 20))
    panels = {"a": "sybil", "b": STRONGEST_ATTACK}
    # Under its plain name, the default size shares its saved runs with the tables.
    models = {n: f"met:network_size={n}" for n in sizes} | {MetParameters.network_size: "met"}
    runs = run(bench, [Setting(x, attack) for x in models.values() for attack in panels.values()])
    return [
        Table(
            f"Figure 1({panel}), met under {attack}",
            "network size",
            {
                size: {"met": estimate(x.robustness for x in runs[Setting(model, attack)])}
                for size, model in models.items()
            },
            "robustness",
            "lines",
            digits=2,
        )
        for panel, attack in panels.items()
    ]


def days(bench: Bench) -> list[Table]:
    """MET's market day by day: sales, errors and trust in recommenders (its Figures 1c to 3)."""
    strongest = {model: Setting(model, STRONGEST_ATTACK) for model in PAPERS_MODELS}
    runs = run(bench, [*SALES_FIGURES.values(), *strongest.values()])
    by_model = {model: runs[setting] for model, setting in strongest.items()}
    return [
        *(_sales(number, setting, runs[setting]) for number, setting in SALES_FIGURES.items()),
        _errors("3(a)", "dishonest", by_model),
        _errors("3(b)", "honest", by_model),
        _trust("3(c)", "attackers", by_model),
        _trust("3(d)", "buyers", by_model),
    ]


def _sales(number: str, setting: Setting, results: Results) -> Table:
    rows = {
        day: {
            "honest": estimate(x.days[day - 1].honest_sales for x in results),
            "dishonest": estimate(x.days[day - 1].dishonest_sales for x in results),
        }
        for day in _row_days(results)
    }
    title = f"Figure {number}, {setting.model} under {setting.attack}"
    return Table(title, "day", rows, "the duopolists' sales so far", "lines", digits=0)


def _errors(number: str, seller: str, by_model: Mapping[str, Results]) -> Table:
    rows = {
        day: {
            model: estimate(getattr(x.days[day - 1], f"{seller}_error") for x in results)
            for model, results in by_model.items()
        }
        for day in _row_days(by_model["met"])
    }
    title = f"Figure {number}, the {seller} seller under {STRONGEST_ATTACK}"
    return Table(title, "day", rows, "error of indirect trust", "lines", digits=2)


def _trust(number: str, recommenders: str, by_model: Mapping[str, Results]) -> Table:
    rows = {
        survey.day: {
            model: estimate(getattr(x.surveys[index], f"in_{recommenders}") for x in results)
            for model, results in by_model.items()
        }
        for index, survey in enumerate(by_model["met"][0].surveys)
    }
    title = f"Figure {number}, trust in the {recommenders}' advice under {STRONGEST_ATTACK}"
    note = "Over the duopolists' witnesses. One that is filtered out counts as 0."
    return Table(title, "day", rows, "mean credibility", "lines", note, digits=2)


def _row_days(results: Results) -> range:
    return range(ROW_DAYS, len(results[0].days) + 1, ROW_DAYS)
