"""Ages count from the event, wherever the clock began."""

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.trust.models import MODELS
from tests.support import Clock

HOUR = 3600


def after_some_hours(model, start):
    clock = Clock(start)
    engine = TrustEngine("me", model, clock=clock, seed=1)
    for outcome in 1, 1, 0, 1:
        engine.record("friend", 1)
        engine.hear(Report("friend", dict.fromkeys(["x", "far"], Opinion(0.9, 0.8, 4, HOUR))))
        engine.hear(Report("other", dict.fromkeys(["x", "far"], Opinion(0.6, 0.5, 2))))
        engine.record("other", 1)
        clock.now += HOUR
        engine.record("x", outcome)
        clock.now += 2 * HOUR
    return engine


@pytest.mark.parametrize("model", MODELS)
def test_scores_and_ages_do_not_depend_on_where_the_clock_began(model):
    early, late = after_some_hours(model, 0), after_some_hours(model, 1000 * HOUR)
    for subject in "friend", "x", "far":
        assert late.score(subject).trust == pytest.approx(early.score(subject).trust)
    assert late.report().opinions["x"].age == 2 * HOUR


def test_the_latest_partner_leads_a_full_report_after_each_outcome():
    clock = Clock()
    engine = TrustEngine("me", params={"max_partners": 3}, clock=clock)
    for subject in "abcadeafg":  # some return, and some evict others
        clock.now += 1
        engine.record(subject, 1)
        whole = engine.report().opinions
        latest = sorted(whole, key=lambda name: whole[name].age)[:2]
        assert set(engine.report(limit=2).opinions) == set(latest)
