"""`TrustEngine.watch`, on an engine that is used alone."""

import pytest

from sectrust_node import Balancer, Identity, Opinion, Report, SignedReports, TrustEngine
from sectrust_node.trust.watches import MAX_FOLLOW_UPS, MAX_PER_REPORT
from tests.support import Clock, model_of

BAD, GOOD = Opinion(0, 0, 10), Opinion(1, 1, 10)


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def engine(clock):
    return TrustEngine("me", "hardened", clock=clock)


def states(engine, subject, below=0.4, **options):
    seen = []
    engine.watch(subject, lambda watch: seen.append(watch.state), below=below, **options)
    return seen


def count_scores(engine, monkeypatch):
    model, scored = model_of(engine), []
    score = model.score
    monkeypatch.setattr(model, "score", lambda x, now: scored.append(x) or score(x, now))
    return scored


def test_own_outcomes_fire_once_for_each_crossing(engine):
    seen = states(engine, "bob")
    for _ in range(3):
        engine.record("bob", 0)
        assert seen == ["distrusted"]
    for _ in range(10):
        engine.record("bob", 1)
    assert seen == ["distrusted", "ok"]


def test_a_pick_a_ban_and_forgetting_fire_at_once(engine):
    seen = states(engine, "bob")
    Balancer(engine).pick(["bob"]).done(0)
    engine.ban("bob")
    engine.ban("bob", 5)
    engine.unban("bob")
    engine.forget("bob")
    assert seen == ["distrusted", "banned", "distrusted", "ok"]


def test_a_subject_that_is_already_out_fires_when_it_is_watched(engine):
    engine.ban("bob")
    assert states(engine, "bob") == ["banned"]


def test_without_a_threshold_only_bans_count(engine):
    seen = states(engine, "bob", below=0)
    engine.record("bob", 0)
    engine.ban("bob")
    assert seen == ["banned"]


def test_a_report_fires_only_the_watches_of_its_context(engine):
    default, storage = states(engine, "bob"), states(engine, "bob", context="storage")
    engine.hear(Report("carol", {"bob": BAD}, context="storage"))
    engine.check_watches()
    assert (default, storage) == ([], ["distrusted"])
    engine.hear(Report("carol", {"bob": BAD}))
    assert default == ["distrusted"]


def test_under_sectrust_a_stranger_is_told_from_a_cheat_although_both_score_0():
    engine = TrustEngine("me")
    seen = {name: states(engine, name, below=0.1) for name in ("stranger", "good", "cheat")}
    engine.record("good", 1)
    engine.record("cheat", 0)
    engine.check_watches()
    assert seen == {"stranger": [], "good": [], "cheat": ["distrusted"]}


def discredit(engine, clock):
    for number in range(20):
        engine.record(f"slandered {number}", 1)


@pytest.mark.parametrize(
    "change",
    [
        discredit,
        lambda engine, clock: engine.ban("carol"),
        lambda engine, clock: engine.hear(Report("carol", {})),
        lambda engine, clock: setattr(clock, "now", 1e8),
    ],
    ids=["credibility", "witness banned", "warning withdrawn", "time"],
)
def test_check_watches_finds_what_no_call_announces(engine, clock, change):
    slander = {f"slandered {number}": BAD for number in range(20)}
    engine.hear(Report("carol", {"bob": BAD, **slander}))
    seen = states(engine, "bob")
    change(engine, clock)
    assert seen == ["distrusted"]
    engine.check_watches()
    assert seen == ["distrusted", "ok"]


def test_check_watches_finds_the_end_of_a_ban(engine, clock):
    seen = states(engine, "bob")
    engine.ban("bob", 10)
    for clock.now, expected in (9, ["banned"]), (10, ["banned", "ok"]):
        engine.check_watches()
        assert seen == expected


def test_a_report_costs_a_bounded_number_of_scores_and_none_without_a_watch(engine, monkeypatch):
    report = Report("stranger", {str(number): BAD for number in range(1000)})
    scored = count_scores(engine, monkeypatch)
    engine.hear(report)
    assert not scored
    engine.forget("stranger")
    seen = [states(engine, str(number)) for number in range(100)]
    scored.clear()
    engine.hear(report)
    assert len(scored) == sum(map(len, seen)) == MAX_PER_REPORT
    engine.check_watches()
    assert seen == [["distrusted"]] * 100


def test_a_cancelled_watch_never_fires_even_if_it_was_due(engine):
    seen = []
    with engine.watch("bob", lambda watch: second.cancel()) as first:
        second = engine.watch("bob", seen.append)
        engine.ban("bob")
    first.cancel()
    engine.unban("bob")
    assert (seen, first.state, engine._watches.by_subject) == ([], "banned", {})


def test_a_callback_that_raises_is_logged_and_stops_nothing(engine, caplog):
    engine.watch("bob", lambda watch: 1 / 0, below=0.4)
    seen = states(engine, "bob")
    engine.record("bob", 0)
    engine.check_watches()
    assert (seen, engine.explain("bob").deals) == (["distrusted"], 1)
    assert [record.exc_info[0] for record in caplog.records] == [ZeroDivisionError]


def test_a_callback_may_use_the_engine_and_callbacks_do_not_nest(engine):
    steps = []

    def ban(watch):
        steps.append(watch.state)
        engine.ban(watch.subject)
        steps.append("returned")

    engine.watch("bob", ban, below=0.4)
    engine.record("bob", 0)
    assert steps == ["distrusted", "returned", "banned", "returned"]


def test_the_balancer_sees_what_a_callback_did_during_done(engine):
    balancer = Balancer(engine)
    engine.hear(Report("carol", {"bob": BAD, "eve": GOOD}))
    engine.watch("bob", lambda watch: watch.state == "ok" and engine.record("eve", 0), below=0.4)
    balancer.pick(["eve"]).cancel()
    balancer.pick(["bob"]).done(1)
    assert engine.explain("eve").deals == 1
    assert f"trust {engine.score('eve').trust:.2f}" in balancer.pick(["eve"]).reason


def test_callbacks_that_undo_each_other_do_not_hang_the_call(engine):
    calls = []

    def flip(watch):
        calls.append(watch.state)
        (engine.unban if watch.state == "banned" else engine.ban)("bob")

    engine.watch("bob", flip)
    engine.ban("bob")
    assert len(calls) == 1 + MAX_FOLLOW_UPS


def test_a_newer_report_heard_by_a_callback_is_not_replayable():
    def peer():
        identity = Identity.generate()
        engine = TrustEngine(identity.id, "hardened")
        return engine, SignedReports(engine, identity)

    (alice, sender), (carol, receiver) = peer(), peer()
    alice.record("bob", 0)
    older, newer = sender.seal(), sender.seal()
    carol.watch("bob", lambda watch: receiver.hear(newer), below=0.4)
    receiver.hear(older)
    with pytest.raises(ValueError, match="at least as new"):
        receiver.hear(newer)


async def coroutine_function(watch):
    pass


@pytest.mark.parametrize(
    "bad",
    [
        {"subject": 7},
        {"callback": None},
        {"callback": coroutine_function},
        {"below": float("nan")},
        {"below": 2},
        {"context": ""},
    ],
)
def test_a_bad_argument_leaves_no_watch(engine, bad):
    with pytest.raises(ValueError, match="must be"):
        engine.watch(**{"subject": "bob", "callback": print, **bad})
    assert not engine._watches.by_subject
