"""MET: Jiang, Zhang and Ong, "An Evolutionary Model for Constructing Robust Trust Networks".

The `recommenders` table is the trust network. It evolves after each outcome, and travels in the
report's `extra` with its fitness.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random

from sectrust_node.common.options import setting
from sectrust_node.trust.model import Memory, Model, Parameters, Partner, Recommender
from sectrust_node.trust.models.published.common import NEUTRAL, blend, unit, weighted_mean
from sectrust_node.trust.values import MAX_EXTRA_ENTRIES, Score

FITNESS = "fitness"
MEMBER = "network:"
WORST_FITNESS = 1.0  # fitness is an error, so less is better
ROUNDING = 1e-12  # a smaller gain in fitness is floating-point error, which must not select
DONORS = 3

Network = Mapping[str, float]  # trust by member


@dataclass(frozen=True)
class MetParameters(Parameters):
    network_size: int = setting(25, "n: members of the trust network", 1, MAX_EXTRA_ENTRIES - 1)
    generations: int = setting(10, "G: generations after each transaction", 0, 1e4)
    local_view: float = setting(0.8, "P_local: chance of taking donors from own network")
    crossover: float = setting(0.6, "CR: chance that a value is crossed over")
    scale: float = setting(0.3, "F: scale of the difference between two donors", 0, 2)
    mutation: float = setting(0.05, "p_m: chance that a value mutates")
    mutation_index: float = setting(20.0, "η_m: the higher, the smaller a mutation", 0, 1e3)
    sufficient_deals: int = setting(5, "own transactions after which advice is ignored", 1, 1e6)


@dataclass(slots=True)
class Member(Recommender):
    trust: float = 0.0


@dataclass(slots=True)
class Fitness(Memory):
    fitness: float = WORST_FITNESS


def share_network(network: Network, fitness: float) -> dict[str, float]:
    """As a report's `extra`."""
    return {FITNESS: fitness} | {MEMBER + member: trust for member, trust in network.items()}


def network_gap(mine: Network, theirs: Network) -> float:
    """Eq. 4."""
    gaps = [abs(trust - theirs.get(member, NEUTRAL)) for member, trust in mine.items()]
    gaps += [abs(trust - NEUTRAL) for member, trust in theirs.items() if member not in mine]
    return sum(gaps) / (len(gaps) or 1)


def is_consistent(network_gap: float, fitness_gap: float) -> bool:
    """Eq. 6: similar networks should be about equally fit, and dissimilar ones should not."""
    return (network_gap - 0.5) * (fitness_gap - 0.5) > 0


def perturbation(draw: float, index: float) -> float:
    """Eq. 10."""
    size: float = 1 - (2 * min(draw, 1 - draw)) ** (1 / (index + 1))
    return -size if draw < 0.5 else size


def offspring(mine: Network, donors: Sequence[Network], p: MetParameters, rng: Random) -> Network:
    """Eq. 7 to 9, cut back to size. Whoever is outside a network has no weight in it."""
    base, plus, minus = donors
    names = list({**mine, **base, **plus, **minus})
    forced, child, random = rng.choice(names), dict(mine), rng.random
    for name in names:
        if random() < p.crossover or name == forced:
            trust = base.get(name, 0.0) + p.scale * (plus.get(name, 0.0) - minus.get(name, 0.0))
            child[name] = 0.0 if trust < 0 else 1.0 if trust > 1 else trust
        if random() < p.mutation and name in child:
            child[name] = unit(child[name] + perturbation(random(), p.mutation_index))
    kept = sorted(child, key=child.__getitem__, reverse=True)[: p.network_size]
    return {name: child[name] for name in kept}


