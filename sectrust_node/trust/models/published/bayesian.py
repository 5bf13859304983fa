"""Wang and Vassileva's Bayesian network model, from section 2.2 of the thesis.

A network's leaves are the engine's contexts. Bayes' rule (eq. 2.3) for one leaf reduces to
eq. 2.1 over that context's transactions, which is what each context's copy of the model holds.
"""

from dataclasses import dataclass

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Model, Parameters, Partner, Recommender
from sectrust_node.trust.models.published.common import NEUTRAL, blend, weighted_mean
from sectrust_node.trust.values import Score


@dataclass(frozen=True)
class BayesianParameters(Parameters):
    least_satisfying: float = setting(0.5, "least outcome of a satisfying transaction")
    known_share: float = setting(0.8, "w_t: weight of trustworthy references against unknown ones")
    retention: float = setting(0.8, "α: share of its old trust that a reference keeps")
    threshold: float = setting(0.5, "θ: a value above this recommends the subject")
    sufficient_deals: int = setting(5, "own transactions after which advice is ignored", 1, 1e9)


@dataclass(slots=True)
class Reference(Recommender):
    trust: float = 0.0  # tr, in [−1, 1]: trustworthy above 0, untrustworthy below, unknown at 0


def recommendation(known: list[tuple[float, float]], unknown: list[float], share: float) -> float:
    """Eq. 2.4, of (trust, advice) pairs and strangers' advice. A lone group counts in full."""
    strangers = sum(unknown) / len(unknown) if unknown else NEUTRAL
    acquaintances = weighted_mean(known, strangers)
    return blend(share if unknown else 1.0, acquaintances, strangers)


def next_reference_trust(trust: float, satisfying: bool, retention: float) -> float:
    """Eq. 2.5 and 2.6, for a reference that recommended the subject."""
    return retention * trust + (1 - retention) * (1 if satisfying else -1)


class Bayesian(Model[BayesianParameters, Partner, Reference]):
    parameters = BayesianParameters
    recommender_type = Reference

    def score(self, subject: str, now: float) -> Score:
        p, partner = self.params, self.partners.get(subject) or Partner()
        known, unknown = [], []
        for issuer, heard in self.witnesses(subject).items():
            trust, said = self._reference_trust(issuer), heard.opinions[subject].satisfaction
            if trust > 0:
                known.append((trust, said))
            elif trust == 0:
                unknown.append(said)
        indirect = recommendation(known, unknown, p.known_share)
        advised = known or unknown or not partner.count
        own_share = min(1.0, partner.count / p.sufficient_deals) if advised else 1.0
        return Score(
            blend(own_share, partner.satisfaction, indirect),
            satisfaction=partner.satisfaction,
            direct=partner.satisfaction,
            indirect=indirect,
        )

    def learn(self, subject: str, outcome: float, value: float, now: float) -> None:
        p = self.params
        satisfying = outcome >= p.least_satisfying
        super().learn(subject, float(satisfying), value, now)  # the mean is eq. 2.1
        for reference, opinions in self.check_witnesses(subject):
            if opinions[subject].satisfaction > p.threshold:
                reference.trust = next_reference_trust(reference.trust, satisfying, p.retention)

    def credibility(self, issuer: str, now: float) -> float:
        return (1 + self._reference_trust(issuer)) / 2

    def is_credible(self, issuer: str, now: float) -> bool:
        return self._reference_trust(issuer) >= 0

    def recommender(self, issuer: str) -> Reference:
        if issuer not in self.recommenders:
            self.recommenders[issuer] = Reference(trust=self._reference_trust(issuer))
        return self.recommenders[issuer]

    def _reference_trust(self, issuer: str) -> float:
        reference = self.recommenders.get(issuer)
        return reference.trust if reference else float(issuer in self.trusted)
