import copy
import math
from decimal import Decimal
from fractions import Fraction
from random import Random

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.common.errors import InputError
from sectrust_node.peer.storage.formats import decode_state, encode_part, encode_state
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.models import MODELS
from sectrust_node.trust.snapshot import DamageError
from tests.support import Clock, model_of

NAMES = ["ann", "bob", "https://mirror.example/ü", "lone \ud800 surrogate", "", "eve"]


def live(engine, clock, rng, steps):
    for _ in range(steps):
        clock.now += rng.random() * 100
        engine.record(rng.choice(NAMES), rng.choice([0, 1, True, rng.random()]))
        said = {x: Opinion(rng.random(), rng.random(), rng.randint(1, 20), 5.0) for x in NAMES}
        engine.hear(Report(rng.choice([*NAMES, "stranger"]), said, {"fitness": 0.5}))


def used(model="sectrust"):
    clock = Clock(1000.0)
    engine = TrustEngine("me", model, clock=clock, seed=1)
    live(engine, clock, Random(1), 40)
    engine.conceal("eve")
    return engine, clock


def saved(engine):
    return list(
        decode_state(encode_state([encode_part(part) for part in ledger_of(engine).snapshot()]))
    )


def assert_same(one, other):
    for name in [*NAMES, "stranger"]:
        mine, theirs = one.explain(name).to_dict(), other.explain(name).to_dict()
        for a, b in zip(mine.pop("witnesses"), theirs.pop("witnesses"), strict=True):
            assert a == pytest.approx(b)
        assert mine == pytest.approx(theirs)
    assert one.report().opinions.keys() == other.report().opinions.keys()
    assert dict(one.report().extra) == pytest.approx(dict(other.report().extra))


@pytest.mark.parametrize("model", MODELS)
def test_a_restored_engine_is_the_one_that_had_kept_running(model):
    engine, clock = used(model)
    new_clock = Clock(-7.0)  # a monotonic clock starts anywhere
    restored = TrustEngine("me", model, clock=new_clock)
    ledger_of(restored).restore(saved(engine), down_s=7200)
    clock.now += 7200
    assert_same(engine, restored)
    assert "eve" not in restored.report().opinions

    model_of(restored).rng.setstate(model_of(engine).rng.getstate())
    live(engine, clock, Random(2), 10)
    live(restored, new_clock, Random(2), 10)
    assert_same(engine, restored)


def test_time_spent_down_counts_as_decay():
    engine, _ = used()
    restored = TrustEngine("me", clock=Clock())
    ledger_of(restored).restore(saved(engine), down_s=10 * 3600)
    assert restored.score("bob").historical == pytest.approx(
        engine.score("bob").historical / math.e
    )
    assert restored.score("bob").historical > 0


def test_the_engine_may_change_while_a_snapshot_is_taken():
    engine = TrustEngine("me")
    for number in range(1000):
        engine.record(str(number), 1)
        engine.hear(Report(str(number), {"x": Opinion(1, 1, 1)}))
    parts = []
    for step, part in enumerate(ledger_of(engine).snapshot()):
        parts.append(copy.deepcopy(part))
        engine.forget(str(999 - step))
        engine.record(f"new {step}", 1)
        engine.conceal("0")
    restored = TrustEngine("me")
    ledger_of(restored).restore(parts, 0)
    assert restored.explain("0").deals == 1
    assert "0" not in restored.report().opinions


def test_every_change_is_noticed_and_no_reading_is():
    engine, _ = used()
    for change in (
        lambda: engine.record("bob", 1),
        lambda: engine.hear(Report("ann", {})),
        lambda: engine.conceal("bob"),
        lambda: engine.forget("bob"),
    ):
        before = ledger_of(engine).changes
        engine.choose(NAMES), engine.report(), saved(engine)
        assert ledger_of(engine).changes == before
        change()
        assert ledger_of(engine).changes != before


def test_a_field_that_a_model_has_gained_takes_its_default():
    parts = saved(used()[0])
    del parts[1]["columns"]["misuse"]
    restored = TrustEngine("me")
    ledger_of(restored).restore(parts, 0)
    assert restored.score("bob").misuse == 0 < restored.explain("bob").deals


def column(name, value):
    return lambda parts: parts[1]["columns"].setdefault(name, [0] * 6).__setitem__(0, value)


