import math
import pickle
import subprocess
import sys
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sectrust_node import NoChoiceError, Opinion, Report, TrustEngine
from tests.support import Clock, model_of

GOOD, BAD = Opinion(1.0, 0.9, 5), Opinion(0.0, 0.0, 5)


def engine_with(params=None, **deals):
    clock = Clock()
    engine = TrustEngine("me", params=params, clock=clock, seed=1)
    for subject, outcomes in deals.items():
        clock.now += 1
        for outcome in outcomes:
            engine.record(subject, outcome)
    return engine


@pytest.mark.parametrize("outcome", [-0.1, 1.1, math.nan, math.inf, None, "1"])
def test_a_bad_outcome_changes_nothing(outcome):
    engine = engine_with()
    with pytest.raises(ValueError, match="outcome"):
        engine.record("bob", outcome)
    assert not engine.report().opinions


@pytest.mark.parametrize(
    "fault",
    [
        {"satisfaction": math.nan},
        {"direct_trust": 1.5},
        {"direct_trust": "1"},
        {"count": 0},
        {"count": 1.5},
        {"count": 10**400},
        {"age": -1},
        {"age": math.inf},
    ],
)
def test_a_bad_opinion_is_refused_at_the_door(fault):
    with pytest.raises(ValueError, match="bad opinion of 'bob'"):
        Report("carol", {"bob": GOOD._replace(**fault)})


def test_a_report_is_a_snapshot():
    said = {"bob": GOOD}
    report = Report("carol", said)
    said.clear()
    assert pickle.loads(pickle.dumps(report)).opinions == {"bob": GOOD}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "sectrst"}, "did you mean 'sectrust'"),
        ({"params": {"decy": 1}}, "did you mean 'decay'"),
        ({"params": {"decay": math.nan}}, "decay must be a number from 0 to 1000"),
        ({"params": {"decay": True}}, "decay must be"),
        ({"params": {"least_similarity": 1}}, "above 0 and below 1"),
        ({"params": {"reward_divisor": 4}}, "must exceed"),
        ({"params": {"max_partners": 2.5}}, "whole number"),
    ],
)
def test_bad_parameters_name_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        TrustEngine("me", **arguments)


@pytest.mark.parametrize("flood_outcome", [0.0, 1.0])
def test_a_flood_of_one_off_ids_leaves_what_i_know(flood_outcome):
    bounds = {"max_partners": 50, "max_reports": 40, "max_opinions": 100}
    engine = engine_with(bounds, friend=[1] * 3, cheat=[0] * 2)
    engine.hear(Report("friend", {"far": GOOD}))
    before = [engine.score(name) for name in ("friend", "cheat", "far")]
    for n in range(2000):
        engine.hear(Report(f"issuer{n}", {f"s{n}": GOOD, f"t{n}": GOOD, f"u{n}": BAD}))
        engine.record(f"s{n}", flood_outcome)
    model = model_of(engine)
    assert [engine.score(name) for name in ("friend", "cheat", "far")] == before
    assert engine.explain("cheat").deals == 2
    assert len(model.partners) <= 50
    assert max(len(model.recommenders), len(model.store.reports)) <= 40
    assert len(model.store._by_subject) <= model.store.opinion_count <= 100


def test_a_new_report_replaces_the_last():
    engine = engine_with()
    engine.hear(Report("carol", {"a": GOOD, "b": GOOD}))
    engine.hear(Report("carol", {"b": BAD, "c": GOOD}))
    assert [engine.recommenders(name) for name in "abc"] == [set(), {"carol"}, {"carol"}]
    assert engine.score("b").trust == 0


def test_an_explanation_says_why_each_witness_counts_or_not():
    engine = engine_with(friend=[1], liar=[1])
    engine.hear(Report("friend", {"bob": GOOD}))
    engine.hear(Report("liar", {"bob": BAD}))
    engine.hear(Report("stranger", {"bob": GOOD}))
    engine.record("bob", 1)
    explanation = engine.explain("bob")
    assert [(w.issuer, w.kept, w.reason) for w in explanation.witnesses] == [
        ("friend", True, "credible"),
        ("stranger", False, "displaced"),
        ("liar", False, "not-credible"),
    ]
    assert explanation.to_dict()["trust"] == engine.score("bob").trust


