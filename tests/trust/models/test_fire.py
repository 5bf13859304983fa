"""FIRE, on cases worked out in its own scale of ratings, from −1 to 1."""

from pytest import approx

from tests.support import Clock
from tests.trust.models.bench import HOUR, deal, hear, peer


def as_trust(rating):
    return (rating + 1) / 2


def test_a_rating_loses_half_its_weight_in_five_intervals():
    clock = Clock()
    me = peer("fire", clock)
    deal(me, "bob", 1)
    clock.now = 5 * HOUR
    deal(me, "bob", 0)
    assert me.score("bob").trust == approx(as_trust((0.5 * 1 + 1 * -1) / 1.5))
    assert me.report().opinions["bob"].satisfaction == approx(1 / 3)


def test_only_the_latest_outcomes_count():
    me = peer("fire", window_deals=2)
    deal(me, "bob", 0, 1, 1)
    assert (me.score("bob").trust, me.score("stranger").trust) == (1, 0.5)


def test_sources_combine_by_weight_and_reliability():
    me = peer("fire")
    deal(me, "bob", 0.25)
    hear(me, "carol", bob=1, count=3)
    hear(me, "dave", bob=0, count=2, age=5 * HOUR)
    witnesses = (3 * 1 + 1 * -1) / 4
    deviation = (3 * 0.5 + 1 * 1.5) / 4
    own_weight, witness_weight = 2 * (1 - 2**-1), 1 * (1 - 2**-4) * (1 - deviation / 2)
    rating = (own_weight * -0.5 + witness_weight * witnesses) / (own_weight + witness_weight)
    assert me.score("bob").trust == approx(as_trust(rating))
    assert me.score("bob").indirect == approx(as_trust(witnesses))


def test_a_claimed_count_is_capped():
    me = peer("fire")
    hear(me, "carol", bob=1, count=10**9)
    hear(me, "dave", bob=0, count=10)
    assert me.score("bob").trust == approx(0.5)


def test_a_certificate_counts_only_as_its_issuer_reports_it():
    me = peer("fire")
    hear(me, "bob", {"referee:carol": 1, "referee:invented": 1})
    hear(me, "carol", bob=0.75)
    hear(me, "dave", bob=0.25)
    witness_weight, certificate_weight = (1 - 2**-2) * (1 - 0.5 / 2), 0.5 * (1 - 2**-1)
    rating = certificate_weight * 0.5 / (witness_weight + certificate_weight)
    assert me.score("bob").trust == approx(as_trust(rating))


def test_it_offers_its_best_ratings_as_certificates():
    me = peer("fire", referees=1)
    hear(me, "carol", me=0.9)
    hear(me, "dave", me=0.2)
    assert me.report().extra == {"referee:carol": 0.9}


def test_a_role_is_one_best_rating():
    me = peer("fire", vouched=["bob"])
    hear(me, "carol", bob=0, eve=0)
    assert me.score("bob").trust == approx(as_trust((2 * 1 + 1 * -1) / 3))
    assert me.score("eve").trust == 0