@pytest.mark.parametrize(
    ("spoil", "error"),
    [
        (lambda parts: parts.pop(), DamageError),
        (lambda parts: parts.clear(), DamageError),
        (lambda parts: parts[1]["names"].pop(), DamageError),
        (lambda parts: parts[-1].update(time=math.inf), DamageError),
        (lambda parts: parts[-1].update(concealed="eve"), DamageError),
        (lambda parts: parts[-2]["opinions"].update(bob=[2, 1, 1, 0]), DamageError),
        (column("misuse", math.nan), DamageError),
        (column("satisfaction", 1.5), DamageError),
        (column("count", 0), DamageError),
        (column("count", "3"), DamageError),
        (column("from_the_future", 1), InputError),
        (lambda parts: parts[0].update(me="another"), InputError),
        (lambda parts: parts[0].update(model=7), DamageError),
    ],
)
def test_bad_parts_are_refused_and_leave_the_engine_unused(spoil, error):
    parts, engine = saved(used()[0]), TrustEngine("me")
    spoil(parts)
    with pytest.raises(error):
        ledger_of(engine).restore(parts, 0)
    assert not ledger_of(engine).changes
    assert not model_of(engine).partners


def test_what_an_engine_already_knows_is_not_overwritten():
    engine, _ = used()
    with pytest.raises(InputError, match="already been used"):
        ledger_of(engine).restore(saved(engine), 0)


@pytest.mark.parametrize("other", MODELS)
@pytest.mark.parametrize("main", ["sectrust", "hardened"])
def test_any_model_takes_over_from_any_other(main, other):
    for old, new in (main, other), (other, main):
        engine, clock = used(old)
        restored = TrustEngine("me", new, clock=clock)
        assert ledger_of(restored).restore(saved(engine), 0) == old
        was, now = engine.report().opinions, restored.report().opinions
        assert {x: said[2:] for x, said in now.items()} == {x: said[2:] for x, said in was.items()}
        if new == main:
            for subject, partner in model_of(engine).partners.items():
                assert restored.score(subject).satisfaction == pytest.approx(partner.satisfaction)
        assert model_of(restored).store.reports.keys() == model_of(engine).store.reports.keys()
        live(restored, clock, Random(2), 3)
        ledger_of(TrustEngine("me", new)).restore(saved(restored), 0)


def with_recommender(model, params):
    """An engine that has dealt with carol, who has advised it well."""
    clock = Clock()
    engine = TrustEngine("me", model, params, clock=clock)
    for _ in range(10):
        engine.record("carol", 0.9)
    clock.now += 36_000
    engine.hear(Report("carol", {"bob": Opinion(1, 1, 5), "dave": Opinion(1, 1, 5)}))
    engine.record("bob", 1)
    return engine, clock


@pytest.mark.parametrize(
    ("model", "params", "figure"),
    [
        ("sectrust", {"least_similarity": 0.4}, lambda x: x.credibility("carol")),
        ("hardened", {"first_odds": -4}, lambda x: x.credibility("carol")),
        ("hardened", {"decay": 10}, lambda x: x.credibility("carol")),
        ("hardened", {"interval_s": 36}, lambda x: x.credibility("carol")),
        ("hardened", {"memory_deals": 1}, lambda x: x.score("carol").confidence),
        ("hardened", {"learn_prior": False}, lambda x: x.score("stranger").trust),
    ],
)
def test_derived_values_follow_new_parameters(model, params, figure):
    before, clock = with_recommender(model, {})
    restored = TrustEngine("me", model, params, clock=clock)
    ledger_of(restored).restore(saved(before), 0)
    # What was learnt under the old parameters stays, so the match need not be exact.
    fresh = figure(with_recommender(model, params)[0])
    assert abs(figure(restored) - fresh) < abs(figure(before) - fresh) / 5


@pytest.mark.parametrize("model", ["sectrust", "hardened"])
@pytest.mark.parametrize("number", [Fraction, Decimal])
def test_other_kinds_of_number_are_scored_and_saved_as_floats(model, number):
    engine = TrustEngine("me", model, clock=lambda: number("7.5"))
    engine.hear(Report("carol", {"bob": Opinion(number("0.5"), number("0.25"), True, number(3))}))
    engine.record("bob", 1)
    restored = TrustEngine("me", model, clock=lambda: number(0))
    ledger_of(restored).restore(saved(engine), 0)
    assert restored.score("bob") == engine.score("bob")
    assert repr(restored.explain("bob").witnesses[0].opinion) == repr(Opinion(0.5, 0.25, 1, 3.0))
