"""How close SECTrust's trust comes to the truth: sections 4.3 to 4.5, 4.7 and 4.9."""

import math
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import (
    Layout,
    Setting,
    honest_peers,
    run_settings,
    settings_in,
    shares,
)
from sectrust_node.lab.simulator import Simulation
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Cell, Table
from sectrust_node.trust.engine import TrustEngine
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
_SAMPLES = 100
_HOUR_S = 3600

Figures = dict[tuple[str, str], Layout]  # by title and axis


def trust_error(bench: Bench) -> list[Table]:
    """Figures 4.6-4.8: trust error under each attack."""
    base = _random_setting(bench.size(20, 10, 100))

    def both(setting: Setting) -> dict[str, Setting]:
        return {"no collusion": setting, "all collude": replace(setting, colluding=1.0)}

    liars = shares(bench, (0.2, 0.4, 0.6, 0.8), 9)
    rates = shares(bench, (0.1, 0.25, 0.5, 0.75, 1.0), 10)
    figures: Figures = {
        ("Figure 4.6", "malicious"): {x: both(replace(base, malicious=x)) for x in liars},
        ("Figure 4.7", "lying rate"): {x: both(replace(base, lying_rate=x)) for x in rates},
        ("Figure 4.8", "colluding"): {
            x: {"error": replace(base, colluding=x)} for x in (0.0, *shares(bench, (0.5, 1.0), 10))
        },
    }
    return _error_tables(bench, figures, base)


def parameters(bench: Bench) -> list[Table]:
    """Figures 4.1-4.5: trust error by five parameters."""
    base = _random_setting(bench.size(15, 8, 100))

    def tuned(name: str, value: float, setting: Setting) -> Setting:
        is_default = value == getattr(SecTrustParameters, name)  # and so needs running only once
        return setting if is_default else replace(setting, model=f"sectrust:{name}={value}")

    figures: Figures = {
        (f"Figure {figure} ({name})", "malicious"): {
            x: {f"{value:g}": tuned(name, value, replace(base, malicious=x)) for value in values}
            for x in shares(bench, (0.4, 0.8), 9)
        }
        for name, (figure, values) in TUNED.items()
    }
    # Where a peer's outcomes never vary, the weight of the latest cannot matter.
    figures["The same values at a lying rate of 0.5", ""] = {
        name: {
            column: tuned(name, value, replace(base, lying_rate=0.5))
            for column, value in zip(("lower", "default", "higher"), values, strict=True)
        }
        for name, (_, values) in TUNED.items()
    }
    *curves, varying = _error_tables(bench, figures, base)
    return [*curves, replace(varying, plot="bars")]


def personality(bench: Bench) -> list[Table]:
    """Figure 4.9: trust in a peer that is good by spells."""
    peers = bench.size(30, 10, 100)
    base = Setting(peers, 10 * peers, malicious=1 / peers, candidates=1, oscillating=True)
    columns = {
        f"μ={mu} ψ={psi}": replace(
            base, model=f"sectrust:reward_divisor={mu},penalty_divisor={psi}"
        )
        for mu, psi in DIVISORS
    }
    runs = run_settings(bench, trust_over_time, columns.values())
    rows = {
        round_: {
            name: estimate(run[round_] for run in runs[each]) for name, each in columns.items()
        }
        for round_ in runs[columns["μ=20 ψ=4"]][0]
    }
    note = f"{base.describe()} It turns every {base.rounds // 4} rounds."
    return [Table("Figure 4.9", "round", rows, "honest peers' mean trust in it", "lines", note)]


