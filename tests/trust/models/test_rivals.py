"""Beta reputation and the models of the thesis's chapter 2, by their equations."""

from math import e, exp, pi, sin, sqrt

import pytest
from pytest import approx

from tests.support import Clock, model_of
from tests.trust.models.bench import HOUR, deal, hear, peer


class TestBeta:
    def test_pools_all_outcomes(self):
        me = peer("beta")
        assert me.score("bob").trust == 0.5
        deal(me, "bob", 1, 1, 0)
        hear(me, "carol", bob=0.25, count=4)
        score = me.score("bob")
        assert (score.trust, score.direct, score.indirect) == approx((4 / 9, 3 / 5, 2 / 6))

    def test_caps_a_claimed_count(self):
        me = peer("beta")
        hear(me, "carol", bob=1, count=10**6)
        assert me.score("bob").trust == approx(11 / 12)


class TestBayesian:
    def test_own_trust_is_the_share_of_satisfying_transactions(self):
        me = peer("bayesian")
        assert me.score("bob").trust == 0.5
        deal(me, "bob", 0.9, 0.6, 0.4)
        assert me.score("bob").trust == approx(2 / 3)

    def test_a_context_is_a_leaf_under_bayes_rule(self):
        me = peer("bayesian")
        for context, outcome in ("music", 1), ("music", 1), ("music", 0), ("film", 1), ("film", 0):
            me.record("bob", outcome, context=context)
        music_if_satisfying, satisfying, music = 2 / 3, 3 / 5, 3 / 5
        expected = music_if_satisfying * satisfying / music
        assert me.score("bob", context="music").trust == approx(expected)

    def test_references_are_trustworthy_unknown_or_discarded(self):
        me = peer("bayesian")
        hear(me, "carol", x=1, y=1, bob=0.9)
        hear(me, "dave", x=1, bob=0.6)
        hear(me, "liar", z=1, bob=0)
        hear(me, "slanderer", x=0, bob=0.1)  # eq. 2.6 judges only praise
        hear(me, "stranger", bob=0.3)
        for subject, outcome in ("x", 1), ("y", 1), ("z", 0):
            deal(me, subject, outcome)
        carol, dave = 0.8 * 0.2 + 0.2, 0.2
        advice = 0.8 * (carol * 0.9 + dave * 0.6) / (carol + dave) + 0.2 * (0.1 + 0.3) / 2
        assert me.score("bob").trust == approx(advice)
        assert me.credibility("liar") == approx((1 - 0.2) / 2)
        assert "liar" not in me.recommenders("bob")

    def test_own_transactions_replace_advice_step_by_step(self):
        me = peer("bayesian")
        hear(me, "carol", bob=0.25)
        deal(me, "bob", 1, 1)
        assert me.score("bob").trust == approx(2 / 5 + 3 / 5 * 0.25)


class TestPeerTrust:
    def test_weighs_each_deal_by_its_raters_similarity(self):
        me = peer("peertrust")
        deal(me, "x", 1)
        deal(me, "y", 1, 0)
        hear(me, "carol", x=1, y=0.5, bob=1, count=2)
        hear(me, "dave", x=0, y=0.5, bob=0, count=3)
        dave = 1 - sqrt(1 / 2)
        assert (me.credibility("carol"), me.credibility("dave")) == approx((1, dave))
        assert me.score("bob").trust == approx(2 / (2 + 3 * dave))
        assert me.score("x").trust == approx(3 / (3 + 3 * dave))

    def test_trust_can_stand_for_credibility(self):
        me = peer("peertrust", measure="trust")
        hear(me, "carol", bob=1)
        hear(me, "dave", bob=0, carol=0)
        assert me.score("bob").trust == 0.5
        deal(me, "dave", 0.25)
        deal(me, "carol", 1)
        carol = (1 * 1 + 0.25 * 0) / (1 + 0.25)
        assert (me.credibility("carol"), me.credibility("dave")) == approx((carol, 0.25))
        assert me.score("bob").trust == approx(carol / (carol + 0.25))

    def test_a_witness_gets_its_trust_from_others_without_being_tried(self):
        me = peer("peertrust", measure="trust")
        hear(me, "carol", x=1)
        hear(me, "dave", carol=0.2)
        deal(me, "x", 1)
        assert me.credibility("carol") == approx(0.2)

    @pytest.mark.parametrize(("context", "trust"), [(False, 0.5), (True, 0.05)])
    def test_the_transaction_context_discounts_a_small_success(self, context, trust):
        me = peer("peertrust", transaction_context=context)
        me.record("bob", 1, value=0.1)
        me.record("bob", 0, value=1)
        assert me.score("bob").trust == approx(trust)

    def test_the_community_context_rewards_giving_feedback(self):
        me = peer("peertrust", community_weight=0.2)
        hear(me, "carol", bob=0.5, dave=0.5, count=4)
        hear(me, "bob", x=1)
        assert me.score("bob").trust == approx(0.8 * 0.5 + 0.2 * 1 / 4)
        assert me.score("dave").trust == approx(0.8 * 0.5)

    def test_every_change_reaches_the_next_similarity(self):
        me = peer("peertrust")
        deal(me, "x", 1)
        for change, similarity in [
            (lambda: hear(me, "carol", x=1), 1),
            (lambda: hear(me, "carol", x=0.25), 0.25),
            (lambda: deal(me, "x", 0), 0.75),
            (lambda: me.forget("x"), 0.5),
        ]:
            change()
            assert me.credibility("carol") == similarity

    def test_counts_only_the_latest_deals(self):
        me = peer("peertrust", window_deals=4)
        hear(me, "oldest", bob=1, count=3, age=30)
        hear(me, "latest", bob=0, count=3, age=10)
        hear(me, "older", bob=1, count=3, age=20)
        assert me.score("bob").trust == approx(1 / 4)
        assert me.recommenders("bob") == {"latest", "older"}


