"""MET's rivals, on cases worked out from their equations."""

from itertools import combinations
from math import dist, sqrt
from random import Random

from pytest import approx

from sectrust_node.trust.models.published import iclub, personalized, referral, travos
from sectrust_node.trust.models.published.brs import is_plausible
from sectrust_node.trust.values import MAX_COUNT
from tests.trust.models.bench import deal, hear, peer


def crowd(engine, name, size, **claim):
    for index in range(size):
        hear(engine, f"{name}{index}", **claim)
    return {f"{name}{index}" for index in range(size)}


class TestBrs:
    def test_the_quantiles_of_one_good_outcome_are_square_roots(self):
        points = 0.099, 0.101, sqrt(0.99) - 1e-4, sqrt(0.99) + 1e-4
        assert [is_plausible(x, (1, 0), 0.01) for x in points] == [False, True, True, False]

    def test_an_outlier_is_dropped(self):
        me = peer("brs")
        fair = crowd(me, "fair", 9, count=4, bob=0.75)
        hear(me, "liar", count=5, bob=0)  # the pool is 28/43, and (15/43)^6 is under 0.01
        assert me.recommenders("bob") == fair
        assert me.score("bob").trust == approx(28 / 38)

    def test_the_filter_repeats_up_to_its_bound(self):
        # The pool is 28/51, which only the blatant liar rules out, and then 28/42.
        for passes, trust in (0, 28 / 51), (1, 28 / 42), (10, 28 / 38):
            me = peer("brs", max_passes=passes)
            crowd(me, "fair", 9, count=4, bob=0.75)
            hear(me, "blatant", count=9, bob=0)
            hear(me, "mild", count=4, bob=0)
            assert me.score("bob").trust == approx(trust)

    def test_own_outcomes_are_pooled_and_never_dropped(self):
        me = peer("brs")
        crowd(me, "fan", 9, count=4, bob=0.75)
        deal(me, "bob", *[0] * 5)
        score = me.score("bob")
        assert (score.trust, score.direct, score.indirect) == approx((28 / 43, 1 / 7, 28 / 38))

    def test_a_claimed_count_is_capped(self):
        me = peer("brs")
        hear(me, "boaster", count=MAX_COUNT, bob=1)
        assert me.score("bob").trust == approx(11 / 12)


class TestTravos:
    def test_confidence_is_the_mass_near_the_estimate(self):
        assert travos.confidence(0, 0, 0.2) == approx(0.4)
        assert travos.confidence(3, 0, 0.2) == approx(1 - 0.6**4)

    def test_advice_is_ignored_from_the_eighth_like_outcome(self):
        me = peer("travos")
        hear(me, "liar", count=10, bob=0)
        deal(me, "bob", *[1] * 7)  # 1 − (8/9 − 0.2)^8 = 0.949
        assert me.score("bob").trust < 8 / 9
        deal(me, "bob", 1)
        assert me.score("bob").trust == 9 / 10

    def test_full_accuracy_keeps_a_claim_and_none_erases_it(self):
        assert travos.discounted(7, 2, 1) == approx((7, 2))
        assert travos.discounted(7, 2, 0) == approx((0, 0))

    def test_unchecked_advice_keeps_a_fifth_of_each_distance(self):
        # Beta(2, 1) has mean 2/3 and deviation 0.2357. They become 0.5333 and 0.2781.
        assert travos.discounted(1, 0, 0.2) == approx((0.1832, 0.0353), abs=1e-4)
        me = peer("travos")
        hear(me, "a", bob=1)
        assert me.score("bob").trust == approx(0.5 + 0.2 / 6)

    def test_accuracy_is_learnt_for_each_bin_apart(self):
        me = peer("travos")
        hear(me, "a", count=8, x=1, praised=1, blamed=0)
        deal(me, "x", 1, 1, 1)
        accuracy = 1 - 0.8**4
        assert me.credibility("a") == approx(accuracy)
        assert me.score("praised").trust == approx(0.5 + accuracy * 0.4)
        assert me.score("blamed").trust == approx(0.5 - 0.2 * 0.4)

    def test_false_praise_loses_its_effect(self):
        me = peer("travos")
        hear(me, "liar", count=8, x=1, bob=1)
        deal(me, "x", 0, 0)
        assert me.score("bob").trust == approx(0.5 + 0.2**3 * 0.4)

    def test_a_subject_may_check_advice_only_once(self):
        me = peer("travos", check_once=True)
        hear(me, "liar", count=8, x=1)
        deal(me, "x", 0, 0)
        assert me.credibility("liar") == approx(0.2**2)


class TestPersonalized:
    def test_the_chernoff_bound(self):
        assert personalized.sufficient_pairs(0.25, 0.8) == approx(18.4207, abs=1e-4)

    def test_a_stranger_is_judged_by_the_majority_of_the_others(self):
        me = peer("personalized")
        crowd(me, "fan", 3, count=2, bob=1)
        hear(me, "critic", count=2, bob=0, unrated_by_others=1)
        assert (me.credibility("fan0"), me.credibility("critic")) == (3 / 4, 1 / 4)
        assert me.score("bob").trust == approx((6 * 3 / 4 + 1) / (6 * 3 / 4 + 2 / 4 + 2))

    def test_private_trust_takes_over_with_the_pairs(self):
        me = peer("personalized")
        crowd(me, "liar", 2, count=10, x=0, y=0)
        hear(me, "honest", count=10, x=1, y=1)
        deal(me, "x", 1, 1, 1)
        share = 3 / 18.4207
        assert me.credibility("honest") == approx(share * 4 / 5 + (1 - share) / 22, abs=1e-6)
        deal(me, "x", *[1] * 12)
        deal(me, "y", *[1] * 4)
        assert (me.credibility("honest"), me.credibility("liar0")) == approx((20 / 21, 1 / 21))

    def test_only_so_many_opinions_are_compared(self):
        me = peer("personalized", compared_subjects=2)
        hear(me, "a", x=1, y=1, z=0)
        hear(me, "b", x=1, y=1, z=1)
        assert me.credibility("a") == 3 / 4

    def test_a_late_crowd_is_not_polled(self):
        me = peer("personalized", max_voters=2)
        crowd(me, "early", 2, x=1)
        crowd(me, "late", 5, x=0)
        assert (me.credibility("early0"), me.credibility("late0")) == (2 / 3, 1 / 3)


