"""Success rates of SECTrust and its rivals: sections 4.6 to 4.8 of the thesis."""

import time
from collections.abc import Iterable
from dataclasses import replace
from statistics import linear_regression, stdev
from typing import NamedTuple

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import (
    MODELS,
    Layout,
    Setting,
    run_settings,
    settings_in,
    shares,
)
from sectrust_node.lab.simulator import Simulation
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Cell, Table
from sectrust_node.results.summary import summarise

# Table 4.2: mean and standard deviation over 30 runs.
PUBLISHED = {
    "sectrust": (0.9563, 0.0060),
    "sftrust": (0.8836, 0.0083),
    "fctrust": (0.4929, 0.0080),
    "reco-trust": (0.8059, 0.0091),
    "user-trust": (0.7460, 0.0074),
    "mas-trust": (0.8075, 0.0082),
}
_SUCCESS = "success rate"


class RunResult(NamedTuple):
    success: float
    random_rate: float
    cpu_s: float


Outcomes = dict[Setting, list[RunResult]]


def rivals(bench: Bench) -> list[Table]:
    """Table 4.2: every model in the default setting."""
    base = bench.size(Setting(), Setting(20, 20))
    settings = _by_model(base, [*PUBLISHED, "alone"])
    outcomes = run_settings(bench, compete, settings.values())
    means: dict[str, dict[str, Cell]] = {}
    spreads: dict[str, dict[str, Cell]] = {}
    for model, setting in settings.items():
        rates = [run.success for run in outcomes[setting]]
        mean, deviation = PUBLISHED.get(model, (None, None))
        means[model] = {"thesis": mean, "ours": estimate(rates)}
        spreads[model] = {
            "least": min(rates),
            "most": max(rates),
            "deviation": stdev(rates) if len(rates) > 1 else None,
            "thesis's deviation": deviation,
        }
    note = f"{base.describe()} The thesis gives no settings for this table; we take its defaults."
    return [
        Table("Table 4.2", "model", means, _SUCCESS, "bars", note),
        Table("Figure 4.19", "model", spreads, "spread between runs", digits=4),
    ]


def liars(bench: Bench) -> list[Table]:
    """Figure 4.10: success against the share of liars."""
    base, axis = _base(bench), shares(bench, (0.2, 0.4, 0.6, 0.8), 9)
    layout = {x: _by_model(replace(base, malicious=x)) for x in axis}
    outcomes = run_settings(bench, compete, settings_in(layout), seeds=5)
    return [_success_table("Figure 4.10", "malicious", layout, outcomes, base)]


def collusion(bench: Bench) -> list[Table]:
    """Figures 4.11-4.13: success against collusion."""
    base, axis = replace(_base(bench), malicious=0.6), (0.0, *shares(bench, (0.5, 1.0), 10))
    layout = {x: _by_model(replace(base, colluding=x)) for x in axis}
    outcomes = run_settings(bench, compete, settings_in(layout))
    slopes = {}
    for model in MODELS:
        by_seed = zip(*(outcomes[layout[x][model]] for x in axis), strict=True)
        lines = (linear_regression(axis, [run.success for run in runs]) for runs in by_seed)
        slopes[model] = {"slope": estimate(line.slope for line in lines)}
    return [
        _success_table("Figure 4.11, 60% malicious", "colluding", layout, outcomes, base),
        Table(
            "Figure 4.13", "model", slopes, "change in success, from none colluding to all", "bars"
        ),
    ]


def lying_rate(bench: Bench) -> list[Table]:
    """Figures 4.14-4.16: success against the lying rate."""
    base = bench.size(Setting(20, 40), Setting(15, 15), Setting())
    axis = shares(bench, (0.25, 0.5, 0.75), 10)
    figures = bench.size({0.6: "4.14", 0.7: "4.15", 0.8: "4.16"}, {0.6: "4.14"})
    layouts = {
        f"Figure {figure}, {share:.0%} malicious": {
            x: _by_model(replace(base, malicious=share, lying_rate=x)) for x in axis
        }
        for share, figure in figures.items()
    }
    outcomes = run_settings(bench, compete, settings_in(*layouts.values()))
    return [
        _success_table(title, "lying rate", each, outcomes, base) for title, each in layouts.items()
    ]


