"""`dynamic` and `fast-adaptive`, by their papers' equations."""

from math import cos, e, exp, pi

import pytest
from pytest import approx

from sectrust_node import Opinion, Report
from sectrust_node.trust.models.published.fast_adaptive import similarity
from tests.support import Clock
from tests.trust.models.bench import HOUR, deal, hear, peer

both = pytest.mark.parametrize("model", ["dynamic", "fast-adaptive"])


@both
def test_satisfaction_reacts_to_the_size_of_a_surprise(model):
    me = peer(model)
    deal(me, "bob", 1, 0)
    deviation = 0.9 * 1 + 0.1 * 0.9
    assert me.score("bob").satisfaction == approx(1 - (0.25 + 0.9 / (1 + deviation)))


@both
def test_credibility_rises_slowly_and_falls_quickly(model):
    me = peer(model)
    hear(me, "friend", bob=1)
    hear(me, "liar", bob=0)
    deal(me, "bob", 1)
    assert me.credibility("friend") == approx(0.5 + 0.5 / 20)
    assert me.credibility("liar") == approx(0.5 - 0.5 / 4)


@both
def test_a_penalty_must_outweigh_a_reward(model):
    with pytest.raises(ValueError, match="must exceed"):
        peer(model, reward_divisor=2)


def test_dynamic_believes_a_witness_only_after_18_agreements():
    me = peer("dynamic")
    hear(me, "carol", bob=1, dave=0.9)
    deal(me, "bob", *[1] * 17)
    assert (me.recommenders("dave"), me.score("dave").trust) == (set(), 0)
    deal(me, "bob", 1)
    assert (me.recommenders("dave"), me.score("dave").trust) == ({"carol"}, approx(0.9))


def test_dynamic_weighs_own_deals_against_the_witnesses_mean_count():
    me = peer("dynamic", least_credibility=0)
    deal(me, "bob", 1)
    hear(me, "carol", bob=0.8, count=2)
    hear(me, "dave", bob=0.4, count=4)
    assert me.score("bob").recent == approx(1 / 4 * 0.5 + 3 / 4 * 0.6)


def test_dynamic_measures_the_first_swing_from_the_advice():
    me = peer("dynamic", least_credibility=0)
    hear(me, "carol", honest=1, cheat=1, count=3)
    deal(me, "honest", 1)  # from 1 to 1/4 · 0.5 + 3/4, which is within φ
    hear(me, "carol", cheat=1)
    deal(me, "cheat", 0)  # from 1 to 1/2
    assert (me.score("honest").misuse, me.score("cheat").misuse) == approx((0, 0.5))


def test_dynamic_prefers_partners_as_witnesses():
    me = peer("dynamic", least_credibility=0)
    deal(me, "carol", 1)
    hear(me, "carol", bob=0.8)
    hear(me, "stranger", bob=0)
    assert me.recommenders("bob") == {"carol"}


def test_dynamic_charges_half_a_rise_and_all_of_a_fall_then_fades():
    clock = Clock()
    me = peer("dynamic", clock)
    deal(me, "bob", 1, 0)
    direct = me.score("bob").satisfaction * 0.5
    misuse = 0.5 / 2 + (0.5 - direct)
    clock.now = 2 * HOUR
    assert me.score("bob").trust == approx(direct * exp(-0.2) * cos(pi / 2 * misuse / 10))


def test_fast_adaptive_similarity_falls_faster_past_the_tolerance():
    assert similarity(0, 0.25) == approx(1)
    assert similarity(0.2, 0.25) == approx((e - exp(0.2)) / (e - 1))
    assert similarity(0.5, 0.25) == approx(0.5 * (e - exp(0.5)) / (e - 1))


def test_fast_adaptive_divides_advice_by_the_number_of_witnesses():
    me = peer("fast-adaptive")
    deal(me, "bob", 1)
    hear(me, "carol", bob=0.8, count=2)
    hear(me, "dave", bob=0.4, count=6)
    own_share = 0.85**2
    assert me.score("bob").indirect == approx((0.5 * 0.8 + 0.5 * 0.4) / 2)
    assert me.score("bob").recent == approx(own_share * 0.5 + (1 - own_share) * 0.3)


def test_fast_adaptive_past_trust_settles_on_recent_trust_and_fades():
    clock = Clock()
    me = peer("fast-adaptive", clock)
    deal(me, "bob", *[1] * 200)
    assert (me.score("bob").historical, me.score("bob").trust) == approx((0.5, 0.5))
    clock.now = 3 * HOUR
    assert me.score("bob").trust == approx(0.5 / 1.15**3)


def test_fast_adaptive_counts_a_fall_as_misuse():
    me = peer("fast-adaptive")
    deal(me, "bob", 1, 0)
    score = me.score("bob")
    fall = 0.5 - score.recent
    assert score.misuse == approx(fall)
    assert score.trust == approx((0.4 * score.recent + 0.6 * 0.5) * cos(pi / 2 * fall / 10))
    deal(me, "bob", 0)
    assert me.score("bob").historical == approx(0.9 * 0.5 + 0.1 * score.recent)


def test_fast_adaptive_context_factor_is_the_value_of_the_deal():
    me = peer("fast-adaptive")
    me.record("bob", 1, value=0.3)
    assert me.score("bob").satisfaction == approx(0.3)


def test_fast_adaptive_incentive_is_deals_served_over_deals_requested():
    me = peer("fast-adaptive", trust_share=0.3)
    hear(me, "carol", bob=1, count=2)
    me.hear(Report("bob", {"carol": Opinion(1, 1, 8)}))
    assert me.score("bob").trust == approx(0.3 * 0.5 + 0.7 * 2 / 8)
