"""SECTrust beside its rivals: sections 4.6 and 4.8 of the thesis."""

from dataclasses import replace

from sectrust_node.lab.experiments import thesis_figures as figures
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import THESIS, choosing_setting
from sectrust_node.lab.experiments.thesis_trials import compete
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Table


def liars(bench: Bench) -> list[Table]:
    """Figure 4.10: success against the share of liars."""
    base, axis = choosing_setting(bench), figures.liars_axis(bench)
    figure = figures.by_malicious("Figure 4.10", base, axis, THESIS.by_model)
    return figures.success_tables(bench, THESIS, [figure], seeds=3)


def collusion(bench: Bench) -> list[Table]:
    """Figures 4.11-4.13: success against collusion."""
    base = replace(choosing_setting(bench), malicious=figures.MAJORITY)
    title, axis = "Figure 4.11, 60% malicious", figures.collusion_axis(bench)
    figure = figures.by_collusion(title, base, axis, THESIS.by_model)
    return figures.collusion_tables(figure, "Figure 4.13", bench, THESIS, seeds=3)


def lying_rate(bench: Bench) -> list[Table]:
    """Figures 4.14-4.16: success against the lying rate, in both its readings."""
    base, axis, panels = choosing_setting(bench), figures.lying_axis(bench), []
    numbers = bench.size({0.6: "4.14", 0.7: "4.15", 0.8: "4.16"}, {0.6: "4.14"})
    for share, number in numbers.items():
        title, setting = f"Figure {number}, {share:.0%} malicious", replace(base, malicious=share)
        panels += figures.by_lying_rate(title, setting, axis, THESIS.by_model)
    return figures.success_tables(bench, THESIS, panels, seeds=1)


def oscillation(bench: Bench) -> list[Table]:
    """Figure 4.17: how often oscillators get chosen."""
    # The thesis sets mres to 50%, in a sentence where the fast-adaptive paper sets mal to 50%.
    base = choosing_setting(bench)
    readings = {
        "Figure 4.17": replace(base, malicious=0.5),
        "Figure 4.17, cheating in half of a bad spell": replace(base, lying_rate=0.5),
    }
    return [figures.oscillation_table(x, bench, THESIS, readings[x], seeds=1) for x in readings]


def running_time(bench: Bench) -> list[Table]:
    """Figure 4.18: the processor time that each model takes."""
    base = choosing_setting(bench)
    base = replace(base, rounds=2 * base.rounds, malicious=0.5)
    settings = THESIS.by_model(base)
    runs = THESIS.run(bench.for_timing(), compete, settings.values(), seeds=2)
    seconds, ratios = {}, {}
    for model, setting in settings.items():
        pairs = zip(runs[setting], runs[base], strict=True)
        ratios[model] = {"ratio": estimate(run.cpu_s / baseline.cpu_s for run, baseline in pairs)}
        seconds[model] = {"seconds": estimate(run.cpu_s for run in runs[setting])}
    note = f"{base.describe()} Includes the simulator's own work, which is most of `alone`'s."
    return [
        Table("Figure 4.18", "model", ratios, "processor time over sectrust's", "bars", note, 2),
        Table("On this machine", "model", seconds, "processor time of a run", digits=2),
    ]


def scale(bench: Bench) -> list[Table]:
    """Figure 4.20: success with up to 1,000 peers."""
    return [figures.scale_table("Figure 4.20", bench, THESIS)]
