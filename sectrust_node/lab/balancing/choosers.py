"""The Balancer and its baselines. Each learns of every bad answer and every time-out."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from sectrust_node.lab.balancing.world import Chooser, Client, Finish
from sectrust_node.trust.balancer import Balancer


def balancer(client: Client) -> Chooser:
    balancer = Balancer(client.engine, client.rng.getrandbits(32))

    def choose(candidates: Sequence[str]) -> tuple[str, Finish]:
        pick = balancer.pick(candidates)
        return (
            pick.subject,
            lambda outcome: pick.failed() if outcome is None else pick.done(outcome),
        )

    return choose


@dataclass
class _Seen:
    in_flight: int = 0
    good: float = 0.0
    wrong: float = 0.0
    latency_s: float = 0.0  # 0 until it has answered
    updated_at: float = 0.0
    streak: int = 0
    ejections: int = 0
    ejected_until: float = 0.0


class _Baseline:
    """Takes the candidate of least `cost`, and keeps the books that the baselines share."""

    def __init__(self, client: Client) -> None:
        self.client, self.rng = client, client.rng
        self.seen: defaultdict[str, _Seen] = defaultdict(_Seen)

    def __call__(self, candidates: Sequence[str]) -> tuple[str, Finish]:
        began_at = self.client.clock()
        free = [x for x in candidates if self.seen[x].ejected_until <= began_at] or list(candidates)
        self.rng.shuffle(free)
        name = self.select(free)
        self.seen[name].in_flight += 1

        def finish(outcome: float | None) -> None:
            self.seen[name].in_flight -= 1
            self.learn(name, self.seen[name], outcome, self.client.clock() - began_at)

        return name, finish

    def select(self, shuffled: list[str]) -> str:
        return min(shuffled, key=lambda name: self.cost(name, self.seen[name]))

    def cost(self, name: str, seen: _Seen) -> float:
        return seen.in_flight

    def learn(self, name: str, seen: _Seen, outcome: float | None, took_s: float) -> None:
        """Keep counts that fade over some 50 attempts, and a mean latency over some 5."""
        seen.good = 0.98 * seen.good + bool(outcome)
        seen.wrong = 0.98 * seen.wrong + (not outcome)
        seen.latency_s += (took_s - seen.latency_s) / min(5, max(1, seen.good + seen.wrong))


class _MostTrusted(_Baseline):
    """`TrustEngine.choose`, with an outcome of 0 for a time-out."""

    def __init__(self, client: Client, spread: float = 0.0, explore: float = 0.0) -> None:
        super().__init__(client)
        self._spread, self._explore = spread, explore

    def select(self, shuffled: list[str]) -> str:
        return self.client.engine.choose(shuffled, spread=self._spread, explore=self._explore)

    def learn(self, name: str, seen: _Seen, outcome: float | None, took_s: float) -> None:
        self.client.engine.record(name, outcome or 0.0)


class _LeastRequest(_Baseline):
    """The less busy of two. As in Envoy, five errors in a row eject for 30 s times the ejections.

    Unlike Envoy, it counts a bad answer as an error, and may eject any share of the providers.
    """

    def select(self, shuffled: list[str]) -> str:
        return super().select(shuffled[:2])

    def learn(self, name: str, seen: _Seen, outcome: float | None, took_s: float) -> None:
        seen.streak = 0 if outcome else seen.streak + 1
        if seen.streak == 5:
            seen.streak, seen.ejections = 0, seen.ejections + 1
            seen.ejected_until = self.client.clock() + min(300, 30 * seen.ejections)


class _PeakEwma(_LeastRequest):
    """Finagle's: the latency jumps to a peak and decays over 10 s. The same ejection."""

    def cost(self, name: str, seen: _Seen) -> float:
        if seen.in_flight and not seen.latency_s:
            return math.inf
        return seen.latency_s * self._kept(seen) * (1 + seen.in_flight)

    def learn(self, name: str, seen: _Seen, outcome: float | None, took_s: float) -> None:
        super().learn(name, seen, outcome, took_s)
        kept = self._kept(seen) if took_s < seen.latency_s else 0.0
        seen.latency_s = kept * seen.latency_s + (1 - kept) * took_s
        seen.updated_at = self.client.clock()

    def _kept(self, seen: _Seen) -> float:
        return math.exp((seen.updated_at - self.client.clock()) / 10)


class _GatewayScore(_Baseline):
    """After The Graph's gateway: success rate to the 7th, times a logistic curve of latency.

    The score ignores requests in flight, so always taking the best collapses under load. Drawing
    by its 16th power did best among the powers 1, 4 and 16.
    """

    def select(self, shuffled: list[str]) -> str:
        weights = [self._score(self.seen[name]) ** 16 + 1e-300 for name in shuffled]
        return self.rng.choices(shuffled, weights)[0]

    def _score(self, seen: _Seen) -> float:
        success = min(0.99, (seen.good + 1) / (seen.good + seen.wrong + 1))
        return success**7 / (1 + math.exp((seen.latency_s - 0.4) / 0.3))


class _Thompson(_Baseline):
    """Samples a success rate and a latency from own experience; load and squared risk count."""

    def cost(self, name: str, seen: _Seen) -> float:
        success = self.rng.betavariate(seen.good + 1, seen.wrong + 1)
        shape = 2 * (seen.good + seen.wrong) + 1
        latency_s = (seen.latency_s or 0.001) * self.rng.gammavariate(shape, 1 / shape)
        return (latency_s + 0.02) * (1 + seen.in_flight) / max(success**2, 1e-9)


class _TrustOverLatency(_Baseline):
    """Highest trust⁴ / (latency × (1 + in flight)). The untried seem fast, and the silent rest."""

    def cost(self, name: str, seen: _Seen) -> float:
        trust = max(self.client.engine.score(name).trust, 1e-9)
        return (seen.latency_s or 0.01) * (1 + seen.in_flight) / trust**4

    def learn(self, name: str, seen: _Seen, outcome: float | None, took_s: float) -> None:
        if outcome is not None:
            seen.streak = 0
            super().learn(name, seen, outcome, took_s)
            self.client.engine.record(name, outcome)
        elif seen.ejected_until <= self.client.clock():
            seen.streak += 1
            seen.ejected_until = self.client.clock() + min(60, 2**seen.streak)


class _Oracle(_Baseline):
    """Told who is honest and up, how fast each is, and how long its queue is."""

    def cost(self, name: str, seen: _Seen) -> float:
        provider = self.client.truth[name]
        if provider.down or provider.cheating:
            return math.inf
        return provider.service_s + max(0.0, provider.free_at - self.client.clock())


BALANCER, ORACLE = "Balancer", "told who is honest, up and fast"
CHOOSERS: dict[str, Callable[[Client], Chooser]] = {
    "most trusted": _MostTrusted,
    "most trusted, spread and explore": partial(_MostTrusted, spread=0.2, explore=0.1),
    "least request of two": _LeastRequest,
    "peak EWMA of two": _PeakEwma,
    "gateway score": _GatewayScore,
    "Thompson sampling": _Thompson,
    "trust⁴ over latency": _TrustOverLatency,
    BALANCER: balancer,
    ORACLE: _Oracle,
}
