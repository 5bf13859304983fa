from random import Random

import pytest
from pytest import approx

from sectrust_node.trust.models.published.met import (
    Member,
    MetParameters,
    is_consistent,
    network_gap,
    offspring,
    perturbation,
    share_network,
)
from tests.support import model_of
from tests.trust.models.bench import deal, hear, peer


def with_network(network, **params):
    me = peer("met", **params)
    model_of(me).recommenders.update({name: Member(trust=trust) for name, trust in network.items()})
    return me


def test_advice_is_the_networks_weighted_mean_and_outsiders_have_no_say():
    me = with_network({"a": 0.75, "b": 0.25, "silent": 1})
    hear(me, "a", bob=1)
    hear(me, "b", bob=0.2)
    hear(me, "outsider", bob=0)
    assert me.score("bob").trust == approx(0.8)
    assert me.recommenders("bob") == {"a", "b"}


def test_own_deals_take_over_from_advice():
    me = peer("met")
    hear(me, "a", bob=0)
    deal(me, "bob", 1, 1)
    assert me.score("bob").trust == approx(2 / 5)


def test_fitness_is_the_mean_error_over_common_subjects_and_is_shared():
    me = with_network({"a": 0.75, "b": 0.25}, generations=0)
    hear(me, "a", x=1, y=0.5)
    hear(me, "b", x=0.2)
    for subject in ("x", "y", "unrated"):
        deal(me, subject, 1)
    expected = {"fitness": (0.2 + 0.5) / 2, "network:a": 0.75, "network:b": 0.25}
    assert dict(me.report().extra) == approx(expected)


def test_networks_are_compared_over_their_union():
    assert network_gap({"a": 1, "b": 0.2}, {"a": 0.4, "c": 0.9}) == approx((0.6 + 0.3 + 0.4) / 3)


def test_network_and_fitness_must_tell_the_same_story():
    gaps = [(0.1, 0.1), (0.9, 0.9), (0.1, 0.9), (0.9, 0.1)]
    assert [is_consistent(*pair) for pair in gaps] == [True, True, False, False]


def test_crossover_adds_a_scaled_difference_and_keeps_the_most_trusted():
    donors = [{"a": 0.5, "b": 0.9, "c": 0.1}, {"a": 1, "b": 1}, {"a": 0.5, "c": 1}]
    p = MetParameters(crossover=1, mutation=0, network_size=2)
    assert offspring({"a": 0, "c": 1}, donors, p, Random(1)) == approx({"a": 0.65, "b": 1})


def test_one_value_always_crosses_over():
    mine, donor = dict.fromkeys("abc", 0), dict.fromkeys("abc", 1)
    child = offspring(mine, [donor] * 3, MetParameters(crossover=0, mutation=0), Random(1))
    assert sorted(child.values()) == [0, 0, 1]


def test_mutation_is_polynomial():
    assert perturbation(0.25, 20) == approx(0.5 ** (1 / 21) - 1)
    assert perturbation(0.9, 20) == approx(1 - 0.2 ** (1 / 21))


def test_a_shared_network_is_adopted_only_if_it_is_fitter():
    for recommended, kept in [("honest", "honest"), ("worse", "poor")]:
        me = with_network({"poor": 1}, network_size=1, local_view=1, mutation=0)
        hear(me, "poor", share_network({recommended: 1}, 0.4), x=0.6)
        hear(me, "honest", x=1)
        hear(me, "worse", x=0)
        deal(me, "x", 1, 1, 1)
        assert me.recommenders("x") == {kept}


def test_it_evolves_among_peers_that_share_no_network():
    me = peer("met")
    for index in range(3):
        hear(me, f"honest{index}", x=1, bob=1)
    for index in range(7):
        hear(me, f"liar{index}", x=0, bob=0)
    assert me.score("bob").trust == approx(0.3)
    deal(me, "x", *[1] * 30)
    assert me.score("bob").trust > 0.7


@pytest.mark.parametrize("own_error", [0, 0.05])
def test_a_gain_that_is_only_rounding_changes_no_network(own_error):
    network = {"a": 0.9, "b": 0.7, "c": 0.3}
    me = with_network(network, network_size=3)
    ratings = {f"seller{n}": n / 11 for n in range(1, 10)}
    clique = share_network({"x": 1, "y": 0.8, "z": 0.9}, 0)
    for issuer in "abcxyz":  # all say the same, so every network is exactly as fit
        hear(me, issuer, clique, **ratings)
    for seller, rating in ratings.items():
        deal(me, seller, rating + own_error)
    assert {x: me.credibility(x) for x in "abcxyz"} == dict.fromkeys("xyz", 0) | network


def test_a_rating_of_one_half_counts():
    me = with_network({"a": 1, "b": 1})
    hear(me, "a", bob=0.5)
    hear(me, "b", bob=1)
    assert me.score("bob").trust == 0.75
