"""From a ranking to one provider."""

from collections.abc import Sequence
from dataclasses import dataclass

from sectrust_node.common.errors import SectrustError
from sectrust_node.common.options import Options, setting
from sectrust_node.trust.ledger import Ledger

ACCEPTABLE = 0.5  # the least outcome that counts as a good answer


class NoChoiceError(SectrustError, ValueError):
    """Raised by a choice when there is no candidate, or each is banned or trusted too little."""


@dataclass(frozen=True)
class Policy(Options):
    min_trust: float = setting(0.0, "least acceptable trust: nobody under it is chosen")
    spread: float = setting(0.0, "choose evenly among those within this share of the best trust")
    explore: float = setting(0.0, "chance of trying a candidate of whom nothing is known")

    def accepts(self, ledger: Ledger, subject: str, trust: float) -> bool:
        """Return whether a candidate passes `min_trust`.

        A newcomer is held to what it would score in a fresh model. Otherwise a few bad strangers
        could lower a learnt prior so far that no stranger was ever tried again.
        """
        if trust >= self.min_trust:
            return True
        return ledger.first_trust >= self.min_trust and ledger.is_newcomer(subject)

    def eligible(
        self, ledger: Ledger, ranking: Sequence[tuple[str, float]]
    ) -> Sequence[tuple[str, float]]:
        """Return the part of a ranking that may be chosen. Raises NoChoiceError if none may."""
        if not ranking:
            raise NoChoiceError("there are no candidates")
        if ledger.contexts.bans.ends:
            ranking = [entry for entry in ranking if not ledger.is_banned(entry[0])]
            if not ranking:
                raise NoChoiceError("every candidate is banned")
        if not self.min_trust:
            return ranking
        if accepted := [entry for entry in ranking if self.accepts(ledger, *entry)]:
            return accepted
        raise self.nobody(ledger, ranking)

    def nobody(self, ledger: Ledger, ranking: Sequence[tuple[str, float]]) -> NoChoiceError:
        """Return the error that says why none of these candidates passes `min_trust`."""
        most = max(trust for _, trust in ranking)
        message = f"no candidate has a trust of {self.min_trust:g}; the best has {most:.3g}"
        if any(ledger.is_newcomer(subject) for subject, _ in ranking):
            message += (
                f". Under {ledger.model_name} a stranger scores {ledger.first_trust:.3g}, so with "
                "this min_trust it is not tried until a recommender vouches for it"
            )
        return NoChoiceError(message)

    def pick(self, ledger: Ledger, eligible: Sequence[tuple[str, float]]) -> str:
        """Return a subject of `eligible`, which has the most trusted first and ties broken."""
        best, most = eligible[0]
        if self.explore and ledger.rng.random() < self.explore:
            for subject, _ in eligible:
                if ledger.is_newcomer(subject):
                    return subject
        if self.spread:
            enough = most * (1 - self.spread)
            return ledger.rng.choice([subject for subject, trust in eligible if trust >= enough])
        return best
