"""A peer that nobody answers says so, and stops waiting for reports."""

import asyncio
import logging

import pytest

from sectrust_node import DealError
from sectrust_node.peer.local import now
from tests.peer.rig import book, counters, hang, record_at, stop
from tests.support import runtime_of, until

SHORT = {"ask_timeout_s": 0.2}


def said(caplog):
    return [x.levelname for x in caplog.records if "isolated" in x.getMessage()]


async def frozen_swarm(rig, size):
    peers, relays = zip(*[await rig.relayed_node() for _ in range(size)], strict=True)
    me = await rig.node(*peers, listen=None, limits=SHORT)
    await me.consult()
    for relay in relays:
        relay.mode = "swallow"
    return me, relays


@pytest.mark.parametrize("size", [1, 3, 12])
async def test_frozen_peers_get_one_warning_and_a_thaw_ends_it(rig, caplog, size):
    caplog.set_level(logging.INFO, "sectrust_node.peer.client.isolation")
    me, relays = await frozen_swarm(rig, size)
    assert not me.isolated
    while not me.isolated:
        await me.choose(["a", "b"])
        await asyncio.sleep(0.01)
    failures = counters(me).unanswered
    await until(lambda: counters(me).unanswered > failures + 1)
    assert (said(caplog), len(book(me))) == (["WARNING"], size)
    for relay in relays:
        relay.mode = "pass"
    await until(lambda: not me.isolated)  # by its own hellos, with no help from the application
    assert said(caplog)[:2] == ["WARNING", "INFO"]


async def test_an_isolated_peer_waits_for_no_report(rig, monkeypatch):
    me = await rig.client(await rig.node(reporter=hang), limits={"ask_timeout_s": 3600})
    runtime_of(me).isolation.isolated = True
    monkeypatch.setattr(runtime_of(me).isolation, "answered", lambda: None)
    async with asyncio.timeout(60):  # it would otherwise wait for twenty minutes
        assert await me.choose(["a"]) == "a"


async def test_dead_addresses_do_not_isolate_a_peer_that_has_a_slower_live_one(rig, caplog):
    async def after_the_others(asker, report):
        await until(lambda: counters(me).unanswered >= 6)
        return report

    live, (_, nowhere) = await rig.node(reporter=after_the_others), rig.reserve()
    me = await rig.client(live)
    for number in range(6):
        book(me).learn(record_at(f"{nowhere}/{number}"), 0, now())
    reports = await asyncio.gather(*(me.ask(peer.id) for peer in me.peers()))
    assert (sum(map(bool, reports)), me.isolated, said(caplog)) == (1, False, [])


async def test_a_slow_handler_does_not_isolate_its_only_asker(rig):
    provider = await rig.node(handler=hang)
    me = await rig.client(provider, limits={"transact_timeout_s": 0.05})
    with pytest.raises(DealError):
        await me.send(provider.id, b"")
    assert runtime_of(me).isolation._timer is None


async def test_a_peer_that_stops_does_not_call_itself_isolated(rig, caplog):
    me, _ = await frozen_swarm(rig, 1)
    asking = asyncio.create_task(me.ask(me.peers()[0].id))
    await asyncio.sleep(0)
    await stop(me)
    await asking
    await asyncio.sleep(2 * SHORT["ask_timeout_s"])
    assert said(caplog) == []
