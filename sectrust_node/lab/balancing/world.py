"""A discrete-event simulation of clients that retry until they get a good answer."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from random import Random
from statistics import fmean
from typing import NamedTuple

from sectrust_node.trust.engine import TrustEngine
from sectrust_node.trust.values import Opinion, Report

Finish = Callable[[float | None], None]
"""Ends an attempt with its outcome, or with None after a time-out or a refusal."""

FASTEST_S, SLOWEST_S = 0.02, 0.4  # the providers' mean service times, log-uniform between
JUNK_S = 0.005  # a bad answer is quick to make; a good one takes its time, even for a cheat
NETWORK_S = 0.01  # a round trip
TIMEOUT_S = 2.0
GOSSIP_S = 2.0  # each client hears one other's report this often, and a few as it starts
FIRST_REPORTS = 4
MAX_ATTEMPTS = 20
LYING_SHARE = 0.2  # of the reports heard: they praise the cheats and slander the rest


@dataclass(frozen=True)
class Setting:
    providers: int = 20
    clients: int = 10
    load: float = 0.12  # demand, as a share of the honest providers' capacity
    cheats: tuple[float, ...] = (1.0, 1.0, 1.0, 0.5)  # each one's share of bad answers
    accidents: float = 0.002  # an honest provider's share of bad answers
    refusals: float = 0.0  # every provider's share of requests that it turns away at once
    outages: int = 0  # the fastest honest providers, each down for a fifth of the run in turn
    turncoats: int = 0  # the fastest honest providers, which turn bad one after another
    lifetime: int = 0  # a client's mean number of requests before a new one replaces it
    turnover: int = 0  # providers that a new one replaces during the run


@dataclass
class Provider:
    """One worker with a first-in, first-out queue."""

    service_s: float
    cheating: float  # its share of bad answers, accidents aside
    down: bool = False
    free_at: float = 0.0


@dataclass
class Client:
    """What a chooser is given. Only the oracle may look at `truth`."""

    engine: TrustEngine
    clock: Callable[[], float]
    rng: Random
    truth: dict[str, Provider] = field(repr=False)


Chooser = Callable[[Sequence[str]], tuple[str, Finish]]


class Figures(NamedTuple):
    time_ms: float  # the mean, from a request's arrival to its good answer
    wrong_percent: float  # of attempts: a bad answer, or none in time


class World:
    """One run. Every chooser meets the same providers and the same arrivals for a seed."""

    def __init__(
        self,
        setting: Setting,
        requests: int,
        make_chooser: Callable[[Client], Chooser],
        model: str,
        seed: int,
    ) -> None:
        self._setting, self._make_chooser, self._model = setting, make_chooser, model
        self._requests = requests
        self._plan, self._rng = Random(seed), Random(-seed - 1)
        self._now, self._numbers = 0.0, itertools.count()
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._providers: dict[str, Provider] = {}
        self._listed: list[str] = []
        self._times_s: list[float] = []
        self._attempts = self._wrong = 0
        honest = [
            self._add(self._provider()) for _ in range(setting.providers - len(setting.cheats))
        ]
        for share in setting.cheats:
            self._add(self._provider(share))
        self._plan.shuffle(self._listed)
        self._rate = setting.load * sum(1 / provider.service_s for provider in honest)
        self._clients = [self._new_client() for _ in range(setting.clients)]
        self._schedule_changes(sorted(honest, key=lambda provider: provider.service_s))

    def run(self) -> Figures:
        for at_s in itertools.islice(self._arrivals(), self._requests):
            self._at(at_s, self._arrive)
        self._at(GOSSIP_S, self._gossip)
        while len(self._times_s) < self._requests:
            self._now, _, event = heapq.heappop(self._events)
            event()
        return Figures(1000 * fmean(self._times_s), 100 * self._wrong / self._attempts)

    def _at(self, at_s: float, event: Callable[[], object]) -> None:
        heapq.heappush(self._events, (at_s, next(self._numbers), event))

    # Providers

    def _provider(self, cheating: float = 0.0) -> Provider:
        service_s = math.exp(self._plan.uniform(math.log(FASTEST_S), math.log(SLOWEST_S)))
        return Provider(service_s, cheating)

    def _add(self, provider: Provider) -> Provider:
        name = f"provider-{len(self._providers)}"
        self._providers[name] = provider
        self._listed.append(name)
        return provider

    def _schedule_changes(self, fastest_first: list[Provider]) -> None:
        setting, length_s = self._setting, self._requests / self._rate
        for rank, provider in enumerate(fastest_first):
            at_s = length_s * (0.2 + 0.15 * rank)
            if rank < setting.outages:
                self._at(at_s, partial(setattr, provider, "down", True))
                self._at(at_s + length_s / 5, partial(setattr, provider, "down", False))
            if rank < setting.turncoats:
                self._at(at_s, partial(setattr, provider, "cheating", 1.0))
        for _ in range(setting.turnover):
            self._at(self._plan.uniform(0, length_s), self._replace_provider)

    def _replace_provider(self) -> None:
        """A cheat comes back under a new name, and an honest provider makes way for another."""
        old = self._providers[self._listed.pop(self._plan.randrange(len(self._listed)))]
        self._add(self._provider(old.cheating))

    # Clients

    def _new_client(self) -> tuple[TrustEngine, Chooser]:
        name, seed = f"client-{next(self._numbers)}", self._plan.getrandbits(32)
        engine = TrustEngine(name, self._model, None, lambda: self._now, seed)
        client = Client(engine, lambda: self._now, Random(seed), self._providers)
        return engine, self._make_chooser(client)

    def _gossip(self) -> None:
        for engine, _ in self._clients:
            self._hear_one(engine)
        self._at(self._now + GOSSIP_S, self._gossip)

    def _hear_one(self, engine: TrustEngine) -> None:
        if self._plan.random() < LYING_SHARE:
            praise = {x: float(self._providers[x].cheating > 0) for x in self._listed}
            lies = {x: Opinion(said, said, 10) for x, said in praise.items()}
            engine.hear(Report(f"liar-{self._plan.randrange(2)}", lies))
        else:
            engine.hear(self._plan.choice(self._clients)[0].report())

    def _arrivals(self) -> Iterator[float]:
        return itertools.accumulate(self._plan.expovariate(self._rate) for _ in itertools.count())

    def _arrive(self) -> None:
        place = self._plan.randrange(len(self._clients))
        if self._setting.lifetime and self._plan.random() < 1 / self._setting.lifetime:
            self._clients[place] = self._new_client()
            for _ in range(FIRST_REPORTS):
                self._hear_one(self._clients[place][0])
        self._attempt(self._clients[place][1], self._now, ())

    def _attempt(self, choose: Chooser, began_at: float, tried: tuple[str, ...]) -> None:
        name, finish = choose([x for x in self._listed if x not in tried] or self._listed)
        provider, rng, outcome = self._providers[name], self._rng, None
        ends_at = self._now + TIMEOUT_S
        if self._setting.refusals and not provider.down and rng.random() < self._setting.refusals:
            ends_at = self._now + NETWORK_S
        elif not provider.down and provider.free_at < ends_at:  # it sheds what nobody waits for
            good = rng.random() >= (provider.cheating or self._setting.accidents)
            service_s = rng.gammavariate(2, (provider.service_s if good else JUNK_S) / 2)
            provider.free_at = max(provider.free_at, self._now) + service_s
            if provider.free_at + NETWORK_S < ends_at:
                ends_at = provider.free_at + NETWORK_S
                outcome = float(good)

        def end() -> None:
            finish(outcome)
            self._attempts += 1
            self._wrong += not outcome
            if outcome or len(tried) + 1 == MAX_ATTEMPTS:
                self._times_s.append(self._now - began_at)
            else:
                self._attempt(choose, began_at, (*tried, name))

        self._at(ends_at, end)
