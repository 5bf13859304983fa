"""The kinds of figure that the thesis and its two forerunner papers have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean, linear_regression
from typing import Any, NamedTuple

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import (
    SPELLS,
    Layout,
    Paper,
    Setting,
    choosing_setting,
    random_setting,
    settings_in,
    shares,
)
from sectrust_node.lab.experiments.thesis_trials import Choices, compete, judge, trust_over_time
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Table
from sectrust_node.trust.engine import TrustEngine

MAJORITY = 0.6  # the share of malicious peers under which the papers vary collusion and lying
LYING_RATES = 0.25, 0.5, 0.75, 1.0
_HOUR_S = 3600

Columns = Callable[[Setting], Mapping[str, Setting]]
"""Given a point on the axis, returns the setting for each curve."""


class Figure(NamedTuple):
    title: str
    axis: str
    layout: Layout


# Axes


def by_malicious(title: str, base: Setting, axis: Sequence[float], columns: Columns) -> Figure:
    return Figure(title, "malicious", {x: columns(replace(base, malicious=x)) for x in axis})


def by_collusion(title: str, base: Setting, axis: Sequence[float], columns: Columns) -> Figure:
    return Figure(title, "colluding", {x: columns(replace(base, colluding=x)) for x in axis})


def by_lying_rate(
    title: str, base: Setting, axis: Sequence[float], columns: Columns
) -> list[Figure]:
    """Return a figure for each reading of the rate.

    The papers' prose has a malicious peer cooperate for the rest of the time. Their tables of
    parameters make it the rate of false feedback, from a peer that always cheats.
    """
    return [
        Figure(name, "lying rate", {x: columns(base.lying(x, always_cheats)) for x in axis})
        for name, always_cheats in ((title, False), (f"{title}, false feedback only", True))
    ]


def liars_axis(bench: Bench) -> Sequence[float]:
    return shares(bench, (0.2, 0.4, 0.6, 0.8), 9)


def collusion_axis(bench: Bench) -> Sequence[float]:
    return bench.size((0.0, 0.5, 1.0), (0.0, 1.0), [tenth / 10 for tenth in range(11)])


def lying_axis(bench: Bench) -> Sequence[float]:
    return shares(bench, LYING_RATES, 10)


# Success, beside the rivals


def success_tables(bench: Bench, paper: Paper, figures: list[Figure], seeds: int) -> list[Table]:
    runs = paper.run(bench, compete, settings_in(*(x.layout for x in figures)), seeds)
    return [_success_table(figure, runs) for figure in figures]


def collusion_tables(
    figure: Figure, slopes_title: str, bench: Bench, paper: Paper, seeds: int
) -> list[Table]:
    """Return the success rates, and the slope of each curve's trend line, fitted to each seed."""
    runs, axis = paper.run(bench, compete, settings_in(figure.layout), seeds), list(figure.layout)
    slopes = {}
    for model in figure.layout[axis[0]]:
        by_seed = zip(*(runs[row[model]] for row in figure.layout.values()), strict=True)
        lines = (linear_regression(axis, [run.success for run in seed]) for seed in by_seed)
        slopes[model] = {"slope": estimate(line.slope for line in lines)}
    measure = "change in success, from none colluding to all"
    return [_success_table(figure, runs), Table(slopes_title, "model", slopes, measure, "bars")]


def comparison_tables(first: int, bench: Bench, paper: Paper, base: Setting) -> list[Table]:
    """Return a forerunner's three figures, numbered from `first`: liars, collusion, lying rate."""
    majority, columns = replace(base, malicious=MAJORITY), paper.by_model
    second, third = (f"Figure {first + step}, 60% malicious" for step in (1, 2))
    liars = by_malicious(f"Figure {first}", base, liars_axis(bench), columns)
    collusion = by_collusion(second, majority, collusion_axis(bench), columns)
    lying = by_lying_rate(third, majority, lying_axis(bench), columns)
    return [
        *success_tables(bench, paper, [liars], seeds=3),
        *collusion_tables(collusion, f"Figure {first + 1}, slopes", bench, paper, seeds=3),
        *success_tables(bench, paper, lying, seeds=1),
    ]


def oscillation_table(title: str, bench: Bench, paper: Paper, base: Setting, seeds: int) -> Table:
    base = replace(base, rounds=bench.size(500, 16), oscillating=True)
    settings, length = paper.by_model(base), base.rounds // SPELLS
    runs = paper.run(bench, compete, settings.values(), seeds)
    spells = {
        f"{i + 1}: {'bad' if i % 2 else 'good'}": slice(i * length, (i + 1) * length)
        for i in range(SPELLS)
    }
    rows = {
        model: {
            name: estimate(fmean(run.chose_malicious[spell]) for run in runs[setting])
            for name, spell in spells.items()
        }
        for model, setting in settings.items()
    }
    measure = "share of honest peers' transactions that went to oscillators"
    note = f"{base.describe()} {base.malicious:.0%} oscillate, in four equal spells."
    return Table(title, "model", rows, measure, "bars", note)