def oscillation(bench: Bench) -> list[Table]:
    """Figure 4.17: how often oscillators get chosen."""
    base = replace(_base(bench), rounds=bench.size(160, 40, 500), oscillating=True)
    settings = _by_model(base)
    runs = run_settings(bench, choices_by_spell, settings.values())
    rows = {
        model: {
            spell: estimate(run[index] for run in runs[setting])
            for index, spell in enumerate(("1: good", "2: bad", "3: good", "4: bad"))
        }
        for model, setting in settings.items()
    }
    measure = "share of honest peers' deals that went to oscillators"
    note = f"{base.describe()} 40% oscillate, in four equal spells."
    return [Table("Figure 4.17", "model", rows, measure, "bars", note)]


def running_time(bench: Bench) -> list[Table]:
    """Figure 4.18: the processor time that each model takes."""
    base = replace(_base(bench), rounds=bench.size(60, 20, 200), malicious=0.5)
    settings = _by_model(base)
    outcomes = run_settings(bench.for_timing(), compete, settings.values())
    baselines = outcomes[settings["sectrust"]]
    seconds, ratios = {}, {}
    for model, setting in settings.items():
        pairs = zip(outcomes[setting], baselines, strict=True)
        ratios[model] = {"ratio": estimate(run.cpu_s / baseline.cpu_s for run, baseline in pairs)}
        seconds[model] = {"seconds": estimate(run.cpu_s for run in outcomes[setting])}
    note = f"{base.describe()} Includes the simulator's own work, which is most of `alone`'s."
    return [
        Table("Figure 4.18", "model", ratios, "processor time over sectrust's", "bars", note, 2),
        Table("On this machine", "model", seconds, "processor time of a run", digits=2),
    ]


def scale(bench: Bench) -> list[Table]:
    """Figure 4.20: success with up to 1,000 peers."""
    rounds = bench.size(30, 10, 100)
    sizes = bench.size((30, 100, 300, 1000), (20, 50, 100))
    layout = {
        peers: {f"ask {ask}": Setting(peers, rounds, ask=ask) for ask in ("all", 8)}
        for peers in sizes
    }
    outcomes = run_settings(bench, compete, settings_in(layout), seeds=2)
    table = _success_table("Figure 4.20", "peers", layout, outcomes, Setting())
    return [replace(table, plot="log-lines", note=f"{rounds} rounds, best of 5, 40% liars.")]


def compete(setting: Setting, seed: int) -> RunResult:
    scenario = setting.scenario(seed)
    start_s = time.process_time()
    totals = Simulation(scenario).run()
    cpu_s = time.process_time() - start_s
    summary = summarise(totals)
    return RunResult(summary["success_rate"], summary["random_rate"], cpu_s)


def choices_by_spell(setting: Setting, seed: int) -> list[float]:
    """Return the share of honest peers' choices that were malicious, in each quarter."""
    simulation = Simulation(setting.scenario(seed))
    records, chosen = simulation.totals.records, []
    for _ in range(4):
        for record in records:
            record.served = 0
        for _ in range(setting.rounds // 4):
            simulation.step()
        malicious = sum(record.served for record in records if record.group.malicious)
        chosen.append(malicious / sum(record.served for record in records))
    return chosen


def _base(bench: Bench) -> Setting:
    return bench.size(Setting(30, 50), Setting(15, 15), Setting())


def _by_model(setting: Setting, models: Iterable[str] = MODELS) -> dict[str, Setting]:
    return {model: replace(setting, model=model) for model in models}


def _success_table(
    title: str, axis: str, layout: Layout, outcomes: Outcomes, base: Setting
) -> Table:
    rows = {}
    for key, row in layout.items():
        runs = {column: outcomes[setting] for column, setting in row.items()}
        rows[key] = {column: estimate(run.success for run in runs[column]) for column in row}
        rows[key]["blind"] = estimate(run.random_rate for run in next(iter(runs.values())))
    return Table(title, axis, rows, _SUCCESS, "lines", base.describe())
