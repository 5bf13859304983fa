"""What holds for every model, whatever it is fed."""

import copy
import math
from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.trust.models import MODELS
from tests.support import Clock, model_of

NAMES = ["me", "a", "b", "c", "d"]
names = st.sampled_from(NAMES)
units = st.sampled_from([0.0, 1.0]) | st.floats(0, 1)
opinions = st.builds(Opinion, units, units, st.integers(1, 2**63 - 1), st.floats(0, 1e18))
steps = st.lists(
    st.tuples(st.just("record"), names, units, st.integers(1, 12))
    | st.tuples(st.just("hear"), names, st.dictionaries(names, opinions))
    | st.tuples(st.just("clock"), st.floats(-1e6, 1e6) | st.floats())
    | st.tuples(st.just("forget"), names),
    min_size=5,
    max_size=25,
)


def play(model, script):
    clock = Clock()
    engine = TrustEngine("me", model, clock=clock, seed=1)
    for step in script:
        match step:
            case "record", subject, outcome, times:
                for _ in range(times):
                    engine.record(subject, outcome)
            case "hear", issuer, said:
                engine.hear(Report(issuer, said))
            case "clock", now:
                clock.now = now
            case "forget", subject:
                engine.forget(subject)
    return engine


def state(engine):
    model = model_of(engine)
    reports = {x: (dict(h.opinions), h.heard_at) for x, h in model.store.reports.items()}
    return copy.deepcopy((model.partners, model.recommenders, model.memory, reports))


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=25)
@given(script=steps)
def test_values_stay_in_range_and_reading_changes_nothing(model, script):
    engine = play(model, script)
    before, scores = state(engine), [engine.score(name) for name in NAMES]
    for name in NAMES:
        terms = asdict(engine.explain(name).score)
        assert 0 <= terms.pop("misuse") < math.inf
        assert all(0 <= term <= 1 for term in terms.values()), terms
        assert 0 <= engine.credibility(name) <= 1
        assert not engine.recommenders(name) & {"me", name}
    assert engine.choose(NAMES) in NAMES
    report = engine.report()
    assert Report(report.issuer, report.opinions, report.extra) == report  # which checks ranges
    assert state(engine) == before
    assert [engine.score(name) for name in NAMES] == scores
