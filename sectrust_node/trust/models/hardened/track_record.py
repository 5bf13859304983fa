"""The score of advice as a whole: does following it pay better than going without?

Liars that serve passably can steer a peer to themselves for good, as it never meets those whom they
slander. No single claim of theirs is refuted, so only this comparison shows it.
"""

from sectrust_node.trust.models.hardened.state import Priors, updated

# Both records start with imagined flawless transactions. The first keeps a little bad luck from
# discrediting advice. The second is optimism: without it, nothing unadvised would be tried.
FOLLOWED_START, UNADVISED_START = 4.0, 2.0
MARGIN = 0.01  # by which advice may trail, so that rounding and rare accidents change nothing


def followed(memory: Priors) -> float:
    """Return the share of what advice promised that came true."""
    return 1 - memory.followed_shortfall / (memory.followed_deals + FOLLOWED_START)


def unadvised(memory: Priors) -> float:
    """Return the mean outcome where advice was absent, or against the provider."""
    return 1 - memory.unadvised_shortfall / (memory.unadvised_deals + UNADVISED_START)


def is_failing(memory: Priors) -> bool:
    return unadvised(memory) > followed(memory) + MARGIN


def learn_followed(memory: Priors, weight: float, promised: float, outcome: float) -> None:
    shortfall = max(0.0, promised - outcome)
    memory.followed_deals = updated(memory.followed_deals, weight)
    memory.followed_shortfall = updated(memory.followed_shortfall, weight, shortfall)


def learn_unadvised(memory: Priors, weight: float, outcome: float) -> None:
    memory.unadvised_deals = updated(memory.unadvised_deals, weight)
    memory.unadvised_shortfall = updated(memory.unadvised_shortfall, weight, 1 - outcome)