class TestFcTrust:
    def test_credibility_is_density_times_similarity(self):
        me = peer("fctrust")
        deal(me, "carol", 1, 1)
        deal(me, "dave", 1)
        hear(me, "carol", x=0.875, bob=1)
        hear(me, "dave", x=0.5, bob=0)
        deal(me, "x", 1)
        carol = 2 / 4 * sqrt(0.8) * (0.5 + 0.25 * (1 - 0.125 / 0.25))
        dave = 1 / 4 * 0.8 * (0.5 - 0.25 * (1 - 0.25 / 0.5))
        assert (me.credibility("carol"), me.credibility("dave")) == approx((carol, dave))
        assert me.score("bob").trust == approx(carol / (carol + dave))

    def test_a_stranger_has_no_say(self):
        me = peer("fctrust")
        hear(me, "carol", bob=1)
        assert (me.recommenders("bob"), me.score("bob").trust) == (set(), 0.5)


class TestSfTrust:
    def test_older_deals_fade(self):
        me = peer("sftrust")
        deal(me, "bob", 1, 0, 1)
        assert me.score("bob").trust == approx((0.64 + 1) / (0.64 + 0.8 + 1))

    def test_feedback_trust_follows_the_cosine(self):
        me = peer("sftrust")
        deal(me, "x", 0)
        hear(me, "carol", x=0, bob=0.5)  # the same direction as mine
        hear(me, "dave", x=1, bob=1)  # 45° off
        deal(me, "bob", 1)
        assert (me.credibility("carol"), me.credibility("dave")) == approx((0.55, 0.3))
        assert me.score("bob").trust == approx(0.5 + 0.5 * (0.55 * 0.5 + 0.3) / 0.85)
        deal(me, "bob", 1, 1)
        assert me.credibility("dave") == 0

    def test_two_peers_who_were_only_cheated_agree(self):
        me = peer("sftrust")
        hear(me, "carol", bob=0)
        hear(me, "dave", bob=1)
        deal(me, "bob", 0)
        assert me.credibility("carol") > 0.5 > me.credibility("dave")


class TestRecoTrust:
    @pytest.mark.parametrize("default", [0, 0.1])
    def test_combines_local_trust_and_recommendation(self, default):
        me = peer("reco-trust", default_advice=default)
        hear(me, "carol", bob=1, count=4)
        hear(me, "dave", bob=0.25, count=4)
        deal(me, "bob", 1)
        assert (me.credibility("carol"), me.credibility("dave")) == approx((0.6, 0.25))
        advice = (0.6 * (4 / 5 + default) + 0.25 * default) / 2
        assert me.score("bob").trust == approx(0.5 + 0.5 * advice)


