"""A peer's figures for Prometheus. No label holds an id, a subject or anything a stranger wrote."""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    InfoMetricFamily,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from sectrust_node import __version__
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.sidecar.tickets import Tickets
from sectrust_node.wire.messages import REQUESTS
from sectrust_node.wire.refusal import CLASSES, STATUS

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
OUTCOMES = ("good", "bad", "excused", "none")


class Metrics(Collector):
    """Reads the peer's own counters when scraped, so that counting costs it nothing more."""

    def __init__(
        self, node: Callable[[], ManagedNode], outcomes: Counter[str], tickets: Tickets
    ) -> None:
        self._node, self._outcomes, self._tickets = node, outcomes, tickets
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        node = self._node()
        self._tickets.expire()
        ledger, counters = node.ledger, node.counters
        ledgers, standings = list(ledger.contexts), list(node.standings())
        stores = [store for x in ledgers for store in (x.model.store, x.model.withheld)]
        paused = sum(standing.paused_for_s > 0 for standing in standings)
        about = {"version": __version__, "model": ledger.model_name}
        yield InfoMetricFamily("sectrust", "This peer's software.", about)
        for name, meaning, size in (
            ("peers", "Peers in the address book.", len(node.address_book)),
            ("isolated", "1 while none of the known peers answers.", node.isolated),
            (
                "partners",
                "Subjects dealt with, in each context.",
                sum(len(x.partners) for x in ledgers),
            ),
            ("reports", "Reports held.", sum(len(store.reports) for store in stores)),
            ("opinions", "Opinions held, over all reports.", sum(x.opinion_count for x in stores)),
            ("contexts", "Contexts held, the default one included.", len(ledgers)),
            ("bans", "Subjects that are banned.", len(ledger.banned)),
            ("picks_in_flight", "Picks not yet finished.", sum(x.in_flight for x in standings)),
            ("providers_paused", "Providers that rest after giving no answer.", paused),
        ):
            yield GaugeMetricFamily(f"sectrust_{name}", meaning, size)
        for name, meaning, count in (
            ("reports_heard", "Reports heard.", ledger.contexts.reports_heard),
            ("tickets_expired", "Tickets that were never returned.", self._tickets.expired),
            ("silences", "Requests of mine that brought nothing usable.", counters.unanswered),
            ("blamed", "Outcomes of 0 recorded for silence.", counters.blamed),
            ("local_errors", "Requests of mine that failed on my side.", counters.local_errors),
            ("failed_saves", "Failures to save the state.", counters.failed_saves),
        ):
            yield CounterMetricFamily(f"sectrust_{name}", meaning, count)
        latencies = (standing.latency_s for standing in standings)
        yield _spread("provider_latency_seconds", "Providers' mean latencies.", latencies)
        shares = (standing.availability for standing in standings)
        yield _spread("provider_availability", "Providers' shares of requests answered.", shares)
        yield _by("result", OUTCOMES, "outcomes", "Deals, by result.", self._outcomes)
        yield _by("kind", REQUESTS, "requests_sent", "Requests sent.", counters.sent)
        yield _by("kind", REQUESTS, "requests_served", "Requests served.", counters.served)
        refused = counters.requests_refused
        yield _by("reason", STATUS, "requests_refused", "Requests that I refused.", refused)
        refused = counters.replies_refused
        yield _by("reason", CLASSES, "replies_refused", "Replies that I refused.", refused)
        yield SummaryMetricFamily(
            "sectrust_decision_seconds",
            "Time spent asking for reports before a choice.",
            counters.decisions,
            counters.decision_s,
        )


def _spread(name: str, meaning: str, values: Iterable[float | None]) -> Metric:
    """Summarise a figure over the providers that have it. It is NaN while none has."""
    known = [value for value in values if value is not None] or [math.nan]
    family = GaugeMetricFamily(f"sectrust_{name}", meaning, labels=["stat"])
    for stat, value in (
        ("min", min(known)),
        ("median", statistics.median(known)),
        ("max", max(known)),
    ):
        family.add_metric([stat], value)
    return family


def _by(label: str, values: Iterable[str], name: str, meaning: str, counts: Counter[str]) -> Metric:
    """Every series exists from the start, or Prometheus would miss its first rise."""
    family = CounterMetricFamily(f"sectrust_{name}", meaning, labels=[label])
    for value in values:
        family.add_metric([value], counts[value])
    return family
