"""Section V of Das, Islam and Sorwar, "Dynamic Trust Model for Reliable Transactions"."""

from dataclasses import replace

from sectrust_node.lab.experiments import thesis_figures as figures
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import DYNAMIC, Setting, choosing_setting
from sectrust_node.lab.table import Table

PEERS = 1000  # Table I


def personality(bench: Bench) -> list[Table]:
    """Dynamic's Figure 1: trust in a peer that is good by spells."""
    # The paper gives no length for this run, so it has the size of the thesis's Figure 4.9.
    return [figures.personality_table("Figure 1", bench, DYNAMIC, {"dynamic": "dynamic"})]


def rivals(bench: Bench) -> list[Table]:
    """Dynamic's Figures 2-4: success beside its rivals, among 1,000 peers. It takes hours."""
    base = bench.size(Setting(PEERS), choosing_setting(bench))
    if bench.full:
        return figures.comparison_tables(2, bench, DYNAMIC, base)
    # A run of this size takes minutes, so each figure gets one point.
    base = replace(base, malicious=figures.MAJORITY)
    points = {
        "Figure 2: 60% liars": base,
        "Figure 3: all collude": replace(base, colluding=1.0),
        "Figure 4: lying rate 0.5": replace(base, lying_rate=0.5),
    }
    layout = {name: DYNAMIC.by_model(setting) for name, setting in points.items()}
    figure = figures.Figure("Figures 2-4, 60% malicious", "", layout)
    (table,) = figures.success_tables(bench, DYNAMIC, [figure], seeds=1)
    return [replace(table, plot="bars")]


def rivals_small(bench: Bench) -> list[Table]:
    """Dynamic's Figures 2-4 as whole curves, among 100 peers."""
    return figures.comparison_tables(2, bench, DYNAMIC, choosing_setting(bench))
