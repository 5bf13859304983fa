"""From a ranking to one provider."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

from sectrust_node.common.errors import SectrustError
from sectrust_node.common.options import Options, setting


class NoChoiceError(SectrustError, ValueError):
    """Raised by a choice when there is no candidate, or none is trusted enough."""


@dataclass(frozen=True)
class Policy(Options):
    min_trust: float = setting(0.0, "least acceptable trust: nobody under it is chosen")
    spread: float = setting(0.0, "choose evenly among those within this share of the best trust")
    explore: float = setting(0.0, "chance of trying a candidate of whom nothing is known")

    def pick(
        self, ranking: Sequence[tuple[str, float]], is_newcomer: Callable[[str], bool], rng: Random
    ) -> str:
        """Return a subject of `ranking`, which has the most trusted first and ties broken."""
        if not ranking:
            raise NoChoiceError("there are no candidates")
        best, most = ranking[0]
        if most < self.min_trust:
            raise NoChoiceError(
                f"no candidate has a trust of {self.min_trust:g}; the best has {most:.3g}"
            )
        if self.explore and rng.random() < self.explore:
            for subject, trust in ranking:
                if trust >= self.min_trust and is_newcomer(subject):
                    return subject
        if self.spread:
            enough = max(self.min_trust, most * (1 - self.spread))
            return rng.choice([subject for subject, trust in ranking if trust >= enough])
        return best
