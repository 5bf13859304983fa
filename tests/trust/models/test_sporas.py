"""SPORAS, on cases worked out in its own scale of reputations, from 0 to D."""

from math import exp

from pytest import approx

from tests.trust.models.bench import deal, hear, peer

D = 3000
FLOOR = 300


def after(*ratings):
    """The reputation that (rating, rater's reputation) pairs give, as a share of D."""
    r = 0
    for rating, rater in ratings:
        r += (1 - 1 / (1 + exp((D - r) / 330))) * rater * (rating - r / D) / 10
    return r / D


def test_a_newcomer_is_below_the_worst_rated():
    me = peer("sporas")
    hear(me, "carol", bob=0)
    assert me.score("newcomer").trust == 0
    assert me.score("bob").trust * D == approx(FLOOR * 0.1 / 10, rel=1e-3)


def test_ratings_apply_oldest_first():
    me = peer("sporas")
    hear(me, "carol", bob=0.5, age=10)
    hear(me, "dave", bob=1, age=20, count=9)
    deal(me, "bob", 0)
    assert me.score("bob").trust == approx(after((1, FLOOR), (0.55, FLOOR), (0.1, D)))
    assert me.score("bob").indirect == approx(after((1, FLOOR), (0.55, FLOOR)))


def test_only_a_raters_last_rating_counts():
    me = peer("sporas")
    deal(me, "bob", 1, 1, 1, 0)
    assert me.score("bob").trust == approx(after((0.1, D)))
    assert me.report().opinions["bob"].satisfaction == 0


def test_a_reputable_rater_counts_for_more():
    me = peer("sporas")
    for fan in range(30):
        hear(me, str(fan), carol=1)
    hear(me, "carol", x=1, bob=1)
    deal(me, "x", 1)
    carol = after(*[(1, FLOOR)] * 30)
    assert me.credibility("carol") == approx(carol)
    assert me.score("bob").trust == approx(after((1, carol * D)))
    assert carol > 2 * FLOOR / D


def test_changes_slow_down_near_the_top():
    me = peer("sporas", least_reputation=1)
    for fan in range(40):
        hear(me, str(fan), bob=1)
    assert me.score("bob").trust == approx(after(*[(1, D)] * 40))
    assert me.score("bob").trust < 1 - 0.9**40 - 0.01  # what it would reach without Φ


def test_a_transaction_updates_a_bounded_number_of_raters_in_turn():
    me, raters = peer("sporas", refreshed_raters=2, least_reputation=0), "abc"
    for rater in raters:
        deal(me, rater, 1)
    for rater in raters:
        hear(me, rater, x=1, **dict.fromkeys(raters, 1))
    first = me.credibility("a")
    for updated in 2, 3:
        deal(me, "x", 1)
        assert sum(me.credibility(rater) > first for rater in raters) == updated
