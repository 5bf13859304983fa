"""How close SECTrust's trust comes to the truth: sections 4.3 to 4.5, 4.7 and 4.9."""

from dataclasses import replace
from functools import partial
from statistics import fmean

from sectrust_node.lab.experiments import thesis_figures as figures
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import THESIS, Setting, random_setting, shares
from sectrust_node.lab.experiments.thesis_trials import GOOD_TRUST, judge
from sectrust_node.lab.table import Cell, Table
from sectrust_node.trust.models.sectrust import SecTrustParameters

# Each figure's parameter, with its default and a value to either side.
TUNED = {
    "reaction": ("4.1, c", (0.1, 0.9, 1.0)),
    "least_weight": ("4.2, threshold", (0.1, 0.25, 0.5)),
    "retention": ("4.3, ρ", (0.5, 0.9, 1.0)),
    "weight_swing": ("4.4, ε", (0.05, 0.2, 0.5)),
    "tolerated_disagreement": ("4.5, τ", (0.1, 0.25, 0.75)),
}
DIVISORS = (20, 4), (10, 2), (40, 20)  # μ and ψ
PUBLISHED_GOOD = 54, 58, 57, 59, 57, 58, 58, 57, 56, 59, 57, 57, 58, 58, 57, 58, 58, 58, 59, 59


def trust_error(bench: Bench) -> list[Table]:
    """Figures 4.6-4.8: trust error under each attack."""
    return figures.accuracy_tables(("Figure 4.6", "Figure 4.7", "Figure 4.8"), bench, THESIS)


def parameters(bench: Bench) -> list[Table]:
    """Figures 4.1-4.5: trust error by five parameters."""
    base, axis = random_setting(bench, THESIS.model), shares(bench, (0.4, 0.8), 9)
    panels = [
        figures.by_malicious(f"Figure {figure} ({name})", base, axis, partial(_tuned, name))
        for name, (figure, _) in TUNED.items()
    ]
    # Where a peer's outcomes never vary, the weight of the latest cannot matter.
    erratic, columns = replace(base, lying_rate=0.5), ("lower", "default", "higher")
    layout = {x: dict(zip(columns, _tuned(x, erratic).values(), strict=True)) for x in TUNED}
    panels.append(figures.Figure("The same values at a lying rate of 0.5", "", layout))
    *curves, varying = figures.error_tables(bench, THESIS, panels)
    return [*curves, replace(varying, plot="bars")]


def personality(bench: Bench) -> list[Table]:
    """Figure 4.9: trust in a peer that is good by spells."""
    models = {
        f"μ={mu} ψ={psi}": f"sectrust:reward_divisor={mu},penalty_divisor={psi}"
        for mu, psi in DIVISORS
    }
    return [figures.personality_table("Figure 4.9", bench, THESIS, models)]


def classification(bench: Bench) -> list[Table]:
    """Table 4.3: telling good peers from malicious ones."""
    setting = random_setting(bench, THESIS.model)
    runs = THESIS.run(bench, judge, [setting], seeds=3)[setting]
    # The thesis has one judge from each of 20 runs. With fewer runs, each gives several.
    judges = [peer for by_run in zip(*runs, strict=True) for peer in by_run]
    counted = [peer.honest_counted_good + peer.malicious_counted_good for peer in judges]
    good = len(runs[0]) - 1
    rows: dict[str, dict[str, Cell]] = {
        "other honest peers": {"thesis": 59, "ours": good},
        "counted good: fewest": {"thesis": min(PUBLISHED_GOOD), "ours": min(counted)},
        "counted good: mean": {"thesis": fmean(PUBLISHED_GOOD), "ours": fmean(counted)},
        "counted good: most": {"thesis": max(PUBLISHED_GOOD), "ours": max(counted)},
        "liars counted good: most": {"ours": max(x.malicious_counted_good for x in judges)},
        "χ² of up to 20 judges": {
            "thesis": chi_squared(list(PUBLISHED_GOOD), 59, 99),
            "ours": chi_squared(counted[: len(PUBLISHED_GOOD)], good, setting.peers - 1),
        },
    }
    note = (
        f"{setting.describe()} Good means a trust above {GOOD_TRUST}. "
        f"Every honest peer judges: {len(judges)} in all, from {len(runs)} seed(s)."
    )
    return [Table("Table 4.3", "", rows, note=note)]


def decay(bench: Bench) -> list[Table]:
    """Figure 4.21: how trust fades without transactions."""
    return [figures.decay_table("Figure 4.21", THESIS, {"decay": 0})]


def chi_squared(counted_good: list[int], good: int, others: int) -> float:
    """Eq. 4.1, over both classes."""
    return sum((count - good) ** 2 * (1 / good + 1 / (others - good)) for count in counted_good)


def _tuned(name: str, setting: Setting) -> dict[str, Setting]:
    """Return the setting at each value of a parameter. The default is the shared, plain run."""
    default = getattr(SecTrustParameters, name)
    return {
        f"{x:g}": setting if x == default else replace(setting, model=f"sectrust:{name}={x}")
        for x in TUNED[name][1]
    }
