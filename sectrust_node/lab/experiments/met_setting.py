"""The runs of MET's market that its tables and figures share."""

from collections.abc import Iterable
from typing import NamedTuple

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.met_market import DAYS, MarketResult, Networks, trade

RIVALS = "brs", "iclub", "travos", "referral", "personalized"
PAPERS_MODELS = *RIVALS, "met"
STRONGEST_ATTACK = "sybil-whitewashing"  # Figure 3 is drawn under it

# Every count in this market is true, and the paper's rivals have no cap on them.
_UNCAPPED = {x: f"{x}:max_claimed_deals={DAYS}" for x in ("brs", "iclub", "travos", "personalized")}


class Setting(NamedTuple):
    model: str
    attack: str
    advice_only: bool = True
    networks: Networks = "collusive"


def run(bench: Bench, settings: Iterable[Setting]) -> dict[Setting, list[MarketResult]]:
    """Return each setting's results, one for each seed."""
    cases = [(*setting, bench.size(DAYS, 10)) for setting in settings]
    runs = bench.repeat(_trial, cases, seeds=bench.size(5, 1, full=50))
    return {Setting(*case[:-1]): results for case, results in runs.items()}


def _trial(
    model: str, attack: str, advice_only: bool, networks: Networks, days: int, seed: int
) -> MarketResult:
    return trade(
        _UNCAPPED.get(model, model),
        attack,
        seed,
        advice_only=advice_only,
        networks=networks,
        days=days,
        surveyed=advice_only and attack == STRONGEST_ATTACK and model in PAPERS_MODELS,
    )
