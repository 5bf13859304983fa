"""Faults that users of similar systems have reported, each on real sockets."""

import asyncio
import logging
import math
import subprocess
import sys
from dataclasses import astuple

import pytest
from aiohttp import web

from sectrust_node import DealError, Identity, Node, Opinion, Report, TrustEngine
from sectrust_node.peer.local import now
from sectrust_node.trust.values import trusted_report
from tests.peer.rig import (
    PATIENT,
    book,
    both_models,
    counters,
    echo,
    hang,
    introduce,
    resolve_by,
    stop,
)
from tests.support import ROOT, Clock, model_of, runtime_of, until

pytestmark = both_models

BRISK = {"exchange_interval_s": 0.1, "first_backoff_s": 0.01, "longest_backoff_s": 0.05}


def still_engine(model, **options):
    """Options for a node whose scores do not fade while a test runs."""
    identity = Identity.generate()
    options.setdefault("clock", Clock())
    return {"identity": identity, "engine": TrustEngine(identity.id, model, **options)}


async def deal(node, provider, outcome=1):
    await node.send(provider.id, b"hi")
    node.engine.record(provider.id, outcome)


async def patiently(node, *providers):
    """First deals, for a node with short time-outs."""
    context = runtime_of(node).local
    hasty = context.limits
    context.limits = type(hasty).parse(PATIENT)
    for provider in providers:
        await deal(node, provider)
    context.limits = hasty


@pytest.mark.parametrize("outage", ["cut", "swallow"])
async def test_while_all_my_calls_fail_nobody_is_blamed(rig, model, outage):
    providers, relays = zip(*[await rig.relayed_node() for _ in range(4)], strict=True)
    limits = {"ask_timeout_s": 0.1, "transact_timeout_s": 0.1}
    me = await rig.client(*providers, limits=limits, **still_engine(model))
    await patiently(me, *providers)
    before = me.engine.report(), [me.engine.score(provider.id) for provider in providers]
    for relay in relays:
        relay.mode = outage
    for _ in range(2):
        with pytest.raises(DealError):
            await me.transact(b"hi", attempts=4, judge=bytes.__eq__)
    assert (me.engine.report(), [me.engine.score(provider.id) for provider in providers]) == before
    assert [peer.backed_off for peer in me.peers()] == [False] * 4


async def test_an_outage_that_ends_before_the_time_out_is_not_blamed_either(rig, model):
    (provider, first), (other, second) = await rig.relayed_node(), await rig.relayed_node()
    me = await rig.client(provider, other, limits={"transact_timeout_s": 1}, model=model)
    await patiently(me, provider, other)
    first.mode = "swallow"
    second.cut()
    sending = asyncio.create_task(me.send(provider.id, b"hi"))
    await until(lambda: counters(me).unanswered)
    first.mode = second.mode = "pass"
    with pytest.raises(DealError):
        await sending
    assert me.engine.explain(provider.id).deals == 1


