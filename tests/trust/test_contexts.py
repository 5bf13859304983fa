import pickle
from dataclasses import replace
from random import Random

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.trust.contexts import MAX_CONTEXTS, MAX_OVERHEARD
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.models import MODELS
from sectrust_node.trust.snapshot import DamageError
from tests.support import Clock
from tests.trust.test_snapshot import saved

GOOD = Opinion(1.0, 1.0, 5)


def names(engine):
    return [ledger.context for ledger in ledger_of(engine).contexts]


def praise(issuer, context, subjects=("bob",)):
    return Report(issuer, dict.fromkeys(subjects, GOOD), context=context)


@pytest.mark.parametrize("model", MODELS)
def test_each_context_computes_what_an_engine_of_its_own_would(model):
    clock, rng, subjects = Clock(), Random(1), ["ann", "bob", "eve"]
    engine = TrustEngine("me", model, clock=clock, seed=1)
    apart = {x: TrustEngine("me", model, clock=clock, seed=1) for x in (None, "storage", "ü")}
    for _ in range(60):
        clock.now += 10
        context, subject, outcome = rng.choice([*apart]), rng.choice(subjects), rng.random()
        said = {x: Opinion(rng.random(), 0.1, 3) for x in subjects}
        report = Report(rng.choice(subjects), said)
        engine.hear(replace(report, context=context))
        engine.record(subject, outcome, context=context)
        apart[context].hear(report)
        apart[context].record(subject, outcome)
    for context, alone in apart.items():
        assert engine.report(context=context) == replace(alone.report(), context=context)
        assert dict(engine.rank(subjects, context=context)) == dict(alone.rank(subjects))
        for x in subjects:
            assert engine.explain(x, context=context) == replace(alone.explain(x), context=context)
            assert engine.credibility(x, context=context) == alone.credibility(x)
            assert engine.recommenders(x, context=context) == alone.recommenders(x)


def test_a_provider_is_chosen_for_what_it_is_good_at():
    engine = TrustEngine("me")
    for good, bad, context in ("ann", "bob", "storage"), ("bob", "ann", "compute"):
        engine.record(good, 1, context=context)
        engine.record(bad, 0, context=context)
    assert engine.choose(["ann", "bob"], context="storage") == "ann"
    assert engine.choose(["ann", "bob"], context="compute") == "bob"
    assert not engine.report().opinions


def test_an_unknown_context_reads_as_empty_and_takes_no_place():
    engine = TrustEngine("me", "hardened")
    engine.record("bob", 0)
    assert engine.score("bob", context="new").trust == ledger_of(engine).first_trust == 0.5
    assert engine.report(context="new") == Report("me", {}, context="new")
    assert names(engine) == [None]
    ledger_of(engine).for_reading("new").record("bob", 1)
    assert [engine.explain("bob", context=x).deals for x in ("new", "other")] == [1, 0]


@pytest.mark.parametrize("name", ["", "x" * 65, "é" * 33, "\ud800", 1, b"x", ["x"]])
def test_a_bad_name_is_refused(name):
    engine = TrustEngine("me")
    for call in (
        lambda: engine.record("bob", 1, context=name),
        lambda: engine.score("bob", context=name),
        lambda: Report("ann", {}, context=name),
    ):
        with pytest.raises(ValueError, match="1 to 64 bytes"):
            call()
    assert names(engine) == [None]


def test_a_report_keeps_its_context_when_pickled():
    assert pickle.loads(pickle.dumps(praise("ann", "é" * 32))).context == "é" * 32


def test_reports_never_take_the_place_of_own_contexts():
    engine = TrustEngine("me")
    for number in range(MAX_CONTEXTS):
        for spam in range(MAX_OVERHEARD + 1):
            engine.hear(praise("mallory", f"spam {number} {spam}"))
        engine.record("bob", 1, context=str(number))
    assert len(names(engine)) == 1 + MAX_CONTEXTS + MAX_OVERHEARD
    assert all(engine.explain("bob", context=str(x)).deals for x in range(MAX_CONTEXTS))
    with pytest.raises(ValueError, match="at most 64 contexts"):
        engine.record("bob", 1, context=names(engine)[-1])
    engine.record("bob", 1)


def test_advice_heard_before_the_first_outcome_is_kept():
    engine = TrustEngine("me", trusted=["carol"])
    engine.hear(praise("carol", "storage"))
    for spam in range(100):
        engine.hear(praise("mallory", f"spam {spam}"))
    engine.record("ann", 1, context="storage")
    assert engine.recommenders("bob", context="storage") == {"carol"}


def test_all_contexts_together_hold_a_bounded_number_of_reports():
    engine = TrustEngine("me", "hardened", {"max_reports": 32, "max_opinions": 64})
    used = [None, *map(str, range(MAX_CONTEXTS))]
    for context in [*used, *(f"spam {x}" for x in range(40))]:
        if context in used:
            engine.record("bob", 1, context=context)
        for issuer in range(40):
            engine.hear(praise(str(issuer), context, ["ann", "bob"]))
    models = [ledger.model for ledger in ledger_of(engine).contexts]
    assert 64 < sum(model.store.opinion_count for model in models) <= 6 * 64
    assert sum(len(model.recommenders) for model in models) <= 6 * 32


def test_forgetting_and_concealing_cover_every_context():
    engine = TrustEngine("me")
    engine.record("bob", 1, context="storage")
    engine.hear(praise("ann", "compute"))
    storage = ledger_of(engine).for_reading("storage")
    revision = storage.revision
    engine.conceal("bob")
    assert not engine.report(context="storage").opinions
    assert storage.revision > revision
    engine.forget("bob")
    assert not engine.explain("bob", context="storage").deals
    assert not engine.explain("bob", context="compute").witnesses


def in_two_contexts(clock):
    engine = TrustEngine("me", "hardened", clock=clock)
    engine.record("bob", 0, context="storage")
    engine.hear(praise("ann", "compute"))
    engine.ban("eve", 60)
    return engine


@pytest.mark.parametrize("how", ["restore", "inherit"])
def test_every_context_is_carried_over(how):
    clock = Clock(50.0)
    engine, new = in_two_contexts(clock), TrustEngine("me", "hardened", clock=clock)
    if how == "restore":
        ledger_of(new).restore(saved(engine), 0)
    else:
        ledger_of(new).inherit(ledger_of(engine))
    for context in None, "storage", "compute":
        for subject in "bob", "eve":
            assert new.explain(subject, context=context) == engine.explain(subject, context=context)


def test_a_change_in_any_context_calls_for_a_save():
    engine = TrustEngine("me")
    seen = [ledger_of(engine).contexts.changes]
    for change in (
        lambda: engine.record("bob", 1, context="storage"),
        lambda: engine.ban("eve"),
        lambda: engine.unban("eve"),
        *(lambda x=x: engine.hear(praise("ann", str(x))) for x in range(2 * MAX_OVERHEARD)),
    ):
        change()
        seen.append(ledger_of(engine).contexts.changes)
    assert seen == sorted(set(seen))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda parts: parts[1].update(name=""),
        lambda parts: parts[1].update(name=None),
        lambda parts: parts[1].update(name="compute"),
        lambda parts: parts[-1].update(bans=["eve"]),
        lambda parts: parts[-1].update(bans={"eve": float("nan")}),
    ],
)
def test_a_damaged_context_or_ban_is_refused(spoil):
    parts, engine = saved(in_two_contexts(Clock())), TrustEngine("me", "hardened")
    spoil(parts)
    with pytest.raises(DamageError):
        ledger_of(engine).restore(parts, 0)
    assert names(engine) == [None]
