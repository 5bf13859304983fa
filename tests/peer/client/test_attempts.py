"""Whom `Node.transact` asks, and when it asks another."""

import asyncio
import gc
import json
import weakref
from collections import Counter

import pytest

from sectrust_node import Busy, DealError, Node
from sectrust_node.peer.local import now
from tests.peer.rig import both_models, counters, echo, hang, stop
from tests.support import runtime_of, until

same = bytes.__eq__


def taking(delay_s):
    async def handler(asker, request):
        await asyncio.sleep(delay_s)
        return request

    return handler


def busy(asker, request):
    raise Busy


class Switch:
    """A handler that can be replaced."""

    def __init__(self, handler=echo):
        self.handler, self.calls = handler, 0

    def __call__(self, asker, request):
        self.calls += 1
        return self.handler(asker, request)


def favour(node, peer, count=20):
    for _ in range(count):
        node.engine.record(peer.id, 1)


async def providers_of(me, count, request=b"hi", **options):
    return Counter([(await me.transact(request, **options)).provider for _ in range(count)])


@both_models
async def test_the_fastest_provider_gets_most_sequential_requests(rig, model):
    peers = [await rig.node(handler=taking(delay_s)) for delay_s in (0.4, 0.2, 0.005)]
    me = await rig.client(*peers, model=model, judge=same, ask=0)
    while (await me.transact(b"hi")).provider != peers[2].id:
        pass  # when its first trial comes is a matter of chance
    assert (await providers_of(me, 40))[peers[2].id] > 25


@both_models
async def test_concurrent_requests_spread(rig, model):
    release = asyncio.Event()

    async def held(asker, request):
        await release.wait()
        return request

    handlers = [Switch(held) for _ in range(4)]
    me = await rig.client(*[await rig.node(handler=x) for x in handlers], model=model, ask=0)
    deals = asyncio.gather(*(me.transact(b"hi", judge=same) for _ in range(40)))
    await until(lambda: sum(x.calls for x in handlers) == 40)
    release.set()
    await deals
    assert min(x.calls for x in handlers) >= 2


@both_models
async def test_each_context_finds_its_own_provider(rig, model):
    def good_at(kind):
        return lambda asker, request: request if request == kind else b"junk"

    peers = [await rig.node(handler=good_at(kind)) for kind in (b"storage", b"compute")]
    me, good = await rig.client(*peers, model=model, judge=same, ask="auto"), 0
    for kind in ["storage", "compute"] * 50:
        try:
            good += bool(await me.transact(kind.encode(), context=kind))
        except DealError:
            continue
    assert good >= 96
    assert not me.engine.report().opinions


async def test_three_providers_are_found_among_many_that_do_not_serve(rig):
    peers = [await rig.node(handler=echo if number < 3 else None) for number in range(30)]
    me = await rig.client(*peers, judge=same, ask=0)
    assert set(await providers_of(me, 60)) <= {peer.id for peer in peers[:3]}
    assert counters(me).sent["transact"] < 60 + 40


async def test_a_refusal_uses_no_attempt_and_silence_does(rig):
    refusing, honest, gone = await rig.node(handler=busy), await rig.node(), await rig.node()
    me = await rig.client(refusing, honest, gone, judge=same, ask=0)
    favour(me, refusing)
    assert (await me.transact(b"hi", candidates=[refusing.id, honest.id])).provider == honest.id
    assert counters(refusing).requests_refused == {"busy": 1}

    me = await rig.client(honest, gone, judge=same, ask=0)
    favour(me, gone)
    await stop(gone)
    with pytest.raises(DealError) as caught:
        await me.transact(b"hi")
    assert caught.value.reason == "silent"


async def test_one_call_moves_on_from_a_bounded_number_of_refusals(rig, monkeypatch):
    monkeypatch.setattr("sectrust_node.peer.client.attempts.MAX_REFUSALS", 3)
    me = await rig.client(*[await rig.node(handler=None) for _ in range(8)], ask=0)
    with pytest.raises(DealError, match="declined"):
        await me.transact(b"hi")
    assert counters(me).sent["transact"] == 4


async def test_slow_refusals_cannot_hold_a_call_beyond_three_time_outs(rig, monkeypatch):
    ahead_s = 0

    def slow_refusal(asker, request):
        nonlocal ahead_s
        ahead_s += 100
        raise Busy

    monkeypatch.setattr("sectrust_node.peer.client.attempts.now", lambda: now() + ahead_s)
    me = await rig.client(*[await rig.node(handler=slow_refusal) for _ in range(5)], ask=0)
    with pytest.raises(DealError, match="busy"):
        await me.transact(b"hi", timeout_s=60)
    assert counters(me).sent["transact"] == 2