def classification(bench: Bench) -> list[Table]:
    """Table 4.3: telling good peers from malicious ones."""
    setting = _random_setting(bench.size(100, 20))
    runs = run_settings(bench, classify, [setting], seeds=1)[setting]
    sortings = [sorting for run in runs for sorting in run]
    good = len(runs[0]) - 1
    counted = [sorting.honest + sorting.malicious for sorting in sortings]
    # The thesis has one judge from each of 20 runs. With fewer runs, each gives several.
    judges = [sum(sorting) for peer in zip(*runs, strict=True) for sorting in peer][:20]
    rows: dict[str, dict[str, Cell]] = {
        "other honest peers": {"thesis": 59, "ours": good},
        "counted good: fewest": {"thesis": min(PUBLISHED_GOOD), "ours": min(counted)},
        "counted good: mean": {"thesis": fmean(PUBLISHED_GOOD), "ours": fmean(counted)},
        "counted good: most": {"thesis": max(PUBLISHED_GOOD), "ours": max(counted)},
        "liars counted good: most": {"ours": max(sorting.malicious for sorting in sortings)},
        "χ² of up to 20 judges": {
            "thesis": chi_squared(list(PUBLISHED_GOOD), 59, 99),
            "ours": chi_squared(judges, good, setting.peers - 1),
        },
    }
    note = (
        f"{setting.describe()} Good means a trust above 0.5. "
        f"Every honest peer judges: {len(sortings)} in all, from {len(runs)} seed(s)."
    )
    return [Table("Table 4.3", "", rows, note=note)]


def decay(bench: Bench) -> list[Table]:
    """Figure 4.21: how trust fades without transactions."""
    now_s = 0.0
    engines = {
        "sectrust": TrustEngine("me", clock=lambda: now_s),
        "user-trust": TrustEngine("me", "user-trust", clock=lambda: now_s),
        "no decay": TrustEngine("me", params={"decay": 0}, clock=lambda: now_s),
    }
    for engine in engines.values():
        for _ in range(20):
            engine.record("partner", 1.0)
    first = {name: engine.score("partner").trust for name, engine in engines.items()}
    rows = {}
    for hours in range(41):
        now_s = hours * _HOUR_S
        rows[hours] = {
            name: each.score("partner").trust / first[name] for name, each in engines.items()
        }
    note = "After 20 perfect deals. Nothing here is random."
    return [Table("Figure 4.21", "hours", rows, "share of trust left", "lines", note)]


class Sorting(NamedTuple):
    """How many of each kind one honest peer takes for good."""

    honest: int
    malicious: int


def classify(setting: Setting, seed: int) -> list[Sorting]:
    return [
        Sorting(
            sum(trust > 0.5 for trust, honest in view if honest),
            sum(trust > 0.5 for trust, honest in view if not honest),
        )
        for view in _final_views(setting, seed)
    ]


def chi_squared(counted_good: list[int], good: int, others: int) -> float:
    """Eq. 4.1, over both classes."""
    return sum((count - good) ** 2 * (1 / good + 1 / (others - good)) for count in counted_good)


def rms_error(setting: Setting, seed: int) -> float:
    """Return the honest peers' mean RMS error, against 1 for honest and 0 for malicious."""
    return fmean(
        math.sqrt(fmean((trust - honest) ** 2 for trust, honest in view))
        for view in _final_views(setting, seed)
    )


def trust_over_time(setting: Setting, seed: int) -> dict[int, float]:
    """Return the honest peers' mean trust in the one malicious peer, by round."""
    simulation = Simulation(setting.scenario(seed))
    judges, trusts = honest_peers(simulation), {}
    (subject,) = (peer.engine.me for peer in simulation.peers if peer not in judges)
    while simulation.round < setting.rounds:
        simulation.step()
        if simulation.round % max(1, setting.rounds // _SAMPLES) == 0:
            trusts[simulation.round] = fmean(peer.engine.score(subject).trust for peer in judges)
    return trusts


def _final_views(setting: Setting, seed: int) -> list[list[tuple[float, bool]]]:
    """Return each honest peer's final trust in each other, with whether that one is honest."""
    simulation = Simulation(setting.scenario(seed))
    simulation.run()
    return [
        [
            (judge.engine.score(other.engine.me).trust, not other.behaviour.malicious)
            for other in simulation.peers
            if other is not judge
        ]
        for judge in honest_peers(simulation)
    ]


def _random_setting(peers: int) -> Setting:
    """Return a setting in which each pair transacts about five times, as in the thesis."""
    return Setting(peers, 5 * peers, candidates=1)


def _error_tables(bench: Bench, figures: Figures, base: Setting) -> list[Table]:
    errors, tables = run_settings(bench, rms_error, settings_in(*figures.values())), []
    for (title, axis), layout in figures.items():
        rows = {
            key: {column: estimate(errors[setting]) for column, setting in row.items()}
            for key, row in layout.items()
        }
        tables.append(Table(title, axis, rows, "RMS trust error", "lines", base.describe()))
    return tables
