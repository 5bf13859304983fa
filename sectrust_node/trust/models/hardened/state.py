"""The parameters and the tables of the hardened model. Symbols: docs/reference/hardened.md."""

from dataclasses import dataclass

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Memory, Parameters, Partner, Recommender

RETENTION = 0.95  # of every running record, at each update: it covers about twenty


def updated(total: float, weight: float, value: float = 1.0) -> float:
    """Return a running total after an update of some weight, which also forgets that much."""
    return (1 - weight * (1 - RETENTION)) * total + weight * value


@dataclass(frozen=True)
class HardenedParameters(Parameters):
    # Evidence about a subject, in own transactions
    prior_deals: float = setting(0.35, "k: weight of the prior", 0, 1e6, exclusive=True)
    memory_deals: float = setting(10.0, "N: most that own outcomes weigh", 1, 1e6)
    proven_deals: float = setting(10.0, "H: most that all proven advice weighs", 0, 1e6)
    unproven_deals: float = setting(1.0, "K: most that all unproven advice weighs", 0, 1e6)
    recent_weight: float = setting(0.35, "ρ: least weight of a new outcome in the recent mean")
    decay: float = setting(0.1, "λ: decay per interval", 0, 1e3)
    interval_s: float = setting(3600.0, "unit of time for λ", 1e-3, 1e12)
    learn_prior: bool = setting(True, "whether the prior follows first outcomes, or stays at ½")

    # Evidence about an issuer, in log-odds that its advice is sound
    first_odds: float = setting(-0.75, "L₀: log-odds of a stranger", -20, 20)
    least_credibility: float = setting(0.15, "γ: credibility to exceed", exclusive=True)

    fall_back: bool = setting(True, "whether to set advice aside while it does worse than none")


@dataclass(slots=True)
class Experience(Partner):
    recent: float = 0.0
    historical: float = 0.0
    weight: float = 0.0  # transactions, weighed by their value, faded and capped


@dataclass(slots=True)
class Credit(Recommender):
    foresight: float = 0.0  # from what it said before the peer's transactions
    review: float = 0.0  # from its latest report, and what others say of it
    dissent: float = 0.0  # the part of the review that the peer's own outcomes prove

    # These follow from the above and from its service; stored because every score reads them.
    odds: float = 0.0
    proof: float = 0.0  # the share of its weight that it has earned first-hand
    standing: float = 0.0  # its say in the review of others
    trusted: bool = False  # whether these include the operator's word


@dataclass(slots=True)
class Priors(Memory):
    first_deals: float = 0.0
    first_outcomes: float = 0.0
    noise: float = 0.0  # how far partners stray from own experience of them, squared
    newcomers: float = 0.0  # the foresight of all issuers never checked before, taken as one
    # The track record of advice: transactions, and by how much their outcomes fell short.
    followed_deals: float = 0.0
    followed_shortfall: float = 0.0
    unadvised_deals: float = 0.0
    unadvised_shortfall: float = 0.0
    decay_per_s: float = -1.0  # behind the issuers' stored odds; negative if unknown