@pytest.mark.slow
async def test_a_hundred_large_uploads_all_succeed(rig):
    async def store(asker, request):
        await asyncio.sleep(0.05)
        return b"stored"

    peers = [await rig.node(handler=store) for _ in range(4)]
    me = await rig.client(*peers, ask=0)
    deals = await asyncio.gather(*(me.transact(bytes(1_000_000)) for _ in range(100)))
    assert {deal.provider for deal in deals} == {peer.id for peer in peers}


async def test_requests_wait_for_the_room_that_their_own_node_has_taken(rig):
    provider = await rig.node(handler=taking(0.02), limits={"max_hooks": 8})  # two for one asker
    me = await rig.client(provider, judge=same, ask=0)
    await asyncio.gather(*(me.transact(b"hi") for _ in range(20)))
    assert 0 < counters(provider).requests_refused["busy"] < 40


async def test_a_provider_that_is_always_busy_is_asked_once_by_each_call(rig):
    handler = Switch()
    me = await rig.client(await rig.node(handler=handler), ask=0)
    await asyncio.gather(*(me.transact(b"hi") for _ in range(5)))
    handler.handler, handler.calls = busy, 0
    errors = await asyncio.gather(*(me.transact(b"hi") for _ in range(20)), return_exceptions=True)
    assert ({error.reason for error in errors}, handler.calls) == ({"refused"}, 20)


async def test_a_call_sets_its_own_time_out(rig):
    slow = await rig.node(handler=taking(0.3))
    me = await rig.client(slow, ask=0, limits={"transact_timeout_s": 0.05})
    assert (await me.transact(b"hi", timeout_s=60)).reply == b"hi"
    assert await me.send(slow.id, b"hi", timeout_s=60) == b"hi"
    patient = await rig.client(await rig.node(handler=hang), ask=0)
    with pytest.raises(DealError, match=r"no answer in time|stalled"):
        await patient.transact(b"hi", timeout_s=0.1)


@pytest.mark.parametrize(
    "options",
    [{"timeout_s": x} for x in (0, -1, "1", float("nan"), float("inf"))]
    + [{"context": 1}, {"context": "x" * 65}, {"judge": 1}],
)
async def test_a_bad_argument_sends_nothing(rig, options):
    me = await rig.client(await rig.node())
    with pytest.raises(ValueError, match=next(iter(options))):
        await me.transact(b"hi", **options)
    assert not counters(me).sent


@both_models
async def test_a_hedge_beats_a_hung_provider_which_loses_no_trust(rig, model):
    handler = Switch()
    first, second = await rig.node(handler=handler), await rig.node()
    me = await rig.client(first, second, model=model, judge=same, ask=0)
    await me.transact(b"hi", candidates=[first.id])
    favour(me, first)
    runtime_of(me).local.pickers._pickers[None]._trials = -100
    handler.handler = hang
    assert (await me.transact(b"hi", hedge=True)).provider == second.id
    assert (handler.calls, me.engine.explain(first.id).deals) == (2, 21)
    assert me.standing(first.id, None).in_flight == 0
    assert await providers_of(me, 3) == {second.id: 3}


async def test_without_a_hedge_a_late_request_is_not_sent_twice(rig):
    me = await rig.client(*[await rig.node(handler=taking(0.3)) for _ in "12"], ask=0)
    await me.transact(b"hi", timeout_s=0.59)
    assert counters(me).sent["transact"] == 1


async def test_a_cheating_hedge_does_not_displace_the_late_good_reply(rig):
    release = asyncio.Event()

    async def late(asker, request):
        await release.wait()
        return request

    def judge(request, reply):
        release.set()
        return request == reply

    first, cheat = await rig.node(handler=late), await rig.node(handler=lambda *_: b"junk")
    me = await rig.client(first, cheat, judge=judge, ask=0)
    favour(me, first)
    assert (await me.transact(b"hi", hedge=True)).provider == first.id
    assert me.engine.explain(cheat.id).deals == 1


@pytest.mark.parametrize("hedge", [False, True])
async def test_a_provider_that_outlasts_the_callers_deadline_is_passed_over(rig, hedge):
    handler = Switch(hang)
    hung, healthy = await rig.node(handler=handler), await rig.node()
    me = await rig.client(hung, healthy, judge=same, ask=0)
    favour(me, hung)
    call = asyncio.create_task(me.transact(b"hi", candidates=[hung.id], attempts=3, hedge=hedge))
    await until(lambda: handler.calls)
    call.cancel()
    await asyncio.wait([call])
    assert me.standing(hung.id, None).in_flight == 0
    assert me.pick([hung.id, healthy.id], None).subject == healthy.id
    assert me.engine.explain(hung.id).deals == 20


