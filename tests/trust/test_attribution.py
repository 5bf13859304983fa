"""Whom a failure is held against, for how long, and whom a liveness probe greets."""

from random import Random

import pytest

from sectrust_node import TrustEngine
from sectrust_node.trust.backoff import Backoff
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.models import MODELS
from sectrust_node.trust.turn import Liveness, TurnRules

PEERS = [f"p{number}" for number in range(50)]


def rules_of(engine=None, seed=1):
    return TurnRules(ledger_of(engine or TrustEngine("me")), Policy(), Random(seed))


def test_no_response_is_recorded_as_the_worst_outcome():
    engine = TrustEngine("me", "alone")
    engine.record("a", 1)
    rules_of(engine).transaction_failed("a", "silent", True, Liveness(answered_at=0), 1, 2)
    assert engine.score("a").satisfaction == 0.5


@pytest.mark.parametrize(
    ("failure", "others_answer", "backed_off"),
    [
        ("refused", True, (True, False)),
        ("silent", True, (True, True)),
        ("silent", False, (False, False)),
        ("local", True, (False, False)),
    ],
)
def test_a_failed_ask_may_cost_a_back_off_and_never_an_outcome(failure, others_answer, backed_off):
    engine = TrustEngine("me")
    rules = rules_of(engine)
    rules.ask_failed("a", failure, others_answer, 0)
    assert (rules.asking.holds("a", 1), rules.transacting.holds("a", 1)) == backed_off
    assert engine.explain("a").deals == 0


@pytest.mark.parametrize(("suspect", "latest"), [("p9", ["p8", "p7"]), ("p0", ["p9", "p8"])])
def test_probes_go_to_the_two_latest_to_answer_and_one_other_at_random(suspect, latest):
    answered_at = {peer: time for time, peer in enumerate(PEERS[:10])}
    draws = [rules_of(seed=seed).select_probes(suspect, answered_at, PEERS) for seed in range(20)]
    for probes in draws:
        assert probes[:2] == latest
        assert len(probes) == len(set(probes) - {suspect}) == 3
    assert len({probes[2] for probes in draws}) > 5


def test_with_no_answer_yet_all_three_probes_are_random():
    assert sorted(rules_of().select_probes("p0", {}, PEERS[:4])) == PEERS[1:4]


def test_each_pause_is_four_times_the_last_up_to_five_minutes():
    backoff, now = Backoff(), 0
    for pause_s in 2, 8, 32, 128, 300, 300:
        backoff.failed("a", now)
        now += pause_s
        assert (backoff.holds("a", now - 0.1), backoff.holds("a", now)) == (True, False)


def test_a_flood_of_failures_displaces_the_oldest_back_offs():
    backoff, peers = Backoff(), [str(number) for number in range(5000)]
    for peer in peers:
        backoff.failed(peer, 0)
    assert [peer for peer in peers if backoff.holds(peer, 1)] == peers[-4096:]


def test_a_choice_follows_the_policy_given_for_it_and_says_why_it_failed():
    engine = TrustEngine("me", "alone")
    engine.record("a", 0.5)
    rules = rules_of(engine)
    assert rules.choose(["a"], 0).provider == "a"
    choice = rules.choose(["a"], 0, Policy(min_trust=0.9))
    assert choice.provider is None
    assert "0.9" in choice.reason  # the threshold, not "there are no candidates"


def test_a_backed_off_peer_yields_even_to_one_with_no_trust():
    engine = TrustEngine("me")
    engine.record("best", 1)
    rules = rules_of(engine)
    rules.transacting.failed("best", 0)
    assert engine.score("stranger").trust == 0
    assert rules.choose(["best", "stranger"], 1).provider == "stranger"


def go_silent(rules, peers, at=10):
    return [
        rules.transaction_failed(peer, "silent", True, Liveness(answered_at=at - 1), at, at)
        for peer in peers
    ]


@pytest.mark.parametrize("model", MODELS)
def test_when_most_providers_fail_together_no_outcome_stays(model):
    engine = TrustEngine("me", model, clock=lambda: 0)
    for peer in PEERS[1:4] * 10:
        engine.record(peer, 1)
    rules, before = rules_of(engine), dict(engine.report().opinions)
    assert go_silent(rules, PEERS[:2]) == ["blamed", "blamed"]
    assert engine.report().opinions != before
    rules.transaction_answered("neighbour", 10)
    assert go_silent(rules, PEERS[2:4]) == ["none", "none"]
    assert engine.report().opinions == before
    assert all(0 <= trust <= 1 for _, trust in engine.rank(PEERS[:4]))


def test_stallers_cannot_excuse_each_other_while_as_many_providers_serve():
    rules = rules_of()
    go_silent(rules, ["a"])
    for peer in PEERS[:3]:
        rules.transaction_answered(peer, 10)
    assert go_silent(rules, "bc") == ["blamed", "blamed"]


def test_silences_far_apart_are_not_together():
    rules = rules_of()
    assert [go_silent(rules, [x], 200 * n) for n, x in enumerate("abcd")] == [["blamed"]] * 4


def test_dead_addresses_excuse_nobody():
    rules = rules_of()
    for peer in PEERS:
        rules.transaction_failed(peer, "silent", True, Liveness(), 10, 10)
    assert go_silent(rules, ["a"]) == ["blamed"]


def test_a_retraction_never_erases_a_later_outcome():
    engine = TrustEngine("me")
    rules = rules_of(engine)
    go_silent(rules, "ab")
    engine.record("a", 0)
    go_silent(rules, "c")
    assert [engine.explain(peer).deals for peer in "abc"] == [2, 0, 0]


def test_an_outage_costs_one_outcome_and_the_next_outage_another():
    rules, liveness = rules_of(), Liveness(answered_at=0)

    def fail(at):
        return rules.transaction_failed("a", "silent", True, liveness, at, at + 1)

    assert [fail(1), fail(5)] == ["blamed", "none"]
    liveness.answered_at = 8
    assert [fail(9), fail(12)] == ["blamed", "none"]


def test_a_backed_off_peer_does_not_yield_to_a_known_cheat():
    engine = TrustEngine("me")
    engine.record("best", 1)
    engine.record("cheat", 0)
    rules = rules_of(engine)
    rules.transacting.failed("best", 0)
    assert rules.choose(["best", "cheat"], 1).provider == "best"
    assert "backed off" in rules.choose(["best", "stranger"], 1).reason
