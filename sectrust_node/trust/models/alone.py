"""The control: a peer that ignores all advice."""

from sectrust_node.trust.model import Model, Parameters, Partner, Recommender
from sectrust_node.trust.values import Opinion, Score, Verdict


def laplace_mean(mean: float, count: int) -> float:
    """The mean outcome after one imagined success and one failure: a stranger scores ½."""
    return (mean * count + 1) / (count + 2)


class Alone(Model[Parameters, Partner, Recommender]):
    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        partner = self.partner(subject)
        partner.count += 1
        partner.satisfaction += (outcome - partner.satisfaction) / partner.count
        partner.last_deal = now

    def score(self, subject: str, now: float) -> Score:
        partner = self.partners.get(subject) or Partner()
        trust = laplace_mean(partner.satisfaction, partner.count)
        return Score(trust, satisfaction=partner.satisfaction, direct=trust)

    def credibility(self, issuer: str, now: float) -> float:
        return 0.0

    def screen(self, subject: str, now: float) -> dict[str, Verdict]:
        return dict.fromkeys(self.witnesses(subject), "displaced")

    def opinion(self, subject: str, now: float) -> Opinion:
        partner = self.partners[subject]
        direct = laplace_mean(partner.satisfaction, partner.count)
        return Opinion(partner.satisfaction, direct, partner.count, partner.age(now))
