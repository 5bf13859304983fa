"""The duopoly market of the MET paper's section 4, with real engines as its honest buyers."""

from dataclasses import dataclass, field
from random import Random
from typing import Literal, NamedTuple

from sectrust_node.common.errors import unknown
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.models.published.met import MetParameters, share_network
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.values import Opinion, Report

DAYS = 100
BUYERS = 40
COMMON_SELLERS = 99  # of each kind
DOMINANCE = 0.5  # the duopoly's share of all transactions

Networks = Literal["truthful", "noisy", "collusive"]
"""What the attackers say of other recommenders. Only `met` uses it."""


class Attack(NamedTuple):
    attackers: int
    fair_days: int = 0
    whitewashes: bool = False


ATTACKS = {
    "constant": Attack(12),
    "camouflage": Attack(12, fair_days=20),
    "whitewashing": Attack(12, whitewashes=True),
    "sybil": Attack(28),
    "sybil-camouflage": Attack(28, fair_days=20),
    "sybil-whitewashing": Attack(28, whitewashes=True),
}


class MarketResult(NamedTuple):
    robustness: float  # eq. 11: 1 if the honest seller wins every duopoly sale, −1 if none
    dishonest_error: float  # eq. 12: indirect trust's distance from the seller's true quality
    honest_error: float


def trade(
    model: str,
    attack: str,
    seed: int,
    *,
    advice_only: bool = False,
    networks: Networks = "collusive",
    days: int = DAYS,
) -> MarketResult:
    """Run the market. With `advice_only`, buyers choose by indirect trust, but still learn."""
    if attack not in ATTACKS:
        raise unknown("attack", attack, ATTACKS)
    market = _Market(model, ATTACKS[attack], networks, advice_only, Random(seed))
    for _ in range(days):
        market.open_day()
    won, lost = market.sales[market.honest], market.sales[market.dishonest]
    readings = days * len(market.buyers)
    return MarketResult(
        (won - lost) / (won + lost or 1),
        market.errors[market.dishonest] / readings,
        market.errors[market.honest] / readings,
    )


@dataclass
class _Attacker:
    account: str
    opinions: dict[str, Opinion] = field(default_factory=dict)


class _Market:
    """Every buyer hears every report, and a closed account's ratings stay on the record."""

    def __init__(
        self, model: str, attack: Attack, networks: Networks, advice_only: bool, rng: Random
    ) -> None:
        self._attack, self._networks, self._advice_only = attack, networks, advice_only
        self._rng, self._day, self._board = rng, 0, ReportStore()

        self.honest, self.dishonest = self._new_name(), self._new_name()
        self._common = [self._new_name() for _ in range(2 * COMMON_SELLERS)]
        self._quality = {self.honest: 1.0, self.dishonest: 0.0}
        self.sales = dict.fromkeys(self._quality, 0)  # to honest buyers
        self.errors = dict.fromkeys(self._quality, 0.0)
        for index, seller in enumerate(self._common):
            self._quality[seller] = (index % 2 + rng.random()) / 2

        self._attackers = [_Attacker(self._new_name()) for _ in range(attack.attackers)]
        # A day is a second on the clock: the paper's market has no decay.
        self.buyers = [
            TrustEngine(self._new_name(), model, None, lambda: self._day, rng.getrandbits(64))
            for _ in range(BUYERS - attack.attackers)
        ]
        for buyer in self.buyers:
            ledger_of(buyer).reports = self._board
            self._board.put(buyer.report(), self._day)

    def open_day(self) -> None:
        """Play one day. Attackers move first, which is the harder order for the buyers."""
        if self._attack.whitewashes:
            self._attackers = [_Attacker(self._new_name()) for _ in self._attackers]
        for attacker in self._attackers:
            self._rate_unfairly(attacker)
        for buyer in self._rng.sample(self.buyers, len(self.buyers)):
            self._buy(buyer)
        self._day += 1

    def _buy(self, buyer: TrustEngine) -> None:
        scores = {seller: buyer.score(seller) for seller in self.sales}
        for seller, score in scores.items():
            self.errors[seller] += abs(score.indirect - self._quality[seller])
        if self._rng.random() < DOMINANCE:
            seller = max(
                self._rng.sample(list(scores), 2),
                key=lambda x: scores[x].indirect if self._advice_only else scores[x].trust,
            )
            self.sales[seller] += 1
        else:
            seller = self._rng.choice(self._common)
        buyer.record(seller, self._quality[seller])
        self._board.put(buyer.report(), self._day)

    def _rate_unfairly(self, attacker: _Attacker) -> None:
        rng, camouflaged = self._rng, self._day < self._attack.fair_days
        duopoly = not camouflaged and rng.random() < DOMINANCE
        seller = rng.choice(list(self.sales) if duopoly else self._common)
        rating = self._quality[seller] if camouflaged else 1 - self._quality[seller]
        mean, _, count, _ = attacker.opinions.get(seller, (0.0, 0.0, 0, 0.0))
        mean += (rating - mean) / (count + 1)
        attacker.opinions[seller] = Opinion(mean, mean, count + 1)
        self._board.put(Report(attacker.account, attacker.opinions, self._network()), self._day)

    def _network(self) -> dict[str, float]:
        """Return an attacker's trust network, which it claims to be perfectly fit."""
        honesty = {buyer.me: 1.0 for buyer in self.buyers}
        honesty |= {attacker.account: 0.0 for attacker in self._attackers}
        network = {}
        for member in self._rng.sample(list(honesty), MetParameters.network_size):
            truth, noise = honesty[member], self._rng.random()
            claims = {"truthful": truth, "noisy": noise, "collusive": 1 - truth}
            network[member] = claims[self._networks]
        return share_network(network, fitness=0.0)

    def _new_name(self) -> str:
        """Return a random name, so that a model learns nothing from it."""
        return f"{self._rng.getrandbits(64):016x}"
