"""Getting reports on real sockets: under ask="auto", and from slow recommenders."""

import asyncio
import time

import pytest

from sectrust_node import Node, Opinion, Report
from sectrust_node.trust import recommenders
from sectrust_node.trust.recommenders import BURST, FIRST_ASKS, REPORTS_PER_S
from tests.peer.rig import both_models, counters, introduce
from tests.support import runtime_of, until


def heard(node, context=None):
    return node.ledger.for_reading(context).reports.reports


def refreshing(node):
    recommendations = runtime_of(node).recommendations
    refresher = recommendations._refresher
    return recommendations._in_flight or (refresher and not refresher.done())


class Gate:
    """A reporter that answers once it is opened."""

    def __init__(self):
        self.opened, self.calls = asyncio.Event(), 0

    async def __call__(self, asker, report):
        self.calls += 1
        await self.opened.wait()
        return report


async def test_by_default_requests_follow_time_and_not_decisions(rig):
    reporters = []

    def reporter(asker, report):
        reporters.append(report.issuer)
        return report

    peers = [await rig.node(reporter=reporter) for _ in range(20)]
    me = await rig.enter_async_context(Node(networks="loopback", judge=bytes.__eq__))
    introduce(me, *peers)
    started_at = time.monotonic()
    for _ in range(150):
        await me.transact(b"hi")
    allowed = BURST + REPORTS_PER_S * (time.monotonic() - started_at)
    assert FIRST_ASKS < counters(me).sent["ask"] <= allowed
    assert len(reporters) <= 2 * allowed


async def test_a_node_sends_no_ask_before_a_decision_and_falls_silent_after_one(rig):
    peers = [await rig.node() for _ in range(6)]
    me = await rig.node(*peers, ask="auto", judge=bytes.__eq__)
    assert not refreshing(me)
    await me.transact(b"hi")
    await until(lambda: not refreshing(me))
    assert counters(me).sent["ask"] == FIRST_ASKS


@both_models
async def test_a_first_decision_waits_for_advice(rig, model):
    good, bad, witness = [await rig.node(model=model) for _ in range(3)]
    for _ in range(3):
        witness.engine.record(good.id, 1)
        witness.engine.record(bad.id, 0)
    for _ in range(6):
        me = await rig.client(good, bad, witness, ask="auto", model=model)
        assert (await me.transact(b"hi", candidates=[bad.id, good.id])).provider == good.id


async def test_a_node_that_knows_a_candidate_waits_for_no_report(rig):
    gate = Gate()
    known, other = await rig.node(), await rig.node(reporter=gate)
    me = await rig.client(known, other, ask="auto", limits={"ask_timeout_s": 3600})
    me.engine.record(known.id, 1)
    without_waiting = await asyncio.wait_for(me.transact(b"hi"), 60)
    assert without_waiting.provider == known.id
    await until(lambda: gate.calls)
    gate.opened.set()
    await until(lambda: other.id in heard(me))


async def test_a_node_that_reports_tell_nothing_stops_waiting_for_them(rig):
    gate = Gate()
    gate.opened.set()
    peers = [await rig.node(reporter=gate) for _ in range(3)]
    me = await rig.client(*peers, ask="auto", limits={"ask_timeout_s": 3600})
    await me.transact(b"hi")
    gate.opened.clear()
    assert (await asyncio.wait_for(me.transact(b"hi"), 60)).reply == b"hi"


@pytest.mark.parametrize(("ask", "attached"), [("auto", True), (8, False), (0, False)])
async def test_a_report_rides_on_a_transaction_under_auto(rig, ask, attached):
    provider = await rig.node()
    provider.engine.record("bob", 0.25)
    me = await rig.client(provider, ask=ask)
    await me.send(provider.id, b"hi")
    assert counters(me).sent == {"transact": 1}
    assert [x.issuer for x in me.engine.explain("bob").witnesses] == [provider.id] * attached


async def test_a_report_on_a_slow_transaction_is_heard_though_a_later_one_asked_again(
    rig, monkeypatch
):
    monkeypatch.setattr(recommenders, "FRESH_S", 0)
    gates = {b"first": Gate(), b"second": Gate()}
    provider = await rig.node(handler=lambda asker, request: gates[request](asker, request))
    provider.engine.record("old", 1)
    me, sending = await rig.client(provider, ask="auto"), []
    await me.ask(provider.id)
    provider.engine.record("new", 1)
    for request, gate in gates.items():
        sending.append(asyncio.create_task(me.send(provider.id, request)))
        await until(lambda gate=gate: gate.calls)
    gates[b"first"].opened.set()
    await sending[0]
    assert set(heard(me)[provider.id].opinions) == {"old", "new"}
    gates[b"second"].opened.set()
    await sending[1]


async def test_a_bad_attached_report_is_dropped_and_the_transaction_stands(rig):
    async def junk(*_):
        return {"report": b"junk"}

    provider = await rig.node()
    runtime_of(provider)._responder.reporting.with_transaction = junk
    me = await rig.client(provider, ask="auto")
    assert await me.send(provider.id, b"hi") == b"hi"
    assert (heard(me), counters(me).replies_refused) == ({}, {"malformed": 1})


async def test_a_slow_reporter_holds_up_no_reply_and_is_then_left_out(rig):
    gate = Gate()
    provider = await rig.node(reporter=gate, limits={"hook_timeout_s": 3600})
    askers = [await rig.client(provider, ask="auto") for _ in range(3)]
    for me in askers:
        assert await asyncio.wait_for(me.send(provider.id, b"hi"), 60) == b"hi"
    assert gate.calls == 2


