"""How the soak traces a 0."""

import pytest

from tests.soak import Span, TracingObserver


@pytest.mark.parametrize(
    ("zero", "cause"),
    [
        (Span("hit", "blamed", 5, 15), "pause"),
        (Span("hit", "blamed", 19, 29), "pause"),
        (Span("hit", "blamed", 1, 9), None),
        (Span("hit", "blamed", 21, 31), None),
        (Span("spared", "blamed", 11, 19), None),
        (Span("hit", "bad", 11, 19), None),
    ],
)
def test_only_a_silence_during_a_mishap_of_the_providers_own_is_traced(zero, cause):
    observer = TracingObserver()
    observer.mishaps.append(Span("hit", "pause", 10, 20))
    assert observer.cause_of(zero) == cause