def scale_table(title: str, bench: Bench, paper: Paper) -> Table:
    base = replace(choosing_setting(bench), model=paper.model)
    sizes = bench.size((100, 300, 1000), (20, 120))
    layout = {peers: {paper.model: replace(base, peers=peers)} for peers in sizes}
    (table,) = success_tables(bench, paper, [Figure(title, "peers", layout)], seeds=1)
    note = f"{base.rounds} rounds, 40% liars. 5% of the peers respond, and at least 5."
    return replace(table, plot="log-lines", note=note)


# Trust values


def accuracy_tables(titles: tuple[str, str, str], bench: Bench, paper: Paper) -> list[Table]:
    """Return the trust error by the share of liars, by the lying rate and by collusion."""
    base = random_setting(bench, paper.model)

    def both(setting: Setting) -> dict[str, Setting]:
        return {"no collusion": setting, "all collude": replace(setting, colluding=1.0)}

    figures = [
        by_malicious(titles[0], base, liars_axis(bench), both),
        *by_lying_rate(titles[1], base, lying_axis(bench), both),
        by_collusion(titles[2], base, collusion_axis(bench), lambda x: {"error": x}),
    ]
    return error_tables(bench, paper, figures)


def error_tables(bench: Bench, paper: Paper, figures: list[Figure]) -> list[Table]:
    """One seed is the default, as a run is long and its error is a mean over every honest peer."""
    runs = paper.run(bench, judge, settings_in(*(x.layout for x in figures)), seeds=1)
    errors = {x: estimate(fmean(peer.error for peer in run) for run in runs[x]) for x in runs}
    tables = []
    for title, axis, layout in figures:
        rows = {key: {x: errors[row[x]] for x in row} for key, row in layout.items()}
        tables.append(Table(title, axis, rows, "RMS trust error", "lines", _note(layout)))
    return tables


def personality_table(title: str, bench: Bench, paper: Paper, models: Mapping[str, str]) -> Table:
    """Return the trust in one oscillator among honest peers, under each of the named models."""
    peers = bench.size(100, 8)
    base = Setting(peers, 10 * peers, malicious=1 / peers, candidates=1, oscillating=True)
    columns = {name: replace(base, model=model) for name, model in models.items()}
    runs = paper.run(bench, trust_over_time, columns.values(), seeds=1)
    rows = {
        round_: {x: estimate(run[round_] for run in runs[columns[x]]) for x in columns}
        for round_ in next(iter(runs.values()))[0]
    }
    note = f"{base.describe()} It turns every {base.rounds // SPELLS} rounds."
    return Table(title, "round", rows, "honest peers' mean trust in it", "lines", note)


def decay_table(title: str, paper: Paper, no_decay: Mapping[str, Any]) -> Table:
    """`no_decay` holds the parameters that turn off the decay of the paper's model."""
    now_s = 0.0
    engines = {
        paper.model: TrustEngine("me", paper.model, clock=lambda: now_s),
        "user-trust": TrustEngine("me", "user-trust", clock=lambda: now_s),
        "no decay": TrustEngine("me", paper.model, no_decay, clock=lambda: now_s),
    }
    for engine in engines.values():
        for _ in range(20):
            engine.record("partner", 1.0)
    first = {name: engine.score("partner").trust for name, engine in engines.items()}
    rows = {}
    for hours in range(41):
        now_s = hours * _HOUR_S
        rows[hours] = {x: engines[x].score("partner").trust / first[x] for x in engines}
    note = "After 20 perfect transactions. Nothing here is random."
    return Table(title, "hours", rows, "share of trust left", "lines", note)


def _success_table(figure: Figure, runs: Mapping[Setting, list[Choices]]) -> Table:
    rows = {}
    for key, row in figure.layout.items():
        rows[key] = {x: estimate(run.success for run in runs[row[x]]) for x in row}
        # A random choice. The column's name is released, as a key of `--json`.
        rows[key]["blind"] = estimate(run.random_rate for run in runs[next(iter(row.values()))])
    return Table(figure.title, figure.axis, rows, "success rate", "lines", _note(figure.layout))


def _note(layout: Layout) -> str:
    return settings_in(layout)[0].describe()
