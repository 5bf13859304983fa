import pytest
from pytest import approx

from sectrust_node.trust.models.published.crm import maintained_trust, timely_relevance
from tests.support import Clock, model_of
from tests.trust.models.bench import HOUR, deal, hear, peer


def test_direct_trust_weighs_value_kind_and_time():
    clock = Clock()
    me = peer("crm", clock, failure_weight=3)
    me.record("bob", 1)
    clock.now = 3 * HOUR
    me.record("bob", 0, value=0.1)
    assert me.score("bob").trust == approx(0.5 / (0.5 + 3 * 0.1))


@pytest.mark.parametrize(("decay", "relevance"), [(0, 1), (0.5, 1 / 2), (2, 1 / 16)])
def test_relevance_is_a_power_of_the_time(decay, relevance):
    assert (timely_relevance(0, decay), timely_relevance(3, decay)) == approx((1, relevance))


def test_only_the_latest_deals_count():
    me = peer("crm", window_deals=2)
    deal(me, "bob", 0, 0, 1, 1)
    assert me.score("bob").trust == 1


def test_advice_is_weighed_by_trust_deals_and_confidence():
    me = peer("crm")
    deal(me, "carol", 0.5)
    deal(me, "dave", 1)
    deal(me, "bob", 0)
    hear(me, "carol", bob=1, count=1000)
    hear(me, "dave", bob=0.25, count=4, age=3 * HOUR)
    carol, dave = 0.5 * 10 * 1, 1 * 4 * 0.5
    assert me.score("bob").trust == approx((carol + dave * 0.25) / (1 + carol + dave))


@pytest.mark.parametrize(
    ("trust", "useful", "useless", "after"),
    [
        (0.4, 3, 1, 0.6),
        (0.4, 2, 2, 0.4),
        (0.8, 1, 0, 1),
        (0.8, 0, 1, 0),
        (0, 3, 1, 0.5),
        (0, 1, 3, 0),
    ],
)
def test_maintenance_scales_trust_by_the_balance_of_flags(trust, useful, useless, after):
    assert maintained_trust(trust, useful, useless) == approx(after)


def test_an_unknown_referee_has_no_say_until_it_proves_useful():
    me = peer("crm", maintenance_deals=1)
    hear(me, "bob", {"referee:carol": 1, "referee:liar": 1})
    hear(me, "carol", bob=0.1, eve=0.9)
    hear(me, "liar", bob=1, eve=0)
    hear(me, "unnamed", bob=0)
    assert me.score("bob").trust == 0.5
    deal(me, "bob", 0)
    assert [me.credibility(x) for x in ("carol", "liar", "unnamed")] == [1, 0, 0]
    assert me.score("eve").trust == approx(0.9)


def test_a_referee_that_will_not_speak_is_penalised():
    clock = Clock()
    me = peer("crm", clock, maintenance_deals=1)
    deal(me, "refuses", 1)
    deal(me, "unasked", 1)
    hear(me, "unasked")
    clock.now = 1
    hear(me, "bob", {"referee:refuses": 1, "referee:unasked": 1})
    hear(me, "refuses")
    deal(me, "bob", 0)
    assert (me.credibility("refuses"), me.credibility("unasked")) == (0, 1)


def test_right_but_stale_advice_earns_a_referee_nothing():
    me = peer("crm", maintenance_deals=1)
    hear(me, "fresh", bob=1)
    hear(me, "stale", bob=1, age=8 * HOUR)
    deal(me, "bob", 1)
    assert (me.credibility("fresh"), me.credibility("stale")) == (1, 0)


@pytest.mark.parametrize(("advice", "trust"), [(1, 1), (0, 0)])
def test_stale_advice_costs_a_trustworthy_witness_only_if_it_is_wrong(advice, trust):
    me = peer("crm", maintenance_deals=1)
    deal(me, "carol", 1)
    hear(me, "carol", bob=advice, age=4 * HOUR)
    deal(me, "bob", 1)
    assert me.credibility("carol") == trust


@pytest.mark.parametrize(("age", "trust"), [(0, 0), (4 * HOUR, 1)])
def test_an_unconfident_referee_is_left_out_of_maintenance(age, trust):
    me = peer("crm", maintenance_deals=1, trustworthy=0)
    deal(me, "carol", 1)
    hear(me, "bob", {"referee:carol": 1})
    hear(me, "carol", bob=1, age=age)
    deal(me, "bob", 0)
    assert me.credibility("carol") == trust


def test_performance_is_a_mean_over_subjects_not_transactions():
    me = peer("crm")
    hear(me, "carol", bob=1, me=0.8)  # a mean error above 0.2 starts maintenance
    deal(me, "known", 0.5, 0.5, 0.5)
    deal(me, "bob", 1)  # 0.5 from the forecast: 0.25 for each subject, 0.125 for each transaction
    assert me.credibility("carol") == 1


def test_a_forgotten_subject_leaves_the_performance():
    me = peer("crm")
    deal(me, "bob", 0.75)
    me.forget("bob")
    assert (model_of(me).memory.errors, model_of(me).memory.error) == ({}, 0)


@pytest.mark.parametrize(
    ("params", "reputation", "maintained"),
    [
        ({}, 0.5, False),
        ({"tolerated_error": 0.2}, 0.5, True),
        ({"maintenance_deals": 1}, 0.5, True),
        ({}, 0.9, True),
    ],
)
def test_each_of_three_causes_starts_maintenance(params, reputation, maintained):
    me = peer("crm", **params)
    hear(me, "carol", bob=0.8, me=reputation)
    deal(me, "bob", 0.8)  # 0.3 from my forecast
    assert me.credibility("carol") == maintained


def test_it_names_as_referees_those_who_speak_best_of_it():
    me = peer("crm", referees=2)
    for issuer, rating in {"a": 0.2, "b": 1, "c": 0.7}.items():
        hear(me, issuer, me=rating)
    assert list(me.report().extra) == ["referee:b", "referee:c"]