@pytest.mark.parametrize("max_outgoing", [128, 8])
async def test_fifty_requests_lost_together_cost_one_outcome(rig, model, max_outgoing):
    held = []

    async def handler(asker, request):
        if request == b"hold":
            held.append(request)
            await hang()
        return request

    provider, relay = await rig.relayed_node(handler=handler)
    limits = {"max_outgoing": max_outgoing}
    me = await rig.client(provider, await rig.node(), model=model, limits=limits)
    await deal(me, provider)
    sends = [me.send(provider.id, b"hold") for _ in range(50)]
    failures = asyncio.gather(*sends, return_exceptions=True)
    await until(lambda: len(held) == min(50, max_outgoing // 2))
    relay.cut()
    assert [failure.reason for failure in await failures] == ["silent"] * 50
    assert (me.engine.explain(provider.id).deals, counters(me).blamed) == (2, 1)


async def test_a_node_rejoins_when_its_join_address_comes_up_last(rig, model, caplog):
    _, url = rig.reserve()
    early = await rig.node(join=[url], model=model, limits=BRISK)
    await until(lambda: counters(early).unanswered >= 3)
    first = await rig.node(listen=url.removeprefix("http://"))
    await until(lambda: first.id in book(early) and early.id in book(first))
    complaints = [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    assert complaints == [f"cannot join through {url}: connection refused; will keep trying"]


async def test_a_node_keeps_its_peers_through_an_outage(rig, model):
    providers, relays = zip(*[await rig.relayed_node() for _ in range(2)], strict=True)
    me = await rig.node(*providers, listen=None, model=model, limits=BRISK)
    for relay in relays:
        relay.cut()
    await until(lambda: counters(me).unanswered >= 25)
    assert len(me.peers()) == 2
    for relay in relays:
        relay.mode = "pass"
    assert (await me.transact(b"hi")).reply == b"hi"


async def test_a_healed_partition_needs_no_join_address(rig, model):
    far, relay = await rig.relayed_node()
    me = await rig.node(far, await rig.node(), listen=None, model=model, limits=BRISK)
    relay.cut()
    await until(lambda: far.id not in book(me))
    relay.mode = "pass"
    await until(lambda: book(me).is_proven(far.id))


async def test_being_asked_and_choosing_change_no_score(rig, model):
    me = await rig.node(**still_engine(model))
    for outcome in (1, 0, 0):
        me.engine.record("bob", outcome)
    before, asker = me.engine.score("bob"), await rig.client(me)
    for _ in range(5):
        assert "bob" in (await asker.ask(me.id, ["bob"])).opinions
        await me.choose(["bob", "dave"])
    assert me.engine.score("bob") == before


async def test_a_score_follows_the_key(rig, model):
    identity = Identity.generate()
    cheat = await rig.node(identity=identity)
    me = await rig.node(cheat, **still_engine(model))
    await deal(me, cheat, outcome=0)
    before = me.engine.explain(cheat.id)
    await stop(cheat)
    moved = await rig.node(identity=identity, join=[me.url])
    await until(lambda: [peer.url for peer in me.peers()] == [moved.url])
    assert me.engine.explain(moved.id) == before

    await stop(moved)
    heir = await rig.node(listen=moved.url.removeprefix("http://"), join=[me.url])
    await until(lambda: [peer.id for peer in me.peers()] == [heir.id])
    assert (me.engine.explain(heir.id).deals, me.engine.explain(cheat.id)) == (0, before)


async def test_one_off_ids_push_out_neither_a_cheat_nor_a_partner(rig, model):
    cheat, partner = await rig.node(), await rig.node()
    partner.engine.record("bob", 1)
    options = still_engine(model, params={"max_partners": 8, "max_reports": 8})
    me = await rig.client(cheat, partner, **options)
    for _ in range(3):
        await deal(me, cheat, outcome=0)
        await deal(me, partner)
    await me.ask(partner.id)
    for number in range(24):
        async with Node(handler=echo) as passer:
            passer.engine.record(f"subject {number}", 1)
            introduce(me, passer)
            await me.ask(passer.id)
            await deal(me, passer)
    assert len(me.engine.report().opinions) <= 8
    assert len(model_of(me.engine).store.reports) <= 8
    assert [me.engine.explain(peer.id).deals for peer in (cheat, partner)] == [3, 3]
    assert [witness.issuer for witness in me.engine.explain("bob").witnesses] == [partner.id]


@pytest.mark.parametrize("step_s", [-1e9, 1e12, math.nan])
async def test_a_clock_step_leaves_every_value_in_range(rig, model, step_s):
    clock = Clock(1000)
    witness = await rig.node(**still_engine(model, clock=clock))
    me = await rig.client(witness, **still_engine(model, clock=clock))
    for _ in range(2):
        witness.engine.record("bob", 1)
        await deal(me, witness)
        clock.now += step_s
        assert "bob" in (await me.ask(witness.id)).opinions  # so the wire found it in range
        for subject in ("bob", witness.id):
            score = me.engine.score(subject)
            assert 0 <= score.trust <= 1
            assert all(map(math.isfinite, astuple(score)))


@pytest.mark.parametrize("dropped", [False, True])
async def test_a_peer_whose_wall_clock_went_back_can_still_move(rig, model, monkeypatch, dropped):
    identity, me = Identity.generate(), await rig.node(model=model)
    before = await rig.node(identity=identity, join=[me.url])
    await me.wait_for_peers(1)
    await stop(before)
    if dropped:
        book(me).give_up(before.id, now())
    monkeypatch.setattr("sectrust_node.wire.records.time", type("Past", (), {"time_ns": int}))
    after = await rig.node(identity=identity, join=[me.url], limits=BRISK)
    await until(lambda: [peer.url for peer in me.peers()] == [after.url])


@pytest.mark.parametrize("poison", [math.nan, math.inf])
async def test_nan_and_infinity_are_refused_at_the_door(rig, model, poison):
    poisoned = trusted_report("", {"bob": Opinion(1, 0.5, 1)}, {"k": poison})
    liar = await rig.node(reporter=lambda asker, report: poisoned)
    empty = await rig.node(reporter=lambda asker, report: Report("", {}))
    me = await rig.client(liar, empty, model=model)
    assert await me.choose(["bob"]) == "bob"
    assert counters(me).replies_refused == {"not-finite": 1}
    assert 0 <= me.engine.score("bob").trust <= 1
    with pytest.raises(ValueError, match="a judge must return a number"):
        await me.transact(b"hi", judge=lambda request, reply: poison)
    assert not me.engine.report().opinions


FEW_DESCRIPTORS = """
import asyncio, resource, sys
from sectrust_node import Node
from tests.support import runtime_of
from tests.peer.rig import PATIENT

async def main():
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    async with Node(listen=None, join=[sys.argv[1]], model=sys.argv[2], limits=PATIENT) as me:
        await me.wait_for_peers(500)
        replies = await asyncio.gather(*(me.send(peer.id, b"hi") for peer in me.peers()))
        counters = runtime_of(me).local.counters
        print(replies.count(b"hi"), counters.local_errors, counters.unanswered, counters.blamed)

asyncio.run(main())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on descriptors")
async def test_256_descriptors_are_enough_for_500_peers(rig, model):
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2048)), hard))
    rig.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
    # A port each, as the pool is by port; but no peer need run its own background tasks.
    peers = []
    for _ in range(500):
        sock, url = rig.reserve()
        peers.append(Node(advertise=url, handler=echo, networks=["loopback"]))
        endpoint = runtime_of(peers[-1]).endpoint
        endpoint.open = True
        server = await asyncio.get_running_loop().create_server(
            web.Server(endpoint.handle), sock=sock
        )
        rig.callback(server.close)
    introduce(peers[0], *peers[1:])
    command = [sys.executable, "-c", FEW_DESCRIPTORS, peers[0].url, model]
    done = await asyncio.to_thread(
        subprocess.run, command, capture_output=True, text=True, cwd=ROOT, timeout=120
    )
    assert (done.stdout, done.stderr) == ("500 0 0 0\n", "")


@pytest.mark.skipif(sys.platform != "linux", reason="needs all of 127.0.0.0/8")
async def test_discovery_converges_from_a_partial_and_partly_dead_list(rig, model, monkeypatch):
    port = rig.reserve()[0].getsockname()[1]
    hosts = [f"127.0.0.{last}" for last in range(2, 12)]
    for host in hosts:
        rig.reserve(host, port)
    alive, dead = hosts[:7], hosts[7:]

    resolve_by(monkeypatch, {"peers.test": [*dead, *alive[:3]]}.get)
    join = [f"peers.test:{port}"]
    nodes = [
        await rig.node(listen=f"{host}:{port}", join=join, model=model, limits=BRISK)
        for host in alive
    ]
    await until(lambda: all(len(book(node)) == 6 for node in nodes))
