"""Table 4.2 of the thesis, which states no setting, and the readings that might explain it."""

from dataclasses import replace
from statistics import fmean, stdev

from sectrust_node.adversary.liars import Liar
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import (
    THESIS,
    Setting,
    choosing_setting,
    settings_in,
)
from sectrust_node.lab.experiments.thesis_trials import compete, judge
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Cell, Table
from sectrust_node.scenario.schema import Workload
from sectrust_node.trust.values import Report

# The mean and standard deviation of 30 runs.
PUBLISHED = {
    "sectrust": (0.9563, 0.0060),
    "sftrust": (0.8836, 0.0083),
    "fctrust": (0.4929, 0.0080),
    "reco-trust": (0.8059, 0.0091),
    "user-trust": (0.7460, 0.0074),
    "mas-trust": (0.8075, 0.0082),
}
# Eleven of its twelve extremes are whole counts out of 5,000: 50 honest peers for 100 rounds.
MALICIOUS = 0.5


class TwoFacedLiar(Liar):
    """Records true outcomes, and so seeks out honest providers. It lies only in its reports."""

    def judge(self, provider: str, outcome: float) -> float:
        return outcome

    def advise(self, report: Report) -> Report | None:
        return self._falsified(report)


class SilentLiar(Liar):
    """Cheats, but reports nothing, as if section 4.6 discarded its transactions altogether."""

    def advise(self, report: Report) -> Report | None:
        return None


def rivals(bench: Bench) -> list[Table]:
    """Table 4.2 and Figure 4.19: every model, when half lie."""
    base = _base(bench)
    settings = THESIS.by_model(base)
    runs = THESIS.run(bench, compete, settings.values(), seeds=10)
    means: dict[str, dict[str, Cell]] = {}
    spreads: dict[str, dict[str, Cell]] = {}
    for model, setting in settings.items():
        rates = [run.success for run in runs[setting]]
        mean, deviation = PUBLISHED.get(model, (None, None))
        means[model] = {"thesis": mean, "ours": estimate(rates)}
        spreads[model] = {
            "least": min(rates),
            "most": max(rates),
            "deviation": stdev(rates) if len(rates) > 1 else None,
            "thesis's deviation": deviation,
        }
    means["oracle"] = {"ours": estimate(run.oracle_rate for run in runs[base])}
    note = f"{base.describe()} The thesis gives no setting; its figures imply 50% liars."
    return [
        Table("Table 4.2", "model", means, "success rate", "bars", note),
        Table("Figure 4.19", "model", spreads, "spread between runs", digits=4),
    ]


def readings(bench: Bench) -> list[Table]:
    """Table 4.2 under other readings of the thesis."""
    base, seeds = _base(bench), 2

    def published(setting: Setting) -> dict[str, Setting]:
        return {model: replace(setting, model=model) for model in PUBLISHED}

    twice = published(replace(base, rounds=2 * base.rounds))
    each_round = f"interval_s={1 / Workload().deals_per_s}"
    layout = {
        "50% liars": published(base),
        "40% liars": published(replace(base, malicious=0.4)),
        "twice the rounds": twice,
        "liars choose at random": published(replace(base, liar="liar:picks=random")),
        "liars lie only when asked": published(replace(base, liar=f"{__name__}:TwoFacedLiar")),
        "liars give no feedback": published(replace(base, liar=f"{__name__}:SilentLiar")),
        "decay counts rounds": {
            model: replace(base, model=f"{model}:{each_round}")
            for model in ("sectrust", "user-trust")  # the others have no decay
        },
    }
    runs = THESIS.run(bench, compete, settings_in(layout), seeds)
    rows: dict[str, dict[str, Cell]] = {"thesis": {x: mean for x, (mean, _) in PUBLISHED.items()}}
    for reading, row in layout.items():
        rows[reading] = {x: estimate(run.success for run in runs[row[x]]) for x in row}
    rows["after a warm-up"] = {
        model: estimate(1 - fmean(run.chose_malicious[base.rounds :]) for run in runs[setting])
        for model, setting in twice.items()
    }
    at_random = published(replace(base, candidates=1))
    judged = THESIS.run(bench, judge, at_random.values(), seeds)
    rows["trust values, not success"] = {
        model: estimate(fmean(peer.trust_in_honest for peer in run) for run in judged[setting])
        for model, setting in at_random.items()
    }
    note = (
        f"{base.describe()} The warm-up is as long again. "
        "Trust values are honest peers' mean trust in each other, after random transactions."
    )
    return [Table("Readings of Table 4.2", "reading", rows, "success rate", note=note)]


def _base(bench: Bench) -> Setting:
    return replace(choosing_setting(bench), malicious=MALICIOUS)