@both_models
async def test_junk_that_breaks_the_judge_is_a_bad_reply(rig, model, caplog):
    cheat, honest = await rig.node(handler=lambda *_: b"junk"), await rig.node()
    me = await rig.client(cheat, honest, model=model, judge=lambda _, x: json.loads(x), ask=0)
    favour(me, cheat, 3)
    assert (await me.transact(b"1", attempts=2)).provider == honest.id
    assert caplog.records[-1].exc_info[0] is json.JSONDecodeError
    with pytest.raises(json.JSONDecodeError):
        await me.transact(b"1", candidates=[cheat.id])
    assert me.engine.explain(cheat.id).deals == 5


async def test_a_banned_peer_is_never_asked(rig):
    banned, other = await rig.node(), await rig.node()
    me = await rig.client(banned, other, judge=same, ask=0)
    favour(me, banned)
    me.engine.ban(banned.id)
    assert await providers_of(me, 10) == {other.id: 10}
    with pytest.raises(DealError, match="banned"):
        await me.transact(b"hi", candidates=[banned.id])


async def test_a_trusted_recommender_guides_the_first_transaction(rig):
    good, bad, carol = await rig.node(), await rig.node(), await rig.node(handler=None)
    liars = [await rig.node(handler=None) for _ in range(4)]
    for _ in range(10):
        favour(carol, good, 1)
        carol.engine.record(bad.id, 0)
        for liar in liars:
            favour(liar, bad, 1)
            liar.engine.record(good.id, 0)
    for trusted, expected in ([carol.id], good), ([], bad):
        me = await rig.client(good, bad, carol, *liars, model="hardened", trusted=trusted)
        for peer in carol, *liars:
            await me.ask(peer.id)
        assert (await me.transact(b"hi", candidates=[good.id, bad.id])).provider == expected.id


@both_models
async def test_one_outage_costs_one_outcome_and_the_cheat_is_no_fallback(rig, model):
    good, relay = await rig.relayed_node()
    cheat = await rig.node(handler=lambda *_: b"junk")
    limits = {"first_backoff_s": 3600, "longest_backoff_s": 3600}
    me = await rig.client(good, cheat, model=model, judge=same, ask=0, limits=limits)
    await providers_of(me, 10, candidates=[good.id], context="x")
    await asyncio.gather(
        me.transact(b"hi", candidates=[cheat.id], context="x"), return_exceptions=True
    )
    relay.cut()
    for _ in range(10):
        with pytest.raises(DealError, match=good.id):
            await me.transact(b"hi", context="x")
    assert me.engine.explain(good.id, context="x").deals == 11
    assert await me.choose([good.id, cheat.id], context="x") == good.id
    relay.mode = "pass"
    await me.ask(good.id)
    assert not any(peer.backed_off for peer in me.peers())
    assert await providers_of(me, 10, context="x") == {good.id: 10}


@pytest.mark.parametrize(("junk", "zeros"), [(b"", 1), (b"7", 0)])
async def test_a_reply_that_makes_the_verdict_invalid_does_not_keep_the_traffic(rig, junk, zeros):
    cheat, honest = await rig.node(handler=lambda *_: junk), await rig.node()
    me = await rig.client(cheat, honest, judge=lambda _, reply: reply and float(reply), ask=0)
    favour(me, cheat)
    assert (await me.transact(b"1", attempts=2)).provider == honest.id
    assert me.engine.explain(cheat.id).deals == 20 + zeros
    with pytest.raises(ValueError, match="a judge must return a number"):
        await me.transact(b"1", candidates=[cheat.id])


async def test_outcomes_recorded_after_an_unjudged_transaction_count(rig):
    cheat, honest = (
        await rig.node(handler=lambda *_: b"junk"),
        await rig.node(handler=taking(0.002)),
    )
    me, cheated = await rig.client(cheat, honest, ask=0), 0
    for _ in range(100):
        deal = await me.transact(b"hi")
        me.engine.record(deal.provider, deal.reply == b"hi")
        cheated += deal.provider == cheat.id
    assert cheated <= 3


async def test_reports_are_awaited_before_giving_up_for_want_of_trust(rig):
    cheat, stranger, witness = await rig.node(), await rig.node(), await rig.node()
    favour(witness, stranger)
    me = await rig.client(cheat, stranger, witness, min_trust=0.1, ask="auto")
    me.engine.record(cheat.id, 0)
    assert (await me.transact(b"hi", candidates=[cheat.id, stranger.id])).provider == stranger.id


async def test_a_started_node_serves_although_nothing_refers_to_it(rig):
    node = await Node(handler=echo).__aenter__()
    url, runtime = node.url, weakref.ref(runtime_of(node))
    del node
    gc.collect()
    rig.push_async_callback(runtime().stop)
    me = await rig.node(join=[url])
    await me.wait_for_peers()
    assert (await me.transact(b"hi")).reply == b"hi"
