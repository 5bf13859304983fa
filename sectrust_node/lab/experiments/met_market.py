"""The duopoly market of the MET paper's section 4, with real engines as its honest buyers."""

from dataclasses import dataclass, field
from random import Random
from statistics import fmean
from typing import Literal, NamedTuple

from sectrust_node.common.errors import unknown
from sectrust_node.common.options import split_spec
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.models.published.met import MetParameters, share_network
from sectrust_node.trust.models.published.referral import ReferralParameters, share_neighbours
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.values import Opinion, trusted_report

DAYS = 100
BUYERS = 40
COMMON_SELLERS = 99  # of each kind
DOMINANCE = 0.5  # the duopoly's share of all transactions
BINARY_MODELS = "brs", "travos", "personalized"  # section 4.2 rounds the ratings for these
SURVEY_DAYS = 10  # between two surveys of the buyers' trust in recommenders, which are slow

Networks = Literal["truthful", "noisy", "collusive"]
"""What the attackers say of other recommenders. Only `met` and `referral` use it."""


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


class Day(NamedTuple):
    dishonest_sales: int  # of each duopolist to honest buyers, so far
    honest_sales: int
    dishonest_error: float  # indirect trust's distance from the seller's true quality, that day
    honest_error: float


class Survey(NamedTuple):
    """The buyers' mean trust in the duopolists' witnesses. One that is filtered out has none."""

    day: int
    in_attackers: float
    in_buyers: float


class MarketResult(NamedTuple):
    robustness: float  # eq. 11: 1 if the honest seller wins every duopoly sale, −1 if none
    dishonest_error: float  # eq. 12: the mean over the days
    honest_error: float
    days: tuple[Day, ...]
    surveys: tuple[Survey, ...]


def trade(
    model: str,
    attack: str,
    seed: int,
    *,
    advice_only: bool = False,
    networks: Networks = "collusive",
    days: int = DAYS,
    surveyed: bool = False,
) -> MarketResult:
    """Run the market. With `advice_only`, buyers choose by indirect trust, but still learn."""
    if attack not in ATTACKS:
        raise unknown("attack", attack, ATTACKS)
    market = _Market(model, ATTACKS[attack], networks, advice_only, Random(seed))
    history, surveys = [], []
    for day in range(1, days + 1):
        history.append(market.open_day())
        if surveyed and day % SURVEY_DAYS == 0:
            surveys.append(market.survey())
    won, lost = history[-1].honest_sales, history[-1].dishonest_sales
    return MarketResult(
        (won - lost) / (won + lost or 1),
        fmean(day.dishonest_error for day in history),
        fmean(day.honest_error for day in history),
        tuple(history),
        tuple(surveys),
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

        honest, dishonest = self._new_name(), self._new_name()
        self._common = [self._new_name() for _ in range(2 * COMMON_SELLERS)]
        self._quality = {honest: 1.0, dishonest: 0.0}
        self._sales = {dishonest: 0, honest: 0}  # in the order of a Day's fields
        binary = split_spec(model)[0] in BINARY_MODELS
        for index, seller in enumerate(self._common):
            quality = (index % 2 + rng.random()) / 2
            self._quality[seller] = float(quality > 0.5) if binary else quality

        self._attackers = [_Attacker(self._new_name()) for _ in range(attack.attackers)]
        # A day is a second on the clock: the paper's market has no decay.
        self._buyers = [
            TrustEngine(self._new_name(), model, None, lambda: self._day, rng.getrandbits(64))
            for _ in range(BUYERS - attack.attackers)
        ]
        for buyer in self._buyers:
            ledger_of(buyer).reports = self._board
            self._board.put(buyer.report(), self._day)

    def open_day(self) -> Day:
        """Play one day. Attackers move first, which is the harder order for the buyers."""
        if self._attack.whitewashes:
            self._attackers = [_Attacker(self._new_name()) for _ in self._attackers]
        honesty = {buyer.me: 1.0 for buyer in self._buyers}
        honesty |= {attacker.account: 0.0 for attacker in self._attackers}
        for attacker in self._attackers:
            self._rate_unfairly(attacker, self._shared_network(honesty))
        errors = [self._buy(buyer) for buyer in self._rng.sample(self._buyers, len(self._buyers))]
        self._day += 1
        dishonest_sales, honest_sales = self._sales.values()
        return Day(dishonest_sales, honest_sales, *map(fmean, zip(*errors, strict=True)))

    def survey(self) -> Survey:
        honest = {buyer.me for buyer in self._buyers}
        in_attackers: list[float] = []
        in_buyers: list[float] = []
        for ledger in map(ledger_of, self._buyers):
            for seller in self._sales:
                for issuer, verdict in ledger.verdicts(seller).items():
                    trust = 0.0 if verdict == "not-credible" else ledger.credibility(issuer)
                    (in_buyers if issuer in honest else in_attackers).append(trust)
        return Survey(self._day, fmean(in_attackers or [0]), fmean(in_buyers or [0]))

    def _buy(self, buyer: TrustEngine) -> list[float]:
        """Make one purchase, and return the buyer's errors about the duopolists before it."""
        scores = {seller: buyer.score(seller) for seller in self._sales}
        if self._rng.random() < DOMINANCE:
            seller = max(
                self._rng.sample(list(scores), 2),
                key=lambda x: scores[x].indirect if self._advice_only else scores[x].trust,
            )
            self._sales[seller] += 1
        else:
            seller = self._rng.choice(self._common)
        buyer.record(seller, self._quality[seller])
        self._board.put(buyer.report(), self._day)
        return [abs(score.indirect - self._quality[x]) for x, score in scores.items()]

    def _rate_unfairly(self, attacker: _Attacker, extra: dict[str, float]) -> None:
        rng, camouflaged = self._rng, self._day < self._attack.fair_days
        duopoly = not camouflaged and rng.random() < DOMINANCE
        seller = rng.choice(list(self._sales) if duopoly else self._common)
        rating = self._quality[seller] if camouflaged else 1 - self._quality[seller]
        mean, _, count, _ = attacker.opinions.get(seller, (0.0, 0.0, 0, 0.0))
        mean += (rating - mean) / (count + 1)
        attacker.opinions[seller] = Opinion(mean, mean, count + 1)
        self._board.put(trusted_report(attacker.account, dict(attacker.opinions), extra), self._day)

    def _shared_network(self, honesty: dict[str, float]) -> dict[str, float]:
        """Return an attacker's trust network, which it claims to be perfectly fit.

        The members that it claims to trust most are its neighbours.
        """
        network = {}
        for member in self._rng.sample(list(honesty), MetParameters.network_size):
            truth, noise = honesty[member], self._rng.random()
            claims = {"truthful": truth, "noisy": noise, "collusive": 1 - truth}
            network[member] = claims[self._networks]
        best = sorted(network, key=network.__getitem__)[-ReferralParameters.neighbours :]
        return share_neighbours(best) | share_network(network, fitness=0.0)

    def _new_name(self) -> str:
        """Return a random name, so that a model learns nothing from it."""
        return f"{self._rng.getrandbits(64):016x}"