class Met(Model[MetParameters, Partner, Member]):
    parameters = MetParameters
    recommender_type = Member
    memory_type = Fitness

    def score(self, subject: str, now: float) -> Score:
        partner, witnesses = self.partners.get(subject) or Partner(), self.witnesses(subject)
        advice = [
            (trust, witnesses[issuer].opinions[subject].satisfaction)
            for issuer in self.recommenders or witnesses
            if issuer in witnesses and (trust := self.credibility(issuer, now))
        ]
        indirect = weighted_mean(advice, NEUTRAL)  # eq. 3
        own_share = min(1.0, partner.count / self.params.sufficient_deals)
        trust = blend(own_share, partner.satisfaction, indirect)
        return Score(trust, partner.satisfaction, direct=partner.satisfaction, indirect=indirect)

    def credibility(self, issuer: str, now: float) -> float:
        if not self.recommenders:  # the mean of the random network that the first outcome draws
            return NEUTRAL
        member = self.recommenders.get(issuer)
        return member.trust if member else 0.0

    def consulted(self, subject: str, now: float) -> list[str]:
        members = self.recommenders
        return [x for x in self.witnesses(subject) if x in members or not members]

    def worth_asking(self, partner: str, now: float) -> float:
        return 1.0 if partner in self.recommenders else 0.25

    def extra(self, now: float) -> Mapping[str, float]:
        network = {name: member.trust for name, member in self.recommenders.items()}
        return share_network(network, self.memory.fitness) if network else {}

    def review(self, subject: str, now: float) -> None:
        evolution = _Evolution(self)
        for _ in range(self.params.generations):
            if evolution.network and evolution.fitness > ROUNDING:  # or no child can beat it
                evolution.step()
        self.memory.fitness = evolution.fitness
        checks = {name: member.checks for name, member in self.recommenders.items()}
        self.recommenders.clear()
        for name, trust in evolution.network.items():
            self.recommenders[name] = Member(checks.get(name, 0) + 1, trust)


class _Evolution:
    """One run of Algorithm 1. Reports stand still meanwhile, so each is read at most once."""

    def __init__(self, model: Met) -> None:
        self._me, self._p, self._rng = model.me, model.params, model.rng
        self._reports = model.store.reports
        self._my_ratings = {name: row.satisfaction for name, row in model.partners.items()}
        self._ratings: dict[str, list[tuple[int, float]]] = {}
        self._shared: dict[str, tuple[Network, float]] = {}
        self._everyone = [issuer for issuer in self._reports if issuer != self._me]

        network = {
            x: member.trust for x, member in model.recommenders.items() if x in self._reports
        }
        if len(network) < self._p.network_size:  # the paper's footnote 1
            outsiders = [issuer for issuer in self._everyone if issuer not in network]
            vacancies = min(len(outsiders), self._p.network_size - len(network))
            network |= {x: self._rng.random() for x in self._rng.sample(outsiders, vacancies)}
        self.network: Network = network
        self.fitness = self._fitness_of(network)

    def step(self) -> None:
        child = offspring(self.network, self._donors(), self._p, self._rng)
        fitness = self._fitness_of(child)
        if fitness < self.fitness - ROUNDING:
            self.network, self.fitness = child, fitness

    def _fitness_of(self, network: Network) -> float:
        """Eq. 1: how far the network's advice is from own experience."""
        weights, totals = [0.0] * len(self._my_ratings), [0.0] * len(self._my_ratings)
        for member, trust in network.items():
            if trust:
                for index, rating in self._ratings_by(member):
                    weights[index] += trust
                    totals[index] += trust * rating
        errors = [
            abs(mine - total / weight)
            for mine, total, weight in zip(self._my_ratings.values(), totals, weights, strict=True)
            if weight
        ]
        return unit(sum(errors) / len(errors)) if errors else WORST_FITNESS

    def _ratings_by(self, member: str) -> list[tuple[int, float]]:
        """Its ratings of the peer's partners, by their place in the peer's table."""
        if member not in self._ratings:
            said = self._reports[member].opinions
            self._ratings[member] = [
                (index, said[subject].satisfaction)
                for index, subject in enumerate(self._my_ratings)
                if subject in said
            ]
        return self._ratings[member]

    def _donors(self) -> list[Network]:
        """Three networks that satisfy eq. 6, or else those of any members: footnote 3."""
        members, rng, donors = list(self.network), self._rng, []
        pool = members if rng.random() < self._p.local_view else self._everyone
        for issuer in rng.sample(pool, min(len(pool), 3 * DONORS)):
            network, fitness = self._shared_by(issuer)
            if is_consistent(network_gap(self.network, network), abs(self.fitness - fitness)):
                donors.append(network)
                if len(donors) == DONORS:
                    return donors
        return donors + [
            self._shared_by(rng.choice(members))[0] for _ in range(len(donors), DONORS)
        ]

    def _shared_by(self, issuer: str) -> tuple[Network, float]:
        """Its network, cut to the members with a stored report, and its claimed fitness."""
        if issuer not in self._shared:
            extra = self._reports[issuer].extra
            network = {
                name: trust
                for key, trust in extra.items()
                if key.startswith(MEMBER)
                and (name := key[len(MEMBER) :]) in self._reports
                and name != self._me
            }
            if not network:  # it runs another model; a random network keeps evolution going
                network = {name: self._rng.random() for name in (issuer, *self.network)}
            self._shared[issuer] = network, extra.get(FITNESS, self.fitness)
        return self._shared[issuer]
