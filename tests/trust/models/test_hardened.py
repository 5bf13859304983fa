"""Cases worked out from docs/reference/hardened.md."""

from math import exp, log

import pytest
from pytest import approx

from sectrust_node import Opinion, Report
from tests.support import Clock
from tests.trust.models.bench import HOUR, deal, hear, peer

K = 0.35  # the prior's weight


def sigma(odds):
    return 1 / (1 + exp(-odds))


def hopeful(prior, first_deals):
    return prior + 0.15 * first_deals / (first_deals + 2) * (1 - prior)


def test_an_unknown_subject_has_the_prior():
    score = peer("hardened").score("x")
    assert (score.trust, score.confidence) == (0.5, 0)


def test_own_deals_give_a_recent_and_a_historical_mean():
    me = peer("hardened", learn_prior=False)
    deal(me, "x", 1, 1, 1, 0)
    score = me.score("x")
    assert (score.recent, score.historical, score.satisfaction) == approx((0.65, 0.75, 0.7))
    assert score.trust == approx((K * 0.5 + 4 * 0.7) / (K + 4))
    assert (score.misuse, score.confidence) == approx((1, 4 / (4 + K)))


def test_the_prior_follows_first_deals_only():
    me = peer("hardened")
    deal(me, "x", 0, 1, 1)
    assert me.score("unknown").trust == approx(hopeful(1 / 3, first_deals=1))
    deal(me, "y", 1)
    assert me.score("unknown").trust == approx(hopeful((1 + 1) / (1.95 + 2), first_deals=1.95))


def test_old_deals_weigh_less():
    clock = Clock()
    me = peer("hardened", clock, learn_prior=False)
    deal(me, "x", 0, 0)
    clock.now += 10 * HOUR
    assert me.score("x").trust == approx(K * 0.5 / (K + 2 / 2))


def test_a_strangers_advice_is_unproven_and_light():
    me = peer("hardened")
    hear(me, "w", x=1, count=3)
    offered = (sigma(-0.75) - 0.15) / 0.85 * 1.5
    taken = offered / (offered + 1)
    assert me.credibility("w") == approx(sigma(-0.75))
    assert me.score("x").trust == approx((K * 0.5 + taken) / (K + taken))


def test_the_newest_advice_fills_the_cap_first():
    me = peer("hardened", decay=0)
    hear(me, "new", x=0)
    hear(me, "old", x=1, age=2.1)
    each = (sigma(-0.75) - 0.15) / 0.85
    first, both = each / (each + 1), 2 * each / (2 * each + 1)
    assert me.score("x").indirect == approx((both - first) / both)


@pytest.mark.parametrize(("outcome", "odds"), [(1, 3), (0, -5)])
def test_service_is_evidence_about_advice(outcome, odds):
    me = peer("hardened")
    deal(me, "w", outcome)
    assert me.credibility("w") == approx(sigma(-0.75 + odds))


def test_advice_earns_credit_by_beating_my_forecast():
    me = peer("hardened")
    hear(me, "right", x=1)
    hear(me, "wrong", x=0)
    deal(me, "x", 1)  # the two cancel out, so my forecast was ½
    assert me.credibility("right") == approx(sigma(-0.75 + 0.25 * 6 * 20 / 21))
    assert me.credibility("wrong") == approx(sigma(-0.75 - 0.75 * 8))
    assert me.recommenders("x") == {"right"}


@pytest.mark.parametrize(("mine", "odds"), [(0, 2.5 * -0.8), (1, 2.5 * -0.8 - 2)])
def test_a_report_that_contradicts_me_costs_the_same_however_often_it_is_heard(mine, odds):
    me = peer("hardened")
    deal(me, "x", mine)
    for _ in range(3):
        hear(me, "w", x=1 - mine)
        assert me.credibility("w") == approx(sigma(-0.75 + odds))


def test_older_praise_of_a_peer_that_has_since_cheated_me_is_partly_excused():
    me = peer("hardened")
    deal(me, "x", 0)
    hear(me, "w", x=1, age=10)
    assert me.credibility("w") == approx(sigma(-0.75 + 2.5 * -0.8 * 0.4))


@pytest.mark.parametrize(("said", "factor"), [(1, 0.7), (0, -3)])
def test_a_report_is_held_against_the_consensus_of_those_with_standing(said, factor):
    me = peer("hardened")
    deal(me, "friend", 1)
    hear(me, "friend", x=1)
    hear(me, "w", x=said)
    standing = sigma(2.25) - sigma(-0.75)
    assert me.credibility("w") == approx(sigma(-0.75 + factor * standing / (standing + 2)))


def test_erratic_service_softens_a_bad_review_and_bad_foresight():
    me = peer("hardened", learn_prior=False)
    deal(me, "erratic", 1, 0)
    noise = 0.015
    hear(me, "w", x=1)
    forecast = me.score("x").trust
    deal(me, "x", 0)
    misled = (forecast**2 - 0.5**2) / (1 + 40 * noise)
    foresight = 8 * (forecast**2 - 1 - misled) / (1 + 40 * noise)
    assert me.credibility("w") == approx(
        sigma(-0.75 + foresight + 3.5 * -0.75 * sigma(-0.75) / (sigma(-0.75) + 1))
    )
    before = me.credibility("v")
    hear(me, "v", x=1)
    assert me.credibility("v") == approx(sigma(log(before / (1 - before)) - 2.0 / (1 + 40 * noise)))


def test_a_fresh_identity_inherits_the_record_of_those_before_it():
    me = peer("hardened")
    hear(me, "w", x=1)
    deal(me, "x", 0)
    weight = sigma(-0.75)
    record = -0.75 * 3.5 * weight / (weight + 1)
    assert me.credibility("never heard of") == approx(sigma(-0.75 + record))


def test_a_thousand_strangers_weigh_no_more_than_one_deal():
    me = peer("hardened")
    for number in range(1000):
        me.hear(Report(f"sybil-{number}", {"x": Opinion(1, 1, 10**9)}))
    assert me.score("x").confidence < 1 / (1 + K)


def test_a_reformed_cheat_returns_slowly():
    me, trusts = peer("hardened"), []
    deal(me, "x", *[0] * 50)
    for _ in range(30):
        deal(me, "x", 1)
        trusts.append(me.score("x").trust)
    assert trusts == sorted(trusts) and trusts[0] < 0.3 and trusts[5] < 0.75 < 0.9 < trusts[-1]


def test_a_report_that_contradicts_hundreds_of_my_deals_has_no_credibility():
    me, partners = peer("hardened"), [f"partner-{number}" for number in range(500)]
    for partner in partners:
        deal(me, partner, 1)
    hear(me, "w", **dict.fromkeys(partners, 0))
    assert me.credibility("w") == 0
