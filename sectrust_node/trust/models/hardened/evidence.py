"""Evidence, as a weight in transactions and a mean outcome, and the ways to combine it."""

from collections.abc import Iterable
from typing import NamedTuple


class Evidence(NamedTuple):
    deals: float
    mean: float


NOTHING = Evidence(0.0, 0.0)


def pooled(*parts: Evidence) -> Evidence:
    deals = total = 0.0
    for weight, mean in parts:
        deals += weight
        total += weight * mean
    return Evidence(deals, min(1.0, total / deals)) if deals else NOTHING


def capped(advice: Iterable[tuple[float, float]], cap: float) -> Evidence:
    """Pool (weight, weighted satisfaction) pairs under a cap, which the earlier fill first."""
    offered = taken = total = 0.0
    for weight, said in advice:
        if weight:
            offered += weight
            share = cap * (offered / (offered + cap)) - taken
            taken += share
            total += share * (said / weight)
    return Evidence(taken, max(0.0, min(1.0, total / taken))) if taken > 0 else NOTHING
