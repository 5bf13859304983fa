"""The runs of MET's market that its tables and figures share."""

from collections.abc import Iterable
from typing import NamedTuple

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.met_market import DAYS, MarketResult, Networks, trade

RIVALS = "brs", "iclub", "travos", "referral", "personalized"
PAPERS_MODELS = *RIVALS, "met"
STRONGEST_ATTACK = "sybil-whitewashing"  # Figure 3 is drawn under it

_CAPPED = "brs", "iclub", "travos", "personalized"  # on a network, where a count is a claim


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
    surveyed = advice_only and attack == STRONGEST_ATTACK and model in PAPERS_MODELS
    if model.startswith(_CAPPED):  # every count in this market is true, and the paper has no cap
        model += f"{',' if ':' in model else ':'}max_claimed_deals={days}"
    return trade(
        model,
        attack,
        seed,
        advice_only=advice_only,
        networks=networks,
        days=days,
        surveyed=surveyed,
    )
