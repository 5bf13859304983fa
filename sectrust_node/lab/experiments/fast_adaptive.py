"""Section IV of Das and Islam, "A Novel Feedback Based Fast Adaptive Trust Model"."""

from dataclasses import replace

from sectrust_node.lab.experiments import thesis_figures as figures
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import FAST_ADAPTIVE, choosing_setting
from sectrust_node.lab.table import Table


def trust_error(bench: Bench) -> list[Table]:
    """Fast-adaptive's Figures 1-3: trust error under each attack."""
    return figures.accuracy_tables(("Figure 1", "Figure 2", "Figure 3"), bench, FAST_ADAPTIVE)


def rivals(bench: Bench) -> list[Table]:
    """Fast-adaptive's Figures 4-6: success beside its rivals."""
    return figures.comparison_tables(4, bench, FAST_ADAPTIVE, choosing_setting(bench))


def oscillation(bench: Bench) -> list[Table]:
    """Fast-adaptive's Figure 7: how often oscillators get chosen."""
    base = replace(choosing_setting(bench), malicious=0.5)
    return [figures.oscillation_table("Figure 7", bench, FAST_ADAPTIVE, base, seeds=1)]


def scale(bench: Bench) -> list[Table]:
    """Fast-adaptive's Figure 8: success with up to 1,000 peers."""
    return [figures.scale_table("Figure 8", bench, FAST_ADAPTIVE)]


def decay(bench: Bench) -> list[Table]:
    """Fast-adaptive's Figure 9: how trust fades without transactions."""
    return [figures.decay_table("Figure 9", FAST_ADAPTIVE, {"decay_base": 1})]