class TestIclub:
    def test_clusters_are_the_components_of_histograms_within_the_radius(self):
        rng = Random(1)
        for _ in range(50):
            ratings = {name: rng.random() for name in "abcdef"}
            component = {name: frozenset(name) for name in ratings}
            for (one, p), (other, q) in combinations(ratings.items(), 2):
                if dist((1 - p, p), (1 - q, q)) <= 0.3:
                    joined = component[one] | component[other]
                    component |= dict.fromkeys(joined, joined)
            assert set(map(frozenset, iclub.clusters(ratings, 0.3))) == set(component.values())

    def outnumbered(self, **params):
        me = peer("iclub", **params)
        crowd(me, "liar", 3, x=0, y=1, bob=0)
        hear(me, "honest", count=3, x=1, y=1, bob=1)
        return me

    def test_without_experience_the_largest_cluster_is_believed(self):
        assert self.outnumbered().score("bob").trust == 1 / 5

    def test_allies_must_share_the_cluster_on_every_other_partner(self):
        me = self.outnumbered()
        for subject in "x", "y", "unrated by others":
            deal(me, subject, 1)
        assert (me.recommenders("bob"), me.score("bob").trust) == ({"honest"}, 4 / 5)
        hear(me, "loner", z=1)
        deal(me, "z", 1)
        assert me.score("bob").trust == 1 / 5

    def test_absence_may_be_excused_but_not_opposition(self):
        me = self.outnumbered(excuse_absence=True)
        hear(me, "loner", z=1)
        for subject in "xyz":
            deal(me, subject, 1)
        assert me.recommenders("bob") == {"honest"}

    def test_only_the_newest_partners_are_compared(self):
        me = self.outnumbered(compared_subjects=1)
        deal(me, "x", 1)
        deal(me, "y", 1)
        assert me.score("bob").trust == 1 / 5

    def test_enough_outcomes_make_own_cluster_believed(self):
        me = self.outnumbered()
        deal(me, "bob", 1, 1, 1, 1)
        assert me.score("bob").trust == 5 / 9
        deal(me, "bob", 1)
        assert (me.recommenders("bob"), me.score("bob").trust) == ({"honest"}, 9 / 10)


class TestReferral:
    def test_dempsters_rule(self):
        # The conflict is 0.6 × 0.5 + 0.1 × 0.2.
        belief, disbelief = 0.6 * 0.2 + 0.6 * 0.3 + 0.3 * 0.2, 0.1 * 0.5 + 0.1 * 0.3 + 0.3 * 0.5
        combined = referral.combine([(0.6, 0.1), (0.2, 0.5)], 0)
        assert combined == approx((belief / 0.68, disbelief / 0.68))

    def test_thousands_of_opposite_certainties_cancel(self):
        testimonies = [(1, 0)] * 2000 + [(0, 1)] * 2000
        assert referral.combine(testimonies, 0.01) == approx((0.5, 0.5))

    def test_a_middling_rating_is_doubt(self):
        me = peer("referral")
        hear(me, "a", bob=0.6)
        deal(me, "eve", 1, 1, 0.5, 0)
        assert me.score("bob").trust == 0.5
        assert me.score("eve").direct == 2 / 4 + 1 / 8

    def test_an_error_lowers_the_weight_which_scales_the_testimony(self):
        me = peer("referral")
        hear(me, "a", x=0.8, bob=1)
        deal(me, "x", 0, 0)
        assert me.credibility("a") == approx(0.6**2)
        assert me.score("bob").trust == approx(0.5 + 0.99 * 0.36 / 2)

    def test_the_heaviest_become_neighbours_until_they_are_forgotten(self):
        me = peer("referral", neighbours=2)
        for issuer, rating in {"wrong": 0, "right": 1, "near": 0.9, "far": 0.7}.items():
            hear(me, issuer, x=rating)
        deal(me, "x", 1)
        assert set(me.report().extra) == {"neighbour:right", "neighbour:near"}
        me.forget("near")
        assert set(me.report().extra) == {"neighbour:right"}

    def test_newcomers_displace_a_faultless_neighbour_only_without_the_preference(self):
        for prefer_checked in True, False:
            me = peer("referral", neighbours=1, prefer_checked=prefer_checked)
            hear(me, "proven", x=1)
            crowd(me, "new", 99, y=1)
            deal(me, "x", 1)
            assert ("neighbour:proven" in me.report().extra) == prefer_checked

    def test_a_chain_is_bounded_in_depth_and_in_width(self):
        me = peer("referral", neighbours=1, depth=3)
        hear(me, "a", referral.share_neighbours(["b", "aside"]), x=1, bob=1)
        for issuer, referred in ("b", "c"), ("c", "d"), ("d", "a"), ("aside", "a"):
            hear(me, issuer, referral.share_neighbours([referred]), bob=1)
        deal(me, "x", 1)
        assert me.recommenders("bob") == {"a", "b", "c"}
        deal(me, "bob", 0)
        assert (me.credibility("c"), me.credibility("d")) == (0.5, 1)
