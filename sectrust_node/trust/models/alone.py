"""The control: a peer that ignores all advice."""

from sectrust_node.trust.model import OWN_TERMS, Model, Parameters, Partner, Recommender
from sectrust_node.trust.values import Opinion, Score


def laplace_mean(successes: float, count: int) -> float:
    """The mean outcome after one imagined success and one failure: a stranger scores ½."""
    return (successes + 1) / (count + 2)


class Alone(Model[Parameters, Partner, Recommender]):
    terms = OWN_TERMS

    def score(self, subject: str, now: float) -> Score:
        partner = self.partners.get(subject) or Partner()
        trust = laplace_mean(partner.satisfaction * partner.count, partner.count)
        return Score(trust, satisfaction=partner.satisfaction, direct=trust)

    def credibility(self, issuer: str, now: float) -> float:
        return 0.0

    def consulted(self, subject: str, now: float) -> list[str]:
        return []

    def opinion(self, subject: str, now: float) -> Opinion:
        return super().opinion(subject, now)._replace(direct_trust=self.score(subject, now).trust)
