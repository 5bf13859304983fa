import json
import math
from random import Random

import pytest

from sectrust_node import NoChoiceError, Opinion, Report, TrustEngine
from sectrust_node.trust import bans
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.models import MODELS
from tests.support import Clock, model_of
from tests.trust.test_snapshot import saved

LIE = Report("liar", {"cheat": Opinion(1.0, 1.0, 9), "bob": Opinion(0.0, 0.0, 9)})


def test_a_banned_subject_scores_0_and_is_never_chosen_in_any_context():
    engine = TrustEngine("me", clock=(clock := Clock()), seed=1)
    engine.record("eve", 1)
    engine.record("eve", 1, context="storage")
    engine.ban("eve", for_s=60)
    for context in None, "storage", "unknown":
        assert engine.score("eve", context=context).trust == 0
        for _ in range(20):  # a stranger scores 0 too
            assert engine.choose(["eve", "new"], context=context, spread=1, explore=0.5) == "new"
        with pytest.raises(NoChoiceError, match="banned"):
            engine.choose(["eve"], context=context)
    clock.now = 60
    assert engine.choose(["eve", "new"], context="storage") == "eve"


@pytest.mark.parametrize("model", MODELS)
def test_while_banned_an_issuer_might_never_have_spoken(model):
    clock, rng, subjects = Clock(), Random(1), ["ann", "bob", "cheat"]
    engine, deaf = (TrustEngine("me", model, clock=clock, seed=1) for _ in range(2))
    engine.hear(LIE)
    engine.score("cheat")  # fills any cache
    engine.ban("liar")
    model_of(deaf).rng.setstate(model_of(engine).rng.getstate())
    for _ in range(20):
        assert dict(engine.rank(subjects)) == dict(deaf.rank(subjects))
        assert engine.report() == deaf.report()
        engine.hear(LIE)
        report = Report("ann", {x: Opinion(rng.random(), 0.1, 3) for x in subjects})
        outcome = rng.choice(subjects), rng.random()
        for each in engine, deaf:
            each.hear(report)
            each.record(*outcome)
    assert engine.credibility("liar") == 0
    assert "liar" not in engine.recommenders("cheat")


@pytest.mark.parametrize("end", ["time", "unban"])
@pytest.mark.parametrize("heard", ["before", "during"])
def test_advice_counts_again_after_the_ban(end, heard):
    clock = Clock()
    engine, plain = TrustEngine("me", clock=clock), TrustEngine("me", clock=clock)
    lie = Report("liar", LIE.opinions, context="storage")
    steps = [lambda: engine.hear(lie), lambda: engine.ban("liar", 600)]
    for step in steps if heard == "before" else reversed(steps):
        step()
    plain.hear(lie)
    clock.now = 599
    (witness,) = engine.explain("cheat", context="storage").witnesses
    assert (witness.reason, witness.kept) == ("banned", False)
    assert engine.score("cheat", context="storage").trust == 0
    if end == "time":
        clock.now = 600
    else:
        engine.unban("liar")
    assert engine.explain("cheat", context="storage") == plain.explain("cheat", context="storage")
    assert engine.score("cheat", context="storage").trust > 0.5


def test_a_lie_told_during_a_ban_does_not_escape_review():
    engine = TrustEngine("me", "hardened")
    engine.record("cheat", 0)
    engine.ban("liar")
    engine.hear(LIE)
    engine.unban("liar")
    assert engine.credibility("liar") < engine.credibility("stranger") / 4


@pytest.mark.parametrize("model", ["sectrust", "hardened"])
def test_a_report_does_not_show_a_ban(model):
    engine = TrustEngine("me", model, clock=Clock())
    engine.record("eve", 1)
    before = engine.report()
    engine.ban("eve")
    engine.ban("stranger")
    assert engine.report() == before


def test_the_latest_ban_holds_and_is_explained():
    engine = TrustEngine("me", clock=(clock := Clock()))

    def shown():
        data = json.loads(json.dumps(engine.explain("eve").to_dict(), allow_nan=False))
        return data["banned"], data["banned_for_s"]

    assert shown() == (False, None)
    for for_s in *range(1, 100), 10**400, None:
        engine.ban("eve", for_s)
    assert len(ledger_of(engine).contexts.bans._queue) <= 2
    clock.now = 1000
    engine.forget("eve")
    assert shown() == (True, None)
    assert engine.explain("eve").banned_for_s == math.inf
    engine.ban("eve", 30)
    clock.now += 10
    assert shown() == (True, 20)
    changes = ledger_of(engine).changes
    clock.now += 20
    assert ledger_of(engine).changes > changes
    assert shown() == (False, None)


@pytest.mark.parametrize("for_s", [0, -1, math.nan, "60", True])
def test_a_bad_term_is_refused(for_s):
    engine = TrustEngine("me")
    with pytest.raises(ValueError, match="for_s"):
        engine.ban("eve", for_s)
    assert not engine.explain("eve").banned


def test_bans_are_bounded_and_none_is_evicted(monkeypatch):
    monkeypatch.setattr(bans, "MAX_BANS", 2)
    engine = TrustEngine("me", clock=(clock := Clock()))
    engine.ban("a")
    engine.ban("b")
    with pytest.raises(ValueError, match="at most 2 subjects"):
        engine.ban("c")
    engine.ban("b", 5)
    clock.now = 5
    engine.ban("c")
    assert ledger_of(engine).banned == ["a", "c"]


def test_the_reports_of_the_banned_get_only_the_room_that_is_left():
    engine = TrustEngine("me", params={"max_reports": 4})
    for issuer in "abc":
        engine.hear(Report(issuer, LIE.opinions))
    for issuer in "uvwxyz":
        engine.ban(issuer)
        engine.hear(Report(issuer, LIE.opinions))
    assert [x.kept for x in engine.explain("cheat").witnesses] == [True, True, True, False]


@pytest.mark.parametrize(("down_s", "left_s"), [(40, 60), (100, None)])
def test_bans_survive_a_restart_and_time_spent_down_counts(down_s, left_s):
    engine = TrustEngine("me", clock=Clock(1000.0))
    engine.hear(LIE)
    engine.ban("liar", 100)
    engine.ban("eve")
    restored = TrustEngine("me", clock=(clock := Clock(-7.0)))
    ledger_of(restored).restore(saved(engine), down_s)
    assert restored.explain("liar").banned_for_s == left_s
    assert restored.recommenders("cheat") == (set() if left_s else {"liar"})
    clock.now += 60
    assert restored.recommenders("cheat") == {"liar"}
    assert restored.explain("eve").banned


@pytest.mark.parametrize("order", [list, reversed])
def test_a_saved_report_waits_while_its_issuer_is_not_admitted(order):
    engine, blocking, open_again = (TrustEngine("me") for _ in range(3))
    engine.hear(LIE)
    ledger = ledger_of(blocking)
    steps = [lambda: ledger.admit_only("liar".__ne__), lambda: ledger.restore(saved(engine), 0)]
    for step in order(steps):
        step()
    blocking.ban("liar")
    blocking.unban("liar")
    assert [x.reason for x in blocking.explain("cheat").witnesses] == ["not-admitted"]
    assert blocking.score("cheat").trust == 0
    ledger_of(open_again).restore(saved(blocking), 0)
    assert open_again.recommenders("cheat") == {"liar"}


def test_a_banned_subject_ranks_last_with_no_trust():
    engine = TrustEngine("me")
    engine.record("good", 1.0)
    engine.ban("good")
    assert engine.rank(["good", "stranger"])[-1] == ("good", 0.0)
