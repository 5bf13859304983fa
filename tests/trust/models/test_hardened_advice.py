"""What advice weighs in hardened, and what earns it. Worked from docs/reference/hardened.md."""

from math import exp, log

import pytest
from pytest import approx

from sectrust_node import Opinion
from sectrust_node.trust.engine import ledger_of
from tests.support import Clock
from tests.trust.models.bench import HOUR, deal, hear, peer

K, FIRST_ODDS = 0.35, -0.75
LATE = 1000 * HOUR  # a clock that began at 0 would hide a time mistaken for an age


def sigma(odds):
    return 1 / (1 + exp(-odds))


def hardened(clock=None, **params):
    """With the prior held at ½."""
    return peer("hardened", clock, learn_prior=False, **params)


def odds(me, issuer):
    """The log-odds that the issuer has gained or lost."""
    credibility = me.credibility(issuer)
    return log(credibility / (1 - credibility)) - FIRST_ODDS


def offered(gained=0):
    return (sigma(FIRST_ODDS + gained) - 0.15) / 0.85


def under_cap(weight, cap):
    return cap * weight / (weight + cap)


def mean_with_prior(*evidence):
    evidence = (K, 0.5), *evidence
    return sum(w * mean for w, mean in evidence) / sum(w for w, _ in evidence)


def newcomers_record(gain, gained=0):
    credibility = sigma(FIRST_ODDS + gained)
    return 3.5 * credibility / (credibility + 1) * gain


# Weighing advice


@pytest.mark.parametrize(("service", "gained"), [(1, 3), (0.7, 0.6)])
def test_a_good_partners_advice_is_partly_proven(service, gained):
    me = hardened()
    deal(me, "w", service)
    hear(me, "w", x=0.8)
    weight, proof = offered(gained), gained / (gained + 2.5)
    taken = under_cap(weight * proof, 10) + under_cap(weight * (1 - proof), 1)
    assert me.score("x").trust == approx(mean_with_prior((taken, 0.8)))


@pytest.mark.parametrize(("said", "counts"), [(0.4, True), (0.6, False)])
def test_unproven_advice_can_lower_a_partners_score_but_not_raise_it(said, counts):
    me = hardened()
    deal(me, "x", 0.5)
    hear(me, "w", x=said)
    taken = under_cap(offered(), 1 / (1 + 1)) * counts
    assert me.score("x").trust == approx(mean_with_prior((1, 0.5), (taken, said)))


def test_advice_fades_by_its_age_when_heard_and_the_time_since():
    clock = Clock(LATE)
    me = hardened(clock)
    hear(me, "w", x=1, age=4 * HOUR)
    clock.now += 6 * HOUR
    assert me.score("x").trust == approx(mean_with_prior((under_cap(offered() / 2, 1), 1)))


def test_advice_from_the_same_two_seconds_weighs_the_same():
    me = hardened(decay=0)
    hear(me, "new", x=0)
    hear(me, "old", x=1, age=1.9)
    assert me.score("x").indirect == approx(0.5)


def test_a_credibility_of_exactly_gamma_is_not_enough():
    me = hardened(first_odds=0, least_credibility=0.5)
    hear(me, "w", x=1)
    assert (me.recommenders("x"), me.score("x").trust) == (set(), 0.5)


def test_an_opinion_has_the_count_and_fades_from_the_last_transaction():
    clock = Clock(LATE)
    me = hardened(clock)
    deal(me, "x", 1, 1, 1)
    clock.now += 10 * HOUR
    assert me.report().opinions["x"] == approx(Opinion(1, 0.5, 3, 10 * HOUR))


def test_partners_are_asked_in_proportion_to_their_credibility_and_a_cheat_is_not():
    me, service = hardened(), {"good": 1, "fair": 0.7, "cheat": 0}
    for partner, outcome in service.items():
        deal(me, partner, outcome)
    needs = ledger_of(me).need_of_reports(service)
    assert needs.keys() == {"good", "fair"}
    assert needs["good"] / needs["fair"] == approx(sigma(2.25) / sigma(-0.15))


# Earning credibility


def test_old_service_proves_less():
    clock = Clock(LATE)
    me = hardened(clock)
    deal(me, "w", 1)
    clock.now += 10 * HOUR
    hear(me, "w")
    assert odds(me, "w") == approx(3 * (2 * 0.5 / (0.5 + 1)))


def test_those_who_were_right_share_the_gain_by_how_unproven_they_are():
    me = hardened()
    deal(me, "friend", 1)
    for issuer in "stranger", "friend":
        hear(me, issuer, x=1)
    gain, review = (1 - me.score("x").trust) ** 2, odds(me, "friend") - 3
    deal(me, "x", 1)
    crowd = 1 + (1 - 3 / 5.5)
    assert odds(me, "friend") == approx(3 + review + gain * 120 / (20 + crowd))


def test_good_newcomers_give_a_fresh_identity_nothing():
    me = hardened()
    hear(me, "w", x=1)
    deal(me, "x", 1)
    assert odds(me, "fresh") == approx(0)


