"""What the engine and a report refuse, and the extreme values that they accept."""

import math
from decimal import Decimal

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.trust.values import MAX_AGE_S, MAX_COUNT, MAX_EXTRA_ENTRIES

GOOD = Opinion(1.0, 1.0, 1)

BAD_CALLS = {
    "own name": lambda engine: TrustEngine(7),
    "subject": lambda engine: engine.record(b"bob", 1),
    "no value": lambda engine: engine.record("bob", 1, value=0),
    "too much value": lambda engine: engine.record("bob", 1, value=1.5),
    "not a report": lambda engine: engine.hear({"bob": GOOD}),
    "one string to rank": lambda engine: engine.rank("bob"),
    "one string to choose from": lambda engine: engine.choose("bob"),
    "subject to conceal": lambda engine: engine.conceal(None),
}


@pytest.mark.parametrize("call", BAD_CALLS)
def test_a_bad_argument_is_refused_and_changes_nothing(call):
    engine = TrustEngine("me")
    with pytest.raises(ValueError):
        BAD_CALLS[call](engine)
    assert not engine.report().opinions


def extra_of(size):
    return {f"name{number}": 0.5 for number in range(size)}


BAD_REPORTS = {
    "issuer": (7, {}),
    "subject": ("carol", {7: GOOD}),
    "plain tuple": ("carol", {"bob": tuple(GOOD)}),
    "low satisfaction": ("carol", {"bob": Opinion(-0.01, 1, 1)}),
    "high satisfaction": ("carol", {"bob": Opinion(1.01, 1, 1)}),
    "low direct trust": ("carol", {"bob": Opinion(1, -0.01, 1)}),
    "a Decimal's NaN": ("carol", {"bob": Opinion(Decimal("NaN"), 1, 1)}),
    "text": ("carol", {"bob": Opinion("1", 1, 1)}),
    "count": ("carol", {"bob": Opinion(1, 1, MAX_COUNT + 1)}),
    "extra's name": ("carol", {}, {7: 0.5}),
    "extra's value": ("carol", {}, {"fitness": 1.01}),
    "extra's NaN": ("carol", {}, {"fitness": math.nan}),
    "extra's size": ("carol", {}, extra_of(MAX_EXTRA_ENTRIES + 1)),
}


@pytest.mark.parametrize("fault", BAD_REPORTS)
def test_a_bad_report_cannot_be_made(fault):
    with pytest.raises(ValueError):
        Report(*BAD_REPORTS[fault])


def test_a_report_may_reach_every_bound():
    opinions = {"low": Opinion(0, 0, 1, 0), "high": Opinion(1, 1, MAX_COUNT, MAX_AGE_S)}
    report = Report("carol", opinions, extra_of(MAX_EXTRA_ENTRIES))
    assert (report.opinions, len(report.extra)) == (opinions, MAX_EXTRA_ENTRIES)


def test_a_report_keeps_its_own_copy_of_the_extra_values():
    extra = {"fitness": 0.5}
    report = Report("carol", {}, extra)
    extra["fitness"] = 99
    assert report.extra == {"fitness": 0.5}


def test_a_limit_of_zero_gives_an_empty_report():
    engine = TrustEngine("me")
    engine.record("bob", 1)
    assert not engine.report(first=["bob"], limit=0).opinions