def test_ties_are_broken_at_random_and_a_seed_repeats_them():
    first, second = engine_with(), engine_with()
    choices = [first.choose(["a", "b", "c"]) for _ in range(40)]
    assert set(choices) == {"a", "b", "c"}
    assert choices == [second.choose(["a", "b", "c"]) for _ in range(40)]


def test_nobody_under_the_least_trust_is_chosen():
    engine = engine_with(fine=[1] * 10, poor=[0.3] * 10)
    assert engine.choose(["poor", "fine", "new"], min_trust=0.5, spread=1, explore=1) == "fine"
    for candidates in ["poor", "new"], []:
        with pytest.raises(NoChoiceError):
            engine.choose(candidates, min_trust=0.5)


def test_spread_and_explore_never_reach_a_known_cheat():
    engine = engine_with(best=[1] * 10, near=[0.95] * 10, cheat=[0])
    engine.hear(Report("best", {"notorious": BAD}))
    candidates = ["best", "near", "cheat", "notorious", "new"]
    choices = Counter(engine.choose(candidates, spread=0.2, explore=0.2) for _ in range(300))
    assert choices.keys() == {"best", "near", "new"}
    assert 30 < choices["new"] < 90


def test_a_full_report_holds_the_named_subjects_then_the_latest():
    engine = engine_with(a=[1], b=[1], c=[1], d=[1])
    assert list(engine.report(first=["a", "unknown"], limit=2).opinions) == ["a", "d"]


STEPS = st.tuples(st.sampled_from(["record", "forget", "conceal"]), st.sampled_from("abcdefgh"))


@given(st.lists(STEPS, max_size=40))
def test_a_full_report_keeps_up_with_deals_evictions_and_forgetting(steps):
    clock, concealed = Clock(), set()
    engine = TrustEngine("me", params={"max_partners": 5}, clock=clock)
    for action, subject in steps:
        clock.now += 1
        getattr(engine, action)(subject, *[1] * (action == "record"))
        concealed |= {subject} if action == "conceal" else set()
        whole = engine.report().opinions
        latest = sorted(whole, key=lambda name: whole[name].age)[:2]
        assert engine.report(limit=2).opinions == {name: whole[name] for name in latest}
        assert not concealed & whole.keys()


@pytest.mark.parametrize("limit", [-1, 1.5, "2"])
def test_a_bad_limit_is_named(limit):
    with pytest.raises(ValueError, match="limit must be a whole number"):
        TrustEngine("me").report(limit=limit)


def test_a_concealed_subject_is_scored_but_not_reported():
    engine = engine_with(a=[1], b=[1], secret=[1])
    engine.conceal("secret")
    assert "secret" not in engine.report(first=["secret"], limit=1).opinions
    assert engine.report().opinions.keys() == {"a", "b"}
    assert engine.score("secret").trust > 0
    engine.conceal("secret", False)
    assert "secret" in engine.report().opinions


def test_a_forgotten_subject_is_a_stranger_again():
    engine = engine_with(bob=[1])
    engine.hear(Report("bob", {"dave": GOOD}))
    engine.hear(Report("carol", {"bob": GOOD, "erin": GOOD}))
    engine.forget("bob")
    assert engine.explain("bob") == engine_with().explain("bob")
    assert (engine.recommenders("dave"), engine.recommenders("erin")) == (set(), {"carol"})


def test_the_engine_loads_only_the_standard_library():
    script = (
        "import sys; before = set(sys.modules)\n"
        "from sectrust_node import TrustEngine\n"
        "from sectrust_node.trust.models import MODELS\n"
        "for model in MODELS: TrustEngine('me', model)\n"
        "loaded = {name.partition('.')[0] for name in set(sys.modules) - before}\n"
        "print(*loaded - sys.stdlib_module_names)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "sectrust_node\n"
