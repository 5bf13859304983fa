from random import Random

import pytest

from sectrust_node import TrustEngine
from sectrust_node.trust.backoff import Backoff
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.turn import Liveness, TurnRules

PEERS = [f"p{n}" for n in range(100)]


def rules_of(engine, **policy):
    return TurnRules(ledger_of(engine), Policy(**policy), Random(1))


def test_a_backed_off_peer_is_chosen_only_if_no_other_is_trusted_enough():
    engine = TrustEngine("me", "alone")
    for subject, outcome in ("best", 1), ("fair", 0.6), ("cheat", 0):
        engine.record(subject, outcome)
    rules = rules_of(engine, min_trust=0.5)
    rules.transacting.failed("best", 0)
    assert rules.choose(["best", "fair"], 1).provider == "fair"
    assert rules.choose(["best", "cheat"], 1).provider == "best"
    assert rules.choose(["cheat"], 1).provider is None
    assert rules.choose_at_random(["best", "cheat"], 1).provider == "cheat"


@pytest.mark.parametrize(
    ("failure", "others_answer", "answered_at", "result", "backed_off"),
    [
        ("silent", True, 900, "blamed", (True, True)),
        ("silent", True, 600, "none", (True, True)),
        ("silent", False, 900, "none", (False, False)),
        ("refused", False, 900, "none", (False, True)),
        ("replaced", False, 900, "none", (False, True)),
        ("local", True, 900, "none", (False, False)),
    ],
)
def test_what_a_failed_transaction_costs(failure, others_answer, answered_at, result, backed_off):
    engine, liveness = TrustEngine("me"), Liveness(answered_at=answered_at)
    rules = rules_of(engine)
    results = [
        rules.transaction_failed("a", failure, others_answer, liveness, 1000, 1001) for _ in "12"
    ]
    assert results == [result, "none"]  # requests in flight together cost one outcome
    assert engine.explain("a").deals == (result == "blamed")
    assert (rules.asking.holds("a", 1002), rules.transacting.holds("a", 1002)) == backed_off


def test_back_off_grows_and_counts_simultaneous_failures_once():
    backoff = Backoff(first_s=2)
    for _ in range(50):
        backoff.failed("a", 0)
    assert backoff.prefer(["a", "b"], 1) == ["b"]
    assert backoff.prefer(["a"], 1) == ["a"]
    assert not backoff.holds("a", 2)
    backoff.failed("a", 2)
    assert backoff.holds("a", 9)
    backoff.clear("a")
    assert not backoff.holds("a", 9)