async def test_concurrent_decisions_share_their_requests(rig):
    witnesses = [await rig.node() for _ in range(8)]
    witnesses[0].engine.record("good", 1)
    me = await rig.client(*witnesses, ask="auto")
    choices = await asyncio.gather(*(me.choose(["good", f"s{n}"]) for n in range(50)))
    assert (set(choices), counters(me).sent) == ({"good"}, {"ask": 8})


async def test_decisions_that_come_during_the_requests_share_the_next_ones(rig):
    gate = Gate()
    witness = await rig.node(reporter=gate)
    for number in range(200):  # the oldest are reported only if they are named
        witness.engine.record(f"s{number}", 1)
    me = await rig.client(witness, ask="auto")
    decisions = [asyncio.create_task(me.consult(["s0"]))]
    await until(lambda: gate.calls)
    for number in range(20):
        decisions.append(asyncio.create_task(me.consult([f"s{number}"])))
        for _ in range(5):
            await asyncio.sleep(0)
    decisions.pop().cancel()  # which ends nobody else's wait
    gate.opened.set()
    await asyncio.gather(*decisions)
    assert counters(me).sent == {"ask": 2}
    assert {f"s{number}" for number in range(1, 19)} <= set(heard(me)[witness.id].opinions)


@pytest.mark.parametrize("ask", ["auto", 10])
async def test_no_decision_waits_for_a_slow_recommender_and_its_report_still_counts(rig, ask):
    gate = Gate()
    quick = [await rig.node() for _ in range(7)]
    slow = await rig.node(reporter=gate)
    slow.engine.record("good", 1)
    me = await rig.client(slow, *quick, ask=ask, limits={"ask_timeout_s": 6})
    for _ in range(3):
        await me.choose(["good", "other"])
    assert (gate.calls, counters(me).unanswered) == (1, 0)  # its request is still open
    gate.opened.set()
    await until(lambda: slow.id in heard(me))
    assert me.engine.choose(["other", "good"]) == "good"


async def test_a_recommender_that_is_always_late_is_not_waited_for(rig):
    gate = Gate()
    quick, slow = await rig.node(), await rig.node(reporter=gate)
    me = await rig.client(quick, slow, limits={"ask_timeout_s": 3})
    for _ in range(2):
        await me.consult()
        await asyncio.sleep(0.05)  # so that it is late beyond doubt
        gate.opened.set()
        await until(lambda: not refreshing(me))
        gate.opened.clear()
    limits = runtime_of(me).local.limits
    object.__setattr__(limits, "ask_timeout_s", 3600)  # any wait would now be for minutes
    assert await asyncio.wait_for(me.consult(), 60) == 2


async def test_recommenders_that_were_all_late_are_waited_for_again_on_a_long_path(rig):
    async def distant(asker, report):
        await asyncio.sleep(0.3)
        return report

    witness = await rig.node(reporter=distant)
    me = await rig.client(witness, limits={"ask_timeout_s": 3})
    late_runs = runtime_of(me).recommendations._late_runs
    late_runs[witness.id] = 2
    async with asyncio.timeout(60):
        while late_runs:
            await me.consult()
            await until(lambda: not refreshing(me))
    witness.engine.record("bob", 1)
    await me.consult()
    assert me.engine.recommenders("bob") == {witness.id}


async def test_an_unchanged_opinion_is_not_sent_again(rig):
    witness, replies = await rig.node(), []
    reporting = runtime_of(witness)._responder.reporting
    answer = reporting.answer

    async def recording(*request):
        replies.append(await answer(*request))
        return replies[-1]

    reporting.answer = recording
    me = await rig.client(witness)
    for subject in "first", "second":
        witness.engine.record(subject, 1)
        report = await me.ask(witness.id)
    assert set(report.opinions) == {"first", "second"}
    assert [b"first" in reply["report"] for reply in replies] == [True, False]


async def test_a_strangers_huge_report_is_refused(rig):
    huge = Report("any", {f"{n}{'x' * 500}": Opinion(1, 1, 1) for n in range(1024)})
    stranger = await rig.node(reporter=lambda *_: huge, limits={"max_report_opinions": 1024})
    me = await rig.client(stranger)
    assert len((await me.ask(stranger.id)).opinions) == 128

    reporting = runtime_of(stranger)._responder.reporting
    answer = reporting.answer
    reporting.answer = lambda asker, ask: answer(asker, ask.model_copy(update={"want": 0}))
    assert await me.ask(stranger.id) is None
    assert counters(me).replies_refused == {"too-large": 1}


async def test_each_context_has_its_own_reports(rig):
    witness = await rig.node()
    witness.engine.record("plain", 1)
    witness.engine.record("disk", 1, context="storage")
    me = await rig.client(witness, ask="auto")
    me.note_decision(["disk", "other"], "storage")
    await until(lambda: heard(me, "storage"))
    assert (set(heard(me, "storage")[witness.id].opinions), heard(me)) == ({"disk"}, {})
    assert set((await me.ask(witness.id)).opinions) == {"plain"}
    assert (await me.ask(witness.id, context="unused")).opinions == {}


async def test_a_banned_peer_is_not_asked_and_its_report_in_flight_does_not_count(rig):
    gate = Gate()
    liar = await rig.node(reporter=gate)
    liar.engine.record("bob", 1)
    me = await rig.client(liar, ask="auto")
    asking = asyncio.create_task(me.ask(liar.id))
    await until(lambda: gate.calls)
    me.engine.ban(liar.id)
    gate.opened.set()
    await asking
    assert me.engine.recommenders("bob") == set()
    assert (await me.consult(["bob"]), await me.ask(liar.id)) == (0, None)
    me.note_decision(["bob"], None)
    await until(lambda: not refreshing(me))
    assert counters(me).sent == {"ask": 1}
