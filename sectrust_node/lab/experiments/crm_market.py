"""The market of the CRM paper's section 5, with real engines as its consumers."""

from collections import Counter
from random import Random
from typing import NamedTuple

from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.report_store import ReportStore

ROUNDS = 180  # the paper's "runs"
PROVIDERS = 140
CONSUMERS = 60
ACTIVATION = 0.5  # the chance that anyone takes part in a round
MAX_UTILITY = 10
ORACLE = "oracle"  # in place of a model: a consumer that knows each provider's kind


class Kind(NamedTuple):
    """A row of the paper's Table 1."""

    share: float
    low: float
    high: float
    deviation: float | None  # None: anywhere in the range
    reach: float  # its radius of activity, read as the share of consumers that know it

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    def utility(self, rng: Random) -> float:
        if self.deviation is None:
            return rng.uniform(self.low, self.high)
        return min(self.high, max(self.low, rng.gauss(self.mean, self.deviation)))


KINDS = {
    "good": Kind(0.15, 5, 10, 1, 0.25),
    "ordinary": Kind(0.30, -5, 5, 2, 0.28),
    "bad": Kind(0.15, -10, -5, 2, 0.25),
    "fickle": Kind(0.40, -10, 10, None, 0.30),
}


class Round(NamedTuple):
    """What the honest consumers got."""

    utility: float  # in all
    chosen: Counter[str]  # transactions, by kind of provider


def trade(model: str, seed: int, *, liars: float = 0.0, rounds: int = ROUNDS) -> list[Round]:
    """Run the market. A share `liars` of consumers choose at random and invert their ratings."""
    market = _Market(model, liars, seed)
    return [market.open_round() for _ in range(rounds)]


class _Market:
    def __init__(self, model: str, liars: float, seed: int) -> None:
        # The market's own draws do not depend on the model, so all models face the same one.
        self._rng = rng = Random(seed)
        self._round, self._board, self._oracle = 0, ReportStore(), model == ORACLE
        self._kinds = {
            self._new_name(): name
            for name, kind in KINDS.items()
            for _ in range(round(kind.share * PROVIDERS))
        }
        # A provider's engine only names its referees, which only `crm` asks for.
        self._providers = [self._join(provider, "crm") for provider in self._kinds]
        lying = round(liars * CONSUMERS)
        models = ["beta"] * lying + ["alone" if self._oracle else model] * (CONSUMERS - lying)
        self._consumers = [self._join(self._new_name(), name) for name in models]
        self._liars = {consumer.me for consumer in self._consumers[:lying]}
        self._known = {
            consumer.me: [x for x, kind in self._kinds.items() if rng.random() < KINDS[kind].reach]
            for consumer in self._consumers
        }

    def open_round(self) -> Round:
        rng, utility, chosen = self._rng, 0.0, Counter[str]()
        active = {provider.me: provider for provider in self._providers if self._is_active()}
        for engine in active.values():
            self._board.put(engine.report(), self._round)
        for consumer in rng.sample(self._consumers, CONSUMERS):
            candidates = [provider for provider in self._known[consumer.me] if provider in active]
            if not (self._is_active() and candidates):
                continue
            luck, lies = Random(rng.getrandbits(64)), consumer.me in self._liars
            provider = luck.choice(candidates) if lies else self._choose(consumer, candidates, luck)
            gained = KINDS[self._kinds[provider]].utility(luck)
            outcome = (gained + MAX_UTILITY) / (2 * MAX_UTILITY)
            consumer.record(provider, 1 - outcome if lies else outcome)
            self._board.put(consumer.report(), self._round)
            if not lies:
                utility += gained
                chosen[self._kinds[provider]] += 1
        self._round += 1
        return Round(utility, chosen)

    def _choose(self, consumer: TrustEngine, candidates: list[str], luck: Random) -> str:
        if self._oracle:
            return max(candidates, key=lambda x: (KINDS[self._kinds[x]].mean, luck.random()))
        return consumer.choose(candidates)

    def _join(self, name: str, model: str) -> TrustEngine:
        """Return a new engine. A round is a second on its clock, as in the simulator."""
        engine = TrustEngine(name, model, None, lambda: self._round, self._rng.getrandbits(64))
        ledger_of(engine).reports = self._board
        return engine

    def _is_active(self) -> bool:
        return self._rng.random() < ACTIVATION

    def _new_name(self) -> str:
        return f"{self._rng.getrandbits(64):016x}"
