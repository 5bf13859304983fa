"""The hardened model against attackers that behave well wherever they can be checked."""

from pytest import approx

from sectrust_node import TrustEngine
from tests.support import Clock
from tests.trust.models.bench import deal, hear, peer

K = 0.35  # the prior's weight
RING = [f"ring-{number}" for number in range(20)]


def befriend_the_ring(me, **opinions):
    for member in RING:
        deal(me, member, 1)
    for member in RING:
        hear(me, member, **opinions)


def test_true_remarks_do_not_offset_the_slander_of_a_partner_that_never_failed():
    me = peer("hardened")
    befriend_the_ring(me)
    deal(me, "victim", 1, 1, 1)
    hear(me, "smearer", victim=0, **dict.fromkeys(RING, 1))
    assert me.recommenders("victim") == set()


def test_they_do_offset_a_disagreement_about_one_that_has():
    me = peer("hardened")
    befriend_the_ring(me)
    deal(me, "erratic", 0, 1, 1, 1)
    hear(me, "unlucky", erratic=0, **dict.fromkeys(RING, 1))
    assert me.recommenders("erratic") == {"unlucky"}


def test_witnesses_are_not_excused_by_having_misled_the_peer_together():
    me = peer("hardened")
    befriend_the_ring(me, victim=0)
    assert me.score("victim").trust < 0.1
    deal(me, "victim", 1)
    assert me.recommenders("victim") == set()


def test_a_lucky_guess_does_not_prove_a_thousand_identities():
    me = peer("hardened")
    for number in range(1000):
        hear(me, f"sybil-{number}", coin=1, cheat=1)
        hear(me, f"decoy-{number}", coin=0)
    deal(me, "coin", 1)
    assert me.score("cheat").confidence < 3.5 / (3.5 + K)  # proven advice can weigh 10


def test_a_flood_of_fresh_liars_does_not_silence_a_good_partner():
    me = peer("hardened")
    deal(me, "friend", 1, 1, 1)
    for number in range(50):
        hear(me, f"fresh-{number}", **{f"cheat-{number}": 1})
        deal(me, f"cheat-{number}", 0)
    assert me.credibility("friend") > 0.9 > 0.15 > me.credibility("fresh")


def test_praise_adds_no_more_than_two_transactions_to_a_partners_record():
    me = peer("hardened", learn_prior=False)
    deal(me, "praised", 1)
    deal(me, "tried", 1, 1, 1, 1)
    befriend_the_ring(me, praised=1)
    assert me.score("praised").trust == approx((K * 0.5 + 3) / (K + 3))
    assert me.choose(["praised", "tried"]) == "tried"


def test_warnings_about_a_partner_are_not_so_limited():
    me = peer("hardened", learn_prior=False)
    deal(me, "turncoat", 0.7)
    befriend_the_ring(me, turncoat=0.2)
    assert me.score("turncoat").trust < 0.3


def test_a_liar_is_a_worse_bet_as_a_provider_than_a_stranger():
    me = peer("hardened", learn_prior=False)
    deal(me, "good", 1)
    hear(me, "liar", good=0)
    lies = 0.2 * 0.9640276  # tanh(4 / 2)
    assert me.score("liar").trust == approx(K * 0.5 / (K + lies))


def test_disagreeing_with_the_consensus_alone_costs_a_provider_nothing():
    me = peer("hardened")
    befriend_the_ring(me, victim=0)
    hear(me, "dissenter", victim=1)
    assert me.credibility("dissenter") < me.credibility("stranger")
    assert me.score("dissenter").trust == me.score("stranger").trust


# Falling back


def steered(failures, **options):
    """A peer whose partners slander a victim, and recommend allies that then fail."""
    me = TrustEngine("me", "hardened", clock=Clock(), seed=1, **options)
    befriend_the_ring(me)
    for number in range(failures):
        hear(me, RING[number], **{f"ally-{number}": 1})
        deal(me, f"ally-{number}", 0)
    for member in RING:
        hear(me, member, victim=0, other_victim=0, ally=1)
    return me


def test_advice_is_followed_while_it_pays():
    ranking = steered(failures=0).rank(["victim", "unknown", "ally"])
    assert [subject for subject, _ in ranking] == ["ally", "unknown", "victim"]
    assert ranking[-1][1] < 0.1


def test_once_it_does_worse_than_none_praise_is_void_and_the_accused_get_a_chance():
    me = steered(failures=2)
    assert me.score("victim").trust > 0.9
    assert me.score("ally").trust <= me.score("unknown").trust


def test_and_a_partner_is_judged_by_own_outcomes_alone():
    following, fallen_back = steered(failures=0), steered(failures=2)
    for me in following, fallen_back:
        hear(me, RING[-1], **{RING[-2]: 0.6})
    assert following.score(RING[-2]).trust < following.score(RING[-2]).direct
    assert fallen_back.score(RING[-2]).trust == fallen_back.score(RING[-2]).direct


def test_one_that_nobody_knows_never_overtakes_a_flawless_partner():
    """It may refuse every request, and so stay unknown for good."""
    assert steered(failures=2).choose(["free-rider", RING[-1]]) == RING[-1]


def test_warnings_that_are_borne_out_end_the_fallback():
    me = steered(failures=2)
    for number in range(4):
        hear(me, RING[-1], victim=0, **{f"cheat-{number}": 0})
        deal(me, f"cheat-{number}", 0)
    assert me.score("victim").trust < 0.1


def test_advice_that_fails_less_often_than_strangers_do_is_kept():
    me = peer("hardened")
    for number in range(10):
        deal(me, f"cheat-{number}", 0)
    deal(me, "friend", 1, 1, 1)
    hear(me, "friend", unlucky=1)
    deal(me, "unlucky", 0)
    deal(me, "second friend", 1)
    hear(me, "second friend", cheat=0)
    assert me.score("cheat").trust < me.score("unknown").trust < 0.5


def test_the_fallback_spares_neither_a_known_cheat_nor_one_that_a_trusted_recommender_accuses():
    me = steered(failures=2, trusted=["carol"])
    hear(me, "carol", victim=0)
    assert me.score("ally-0").trust < 0.3
    assert me.score("victim").trust < 0.1 < 0.9 < me.score("other_victim").trust


def test_the_fallback_can_be_turned_off():
    assert steered(failures=2, params={"fall_back": False}).score("victim").trust < 0.1