def test_bad_newcomers_cost_a_partner_only_its_unproven_share():
    me = hardened()
    deal(me, "friend", 1)
    hear(me, "w", x=1)
    deal(me, "x", 0)
    assert odds(me, "friend") == approx(3 + newcomers_record(-0.75) * (1 - 3 / 5.5))


def test_a_newcomer_with_a_bad_review_says_less_about_the_others():
    me = hardened()
    deal(me, "known", 1)
    hear(me, "w", known=0, x=1)
    deal(me, "x", 0)
    assert odds(me, "fresh") == approx(newcomers_record(-0.75, gained=2.5 * -0.8 - 2))


def test_a_partners_bad_advice_is_not_held_against_newcomers():
    me = hardened()
    deal(me, "friend", 1)
    hear(me, "friend", x=1)
    deal(me, "x", 0)
    assert odds(me, "fresh") == approx(0)


# Noise


def test_noise_is_a_running_mean_of_the_squared_surprise():
    me = hardened()
    deal(me, "erratic", 1, 0, 1)  # surprises of 1, then ½
    noise = 0.015 + 0.015 * (0.5**2 - 0.015)
    deal(me, "x", 1)
    hear(me, "w", x=0)
    assert odds(me, "w") == approx((2.5 * -0.8 - 2) / (1 + 40 * noise))


def test_noise_lessens_the_cost_of_bad_advice_and_not_the_reward_of_good():
    me = hardened()
    deal(me, "erratic", 1, 0)
    deal(me, "x", 0.5)
    for issuer, said in ("wrong", 0.4), ("right", 0.6):
        deal(me, issuer, 1)
        hear(me, issuer, x=said)
    deal(me, "x", 1)
    crowd = 1 - 3 / 5.5
    assert odds(me, "wrong") == approx(3 + 8 * (0.5**2 - 0.6**2) / (1 + 40 * 0.015))
    assert odds(me, "right") == approx(3 + (0.5**2 - 0.4**2) * 120 / (20 + crowd))


# Reviewing a report


def test_opinions_of_the_issuer_and_of_this_peer_are_skipped_and_the_rest_are_read():
    me = hardened()
    for partner in "w", "me", "x":
        deal(me, partner, 1)
    hear(me, "w", w=0, me=0, x=0)
    assert odds(me, "w") == approx(3 + 2.5 * -0.8 - 2)


@pytest.mark.parametrize(
    ("mine", "said", "age", "review"),
    [
        (0, 1, 110, 2.5 * -0.8 * 0.4),  # it was good, and has turned bad since
        (1, 0, 90, (2.5 * -0.8 - 2) * 0.4),  # likewise, and the issuer saw that first
        (0, 1, 90, 2.5 * -0.8),
        (1, 0, 110, 2.5 * -0.8 - 2),
        (0, 1, 100.5, 2.5 * -0.8 * 0.4),
    ],
)
def test_a_disagreement_is_excused_only_if_the_older_opinion_is_the_better(mine, said, age, review):
    clock = Clock(LATE)
    me = hardened(clock, decay=0)
    deal(me, "x", mine)
    clock.now += 100
    hear(me, "w", x=said, age=age)
    assert odds(me, "w") == approx(review)


def test_agreement_offsets_disagreement_and_familiar_partners_count_for_more():
    me = hardened()
    deal(me, "familiar", 0, 0, 0)
    deal(me, "x", 0)
    hear(me, "w", familiar=0.1, x=1, age=10)
    assert odds(me, "w") == approx(2.5 * (0.1 * 1.5 - 0.8 * 0.4))


def test_an_issuer_is_no_part_of_the_consensus_that_it_is_held_against():
    me = hardened()
    deal(me, "w", 1)
    for _ in range(2):
        hear(me, "w", x=1)
    assert odds(me, "w") == approx(3)


def test_copying_the_consensus_earns_less_than_one_lie_costs():
    me, praise = hardened(), {f"s{number}": 1 for number in range(100)}
    for friend in "abc":
        deal(me, friend, 1)
        hear(me, friend, **praise)
    hear(me, "copier", **praise)
    assert odds(me, "copier") == approx(1.5)
    hear(me, "copier", a=0, **praise)
    assert odds(me, "copier") < 0


def test_a_review_looks_up_a_bounded_sample_and_noise_does_not_lessen_a_good_one():
    me, subjects = hardened(), [f"s{number}" for number in range(100)]
    deal(me, "erratic", 1, 0)
    deal(me, "friend", 1)
    hear(me, "friend", **dict.fromkeys(subjects, 1))
    hear(me, "w", **dict.fromkeys(subjects, 0.55))
    standing = sigma(2.25) - sigma(FIRST_ODDS)
    sampled = 40 / (1 + 1)  # each subject has one witness
    assert odds(me, "w") == approx(sampled * 0.1 * 0.7 * standing / (standing + 2))
