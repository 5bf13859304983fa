"""The market of the CRM paper's section 5, with real engines as its consumers."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.models.published.referral import ReferralParameters, share_neighbours
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.values import Opinion, Report, trusted_report

ROUNDS = 500  # the paper's "runs"
AGENTS = 200  # those that are not consumers are providers
ACTIVATION = 0.5  # the chance that anyone takes part in a round
MAX_UTILITY = 10

# Two yardsticks, which choose among the same candidates as each consumer.
ORACLE = "oracle"  # knows each provider's kind
BEST = "best possible"  # the paper's: knows what each candidate would deliver this time

# Names that need more than a model's defaults. A round is a second on the engines' clock.
MODEL_SPECS = {
    "crm": "crm:interval_s=1",  # these two count time in rounds
    "fire": "fire:interval_s=1",
    "crm, no decay": "crm:decay=0",
    "brs": f"brs:max_claimed_deals={ROUNDS}",  # every count here is true, so none is capped
    "travos": f"travos:max_claimed_deals={ROUNDS}",
}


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
    """What the consumers of one model got."""

    transactions: int = 0
    utility: float = 0.0
    good: int = 0  # transactions with good providers
    fickle: int = 0
    fickle_utility: float = 0.0

    def plus(self, kind: str, utility: float) -> "Round":
        fickle = kind == "fickle"
        return Round(
            self.transactions + 1,
            self.utility + utility,
            self.good + (kind == "good"),
            self.fickle + fickle,
            self.fickle_utility + fickle * utility,
        )


Run = dict[str, list[Round]]  # by model or yardstick


class Group(NamedTuple):
    """Consumers of one model. Without a model they choose at random, and are not measured."""

    model: str | None
    size: int
    lies: bool = False  # whether they invert every rating that they report


def trade(groups: Sequence[Group], rounds: int, seed: int) -> Run:
    """Run a market with these consumers."""
    market = _Market(groups, seed)
    results = [market.open_round() for _ in range(rounds)]
    return {name: [result[name] for result in results] for name in results[0]}


@dataclass
class _Consumer:
    group: Group
    engine: TrustEngine
    known: list[str]  # the providers within reach
    referrals: dict[str, float]  # fixed neighbours, so that a chain of referrals can pass it

    def report(self) -> Report:
        report = self.engine.report()
        opinions = dict(report.opinions)
        if self.group.lies:
            for subject, (rating, _, count, age) in opinions.items():
                opinions[subject] = Opinion(1 - rating, 1 - rating, count, age)
        return trusted_report(report.issuer, opinions, report.extra or self.referrals)


class _Market:
    def __init__(self, groups: Sequence[Group], seed: int) -> None:
        # The market's own draws do not depend on the models, so all of them face the same one.
        self._rng, self._round = Random(seed), 0
        self._measured = [*dict.fromkeys(x.model for x in groups if x.model), ORACLE, BEST]
        # Providers' reports only name referees. `referral` would take their issuers for
        # neighbours, so it gets a store without them.
        self._reports, self._consumers_reports = ReportStore(), ReportStore()
        members = {self._new_name(): group for group in groups for _ in range(group.size)}
        self._kinds = {self._new_name(): kind for kind in _provider_kinds(AGENTS - len(members))}
        self._providers = [self._engine(name, "crm") for name in self._kinds]
        self._consumers = [self._consumer(x, group, list(members)) for x, group in members.items()]

    def open_round(self) -> dict[str, Round]:
        rng, results = self._rng, dict.fromkeys(self._measured, Round())
        active = {provider.me: provider for provider in self._providers if self._is_active()}
        for provider in active.values():
            self._reports.put(provider.report(), self._round)
        for consumer in rng.sample(self._consumers, len(self._consumers)):
            candidates = [provider for provider in consumer.known if provider in active]
            if self._is_active() and candidates:
                for name, (kind, utility) in self._transact(consumer, candidates).items():
                    results[name] = results[name].plus(kind, utility)
        self._round += 1
        return results

    def _transact(self, consumer: _Consumer, candidates: list[str]) -> dict[str, tuple[str, float]]:
        """Return the kind and the utility that the consumer's model got, and each yardstick."""
        kinds, model, engine = self._kinds, consumer.group.model, consumer.engine
        utilities = {x: KINDS[kinds[x]].utility(self._rng) for x in candidates}
        self._rng.shuffle(candidates)
        provider = engine.choose(candidates) if model else candidates[0]
        engine.record(provider, (utilities[provider] + MAX_UTILITY) / (2 * MAX_UTILITY))
        report = consumer.report()
        self._reports.put(report, self._round)
        if "referral" in self._measured:
            self._consumers_reports.put(report, self._round)
        if not model:
            return {}
        choices = {
            model: provider,
            ORACLE: max(candidates, key=lambda x: KINDS[kinds[x]].mean),
            BEST: max(candidates, key=utilities.__getitem__),
        }
        return {name: (kinds[x], utilities[x]) for name, x in choices.items()}

    def _consumer(self, name: str, group: Group, everyone: list[str]) -> _Consumer:
        rng, others = self._rng, [x for x in everyone if x != name]
        known = [x for x, kind in self._kinds.items() if rng.random() < KINDS[kind].reach]
        neighbours = rng.sample(others, ReferralParameters().neighbours)
        engine = self._engine(name, group.model or "beta")
        return _Consumer(group, engine, known, share_neighbours(neighbours))

    def _engine(self, name: str, model: str) -> TrustEngine:
        spec, seed = MODEL_SPECS.get(model, model), self._rng.getrandbits(64)
        engine = TrustEngine(name, spec, None, lambda: self._round, seed)
        store = self._consumers_reports if model == "referral" else self._reports
        ledger_of(engine).reports = store
        return engine

    def _is_active(self) -> bool:
        return self._rng.random() < ACTIVATION

    def _new_name(self) -> str:
        return f"{self._rng.getrandbits(64):016x}"


def _provider_kinds(providers: int) -> list[str]:
    """Return each provider's kind. Rounding is at the cost of the last kind, the commonest."""
    kinds = [name for name, kind in KINDS.items() for _ in range(round(kind.share * providers))]
    return (kinds + kinds[-1:] * len(KINDS))[:providers]
