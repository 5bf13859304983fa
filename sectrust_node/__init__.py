"""Trust scoring for peer-to-peer systems.

The names in `__all__`, here and in `sectrust_node.adversary`, are the public interface.
Every other module is private.
"""

from sectrust_node.trust.choice import NoChoiceError
from sectrust_node.trust.engine import TrustEngine
from sectrust_node.trust.values import Explanation, Opinion, Report, Score, Witness

__version__ = "0.1.0"

__all__ = [
    "Explanation",
    "NoChoiceError",
    "Opinion",
    "Report",
    "Score",
    "TrustEngine",
    "Witness",
]
