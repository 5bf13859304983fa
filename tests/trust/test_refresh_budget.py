"""The rule of ask="auto", on a clock that the test moves."""

from collections import Counter
from random import Random

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.recommenders import RefreshBudget, select_recommenders
from sectrust_node.trust.turn import TurnRules
from tests.support import Clock

PEERS = [f"p{number}" for number in range(100)]


def asks(budget, now):
    return sum(due.number for due in budget.take_due(now))


def decide(budget, now, context=None):
    budget.note_decision(["a", "b"], context)
    return asks(budget, now)


@pytest.mark.parametrize(("per_s", "expected"), [(0.1, 13), (1, 103), (10, 311), (100, 311)])
def test_asks_follow_decisions_up_to_three_a_second(per_s, expected):
    budget = RefreshBudget()
    assert sum(decide(budget, step / per_s) for step in range(int(100 * per_s))) == expected


def test_a_peer_is_silent_before_its_first_decision_and_two_seconds_after_its_last():
    budget = RefreshBudget()
    assert asks(budget, 0) == 0
    assert sum(decide(budget, 0) for _ in range(1000)) == 12
    assert (asks(budget, 2), budget.has_earned, asks(budget, 1000)) == (6, False, 0)


def test_contexts_share_one_budget_and_take_turns():
    budget, sent = RefreshBudget(), Counter()
    for step in range(1000):
        for context in "x", "y", "z":
            budget.note_decision(["a"], context)
        for due in budget.take_due(step / 10):
            sent[due.context] += due.number
    assert sent.total() == 311
    assert max(sent.values()) - min(sent.values()) <= 1


def test_the_contexts_remembered_are_bounded():
    budget = RefreshBudget()
    for number in range(1000):
        budget.note_decision(["a"], str(number))
    assert len(list(budget.contexts)) == 256


def test_an_ask_in_advance_is_paid_for_by_the_next_decision():
    budget = RefreshBudget()
    decide(budget, 0)
    for now, expected in (10, 1), (20, 0):
        budget.advance(None)
        assert asks(budget, now) == expected
    assert [decide(budget, 30), decide(budget, 40)] == [0, 1]


def test_rare_decisions_ask_every_trusted_recommender_and_partners_and_strangers_too():
    clock, trusted, partners = Clock(), PEERS[:3], PEERS[3:20]
    engine = TrustEngine("me", clock=clock, trusted=trusted)
    for partner in partners:
        engine.record(partner, 1)
    ledger, budget, asked = ledger_of(engine), RefreshBudget(), Counter()
    rules = TurnRules(ledger, Policy(), Random(1))
    for clock.now in range(0, 45 * 60, 60):
        budget.note_decision([], None)
        for due in budget.take_due(clock.now):
            for peer in select_recommenders(
                rules, ledger, PEERS, due.number, bool, clock.now, due.quota
            ):
                engine.hear(Report(peer, {}))
                asked[peer if peer in trusted else "partner" if peer in partners else "other"] += 1
    assert asked == {"p0": 8, "p1": 8, "p2": 8, "partner": 12, "other": 12}


def test_a_provider_attaches_its_report_once_a_second_and_all_together_three_times():
    clock, budget = Clock(), RefreshBudget()
    ledger = ledger_of(TrustEngine("me", clock=clock))
    assert sum(budget.wants_attached(ledger, "one", step / 64) for step in range(640)) == 10
    many = [budget.wants_attached(ledger, str(step), 100 + step / 64) for step in range(640)]
    assert sum(many) == 12 + 29


def test_a_provider_just_heard_is_not_asked_to_attach_its_report():
    clock, budget = Clock(), RefreshBudget()
    engine = TrustEngine("me", clock=clock)
    engine.hear(Report("bob", {}))
    for clock.now, wanted in (0.9, False), (1, True):
        assert budget.wants_attached(ledger_of(engine), "bob", clock.now) == wanted


def test_a_decision_waits_only_for_a_choice_among_unknown_candidates():
    engine, budget = TrustEngine("me"), RefreshBudget()
    engine.record("tried", 0)
    engine.hear(Report("carol", {"reported": Opinion(1, 1, 1)}))
    budget.note_decision([], None)
    choices = ["a", "b"], ["a"], ["a", "tried"], ["a", "reported"]
    waits = [budget.should_wait(ledger_of(engine), each, 0) for each in choices]
    assert waits == [True, False, False, False]


def test_a_wait_that_told_nothing_is_not_repeated_for_a_while():
    engine, budget = TrustEngine("me"), RefreshBudget()
    ledger = ledger_of(engine)
    budget.note_decision([], None)
    budget.note_wait(ledger, ["a", "b"], 0)
    assert [budget.should_wait(ledger, ["c", "d"], now) for now in (9, 10)] == [False, True]
    engine.hear(Report("carol", {"c": Opinion(1, 1, 1)}))
    budget.note_wait(ledger, ["c", "d"], 10)
    assert budget.should_wait(ledger, ["e", "f"], 11)
