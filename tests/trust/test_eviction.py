"""Each bound on an engine's memory holds by itself, and what goes first when it is reached."""

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from tests.support import Clock

GOOD, BAD = Opinion(1.0, 1.0, 1), Opinion(0.0, 0.0, 1)
NAMES = [f"p{number:02}" for number in range(40)]


def issuers_on(engine, subject):
    return sorted(witness.issuer for witness in engine.explain(subject).witnesses)


@pytest.mark.parametrize("bound", ["max_reports", "max_opinions"])
def test_past_a_bound_the_oldest_reports_go_until_a_sixteenth_is_free(bound):
    clock = Clock()
    engine = TrustEngine("me", params={bound: 32}, clock=clock)
    for issuer in [*NAMES[:32], NAMES[0]]:  # the first is renewed
        clock.now += 1
        engine.hear(Report(issuer, {"x": GOOD}))
    assert issuers_on(engine, "x") == NAMES[:32]
    engine.hear(Report(NAMES[32], {"x": GOOD}))
    assert issuers_on(engine, "x") == [NAMES[0], *NAMES[4:33]]


def test_past_the_bound_the_oldest_partners_go_until_a_sixteenth_is_free():
    clock = Clock()
    engine = TrustEngine("me", "alone", {"max_partners": 32}, clock)
    for partner in NAMES[:32]:
        clock.now += 1
        engine.record(partner, 1)
    assert sorted(engine.report().opinions) == NAMES[:32]
    engine.record(NAMES[32], 1)
    assert sorted(engine.report().opinions) == NAMES[3:33]


def test_a_cheat_is_remembered_longer_than_a_good_partner_met_as_often():
    clock = Clock()
    engine = TrustEngine("me", params={"max_partners": 4}, clock=clock)
    engine.record("cheat", 0)
    for partner in NAMES:
        clock.now += 1
        engine.record(partner, 1)
    assert sorted(engine.report().opinions) == ["cheat", *NAMES[-3:]]


@pytest.mark.parametrize("model", ["sectrust", "hardened", "fctrust", "dynamic"])
def test_a_flood_of_strangers_leaves_the_reports_of_partners_and_checked_issuers(model):
    clock = Clock()
    engine = TrustEngine("me", model, {"max_reports": 4}, clock)
    engine.hear(Report("checked", {"x": GOOD, "y": GOOD}))
    engine.record("y", 1)
    engine.record("partner", 1)
    for issuer in ["partner", *NAMES]:
        clock.now += 1
        engine.hear(Report(issuer, {"x": GOOD}))
    assert issuers_on(engine, "x") == ["checked", *NAMES[-2:], "partner"]


def test_reviews_are_bounded_though_no_outcome_is_recorded():
    clock = Clock()
    engine = TrustEngine("me", "hardened", {"max_reports": 4}, clock)
    engine.record("friend", 1)
    for issuer in NAMES:
        clock.now += 1
        engine.hear(Report(issuer, {"friend": BAD}))
    distrusted = [x for x in NAMES if engine.credibility(x) < engine.credibility("stranger")]
    assert distrusted == NAMES[-3:]  # the friend has the fourth row
