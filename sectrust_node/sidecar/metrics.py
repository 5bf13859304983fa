"""A peer's figures for Prometheus. No label holds an id, a subject or anything a stranger wrote."""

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
from sectrust_node.wire.messages import REQUESTS
from sectrust_node.wire.refusal import CLASSES, STATUS

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
OUTCOMES = ("good", "bad", "excused", "none")


class Metrics(Collector):
    """Reads the peer's own counters when scraped, so that counting costs it nothing more."""

    def __init__(self, node: Callable[[], ManagedNode], outcomes: Counter[str]) -> None:
        self._node, self._outcomes = node, outcomes
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        node = self._node()
        ledger, counters = node.ledger, node.counters
        about = {"version": __version__, "model": ledger.model_name}
        yield InfoMetricFamily("sectrust", "This peer's software.", about)
        for name, meaning, size in (
            ("peers", "Peers in the address book.", len(node.address_book)),
            ("partners", "Subjects that I have dealt with.", len(ledger.partners)),
            ("reports", "Reports held.", len(ledger.reports.reports)),
            ("opinions", "Opinions held, over all reports.", ledger.reports.opinion_count),
        ):
            yield GaugeMetricFamily(f"sectrust_{name}", meaning, size)
        for name, meaning, count in (
            ("reports_heard", "Reports heard.", ledger.reports_heard),
            ("silences", "Requests of mine that brought nothing usable.", counters.unanswered),
            ("blamed", "Outcomes of 0 recorded for silence.", counters.blamed),
            ("local_errors", "Requests of mine that failed on my side.", counters.local_errors),
            ("failed_saves", "Failures to save the state.", counters.failed_saves),
        ):
            yield CounterMetricFamily(f"sectrust_{name}", meaning, count)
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


def _by(label: str, values: Iterable[str], name: str, meaning: str, counts: Counter[str]) -> Metric:
    """Every series exists from the start, or Prometheus would miss its first rise."""
    family = CounterMetricFamily(f"sectrust_{name}", meaning, labels=[label])
    for value in values:
        family.add_metric([value], counts[value])
    return family