class TestUserTrust:
    @pytest.mark.parametrize(
        ("outcomes", "direct"),
        [
            ([1], 0.5 + 0.5 * 0.5**1.5),
            ([0.4], 0.5 - 0.1 * 0.5**-0.1),
            ([0], 0),
            ([0, 0.25], 0.25 * 0.5**0.25),
        ],
    )
    def test_direct_trust_rises_slowly_and_falls_fast(self, outcomes, direct):
        me = peer("user-trust")
        deal(me, "bob", *outcomes)
        assert me.score("bob").direct == approx(direct)

    def test_decay_is_a_power_of_the_time(self):
        clock = Clock()
        me = peer("user-trust", clock, decay_root=2)
        deal(me, "bob", 1)
        fresh = me.score("bob").direct
        clock.now = 9 * HOUR
        assert me.score("bob").direct == approx(fresh / 3)

    def test_a_praised_partner_outranks_a_stranger_that_has_no_witness(self):
        me = peer("user-trust")
        hear(me, "carol", bob=1)
        deal(me, "bob", 1, 1)
        assert me.score("stranger").trust == approx(0.5 ** (10 / 2) * 0.5)
        assert me.choose(["stranger", "bob"]) == "bob"

    def test_credibility_is_learnt_shared_and_referred(self):
        me = peer("user-trust", own_weight_deals=2)
        hear(me, "carol", {"credibility:dave": 0.5}, x=0)
        hear(me, "dave", bob=0.8)
        assert me.credibility("dave") == 0.4
        deal(me, "x", 0)
        carol = 0.4 + 0.6 * (exp(0.6) - 1) / (e + 1)
        assert me.report().extra == {"credibility:carol": approx(carol)}
        assert me.credibility("dave") == approx(carol * 0.5)
        assert me.score("bob").trust == approx(0.25 * 0.5 + 0.75 * carol * 0.5 * 0.8)


class TestMasTrust:
    def test_a_strangers_trust_is_advice_times_reliability(self):
        me = peer("mas-trust")
        hear(me, "carol", bob=0.8, count=8)
        assert me.score("bob").trust == approx(0.8 * sin(pi / 2 * 0.5 * 0.5 * 8 / 10))

    def test_a_fall_is_misuse_and_history_holds_back_a_recovery(self):
        me = peer("mas-trust")
        deal(me, "bob", 1, 0)
        first, second = sin(pi / 20), sin(pi / 10)
        confidence = (second + (first + second) / 5) * (1 - sin(pi / 2 * 0.5 / 10))
        assert me.score("bob").historical == approx((0.5 + 0.9) / 1.9)
        assert me.score("bob").trust == approx(0.5 * confidence)
        deal(me, "eve", 0, 1)
        assert me.score("eve").expected == approx(0.5 / 1.9)

    def test_credibility_is_a_fading_mean_of_agreements(self):
        me = peer("mas-trust")
        hear(me, "carol", x=0.9, y=0)
        deal(me, "x", 1)
        deal(me, "y", 1)
        assert me.credibility("carol") == approx(0.9 * 0.9 / 1.9)
        assert me.score("y").recent == approx(1 / 5)


class TestEigenTrust:
    @staticmethod
    def share(engine, subject, peers):
        trust = engine.score(subject).trust
        return trust / (1 - trust) / peers

    def exact(self, **params):
        return peer("eigentrust", tolerance=1e-12, max_steps=1000, **params)

    def test_local_trust_is_the_normalised_surplus_of_good_deals(self):
        me = peer("eigentrust")
        deal(me, "a", 1, 1, 1, 1, 0)
        deal(me, "b", 1)
        deal(me, "c", 0)
        assert [me.score(x).direct for x in "abc"] == approx([3 / 4, 1 / 4, 0])

    def test_finds_the_eigenvector_of_a_ring(self):
        me = self.exact(restart=0.5)
        deal(me, "a", 1)
        hear(me, "a", b=1)
        hear(me, "b", me=1)
        assert [self.share(me, x, 3) for x in "ab"] == approx([2 / 7, 1 / 7])

    def test_pretrusted_peers_share_the_restart(self):
        me = self.exact(restart=0.5, pretrusted=["a"])
        hear(me, "a", b=1)
        assert [self.share(me, x, 3) for x in "ab"] == approx([2 / 5, 1 / 5])

    def test_a_ring_that_nobody_trusts_gains_nothing(self):
        me = peer("eigentrust")
        deal(me, "a", 1)
        hear(me, "x", y=1, count=10**6)
        hear(me, "y", x=1, count=10**6)
        assert (me.score("x").trust, me.recommenders("x")) == (0, set())

    def test_a_newcomer_listens_to_everyone(self):
        me = peer("eigentrust")
        hear(me, "a", good=1, bad=0)
        assert me.score("good").trust > me.score("bad").trust

    def test_every_change_reaches_the_next_score(self):
        me = peer("eigentrust")
        deal(me, "a", 1)
        hear(me, "b", c=1)
        assert me.score("c").trust == 0
        hear(me, "a", b=1)
        assert me.score("c").trust > 0
        hear(me, "a", b=0)
        assert me.score("c").trust == 0
        deal(me, "b", 1)
        assert me.score("c").trust > 0
        me.forget("b")
        assert me.score("c").trust == 0

    def test_engines_that_share_a_report_store_keep_their_own_vectors(self):
        first, second = peer("eigentrust"), peer("eigentrust")
        model_of(second).store = model_of(first).store
        deal(first, "a", 1)
        deal(second, "b", 1)
        hear(first, "a", c=1)
        assert first.score("c").trust > 0 == second.score("c").trust
