"""A scenario's network and service times, on real sockets."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from sectrust_node import DealError
from sectrust_node.adversary.behaviour import Honest
from sectrust_node.results.totals import Totals
from sectrust_node.scenario.network import Conditions, Zone
from sectrust_node.swarm.member.host import Host
from sectrust_node.swarm.observer.zones import ZoneDirectory

CUT_OFF = Zone(partitions=[(1, 2)])


@pytest.fixture
async def pair():
    """Starts two hosts that know each other. The second is in zone 1."""

    async def pair(*conditions):
        hosts = []
        for each in conditions:
            options = {"join": [host.node.url for host in hosts], "ask": 0}
            hosts.append(await stack.enter_async_context(Host(Honest(), options, conditions=each)))
        for host in hosts:
            await asyncio.wait_for(host.node.wait_for_peers(1), 60)
            if host.network:
                host.network.zones = {hosts[1].node.id: 1}
                host.network.set_round(0)
        return hosts

    async with AsyncExitStack() as stack:
        yield pair


async def gets_through(sender, receiver, timeout_s=10):
    before = receiver.node.counters.served["transact"]
    sending = asyncio.create_task(sender.node.send(receiver.node.id, b""))
    await asyncio.wait([sending], timeout=timeout_s)
    sending.cancel()
    await asyncio.gather(sending, return_exceptions=True)
    return receiver.node.counters.served["transact"] > before


async def test_a_turn_takes_the_round_trip_and_the_service_time(pair):
    zones = [Zone(), Zone(delay_ms=50)]
    me, _ = await pair(Conditions(zones=zones), Conditions(zones=zones, zone=1, service_ms=100))
    turn = await me.take_turn()
    assert (turn.result, turn.reach) == ("good", [1])
    assert turn.duration_s >= 0.2


async def test_nothing_crosses_a_partition_until_it_heals(pair):
    west, east = await pair(*(Conditions(zones=[Zone(), CUT_OFF], zone=zone) for zone in (0, 1)))
    for host, other in (west, east), (east, west):
        host.network.set_round(1)
        assert host.network.reach(other.node.id) == 0
        assert not await gets_through(host, other, 0.1)
        host.network.set_round(2)
        assert await gets_through(host, other)


async def test_a_container_is_cut_off_by_the_clock(pair):
    me, other = await pair(Conditions(zones=[Zone(), Zone(partitions=[(1, None)])]), None)
    me.network.set_round(0, rounds_per_s=1e9)
    assert not await gets_through(me, other, 0.1)


async def test_the_network_applies_to_a_program_that_knows_nothing_of_it(pair):
    zones = [Zone(), CUT_OFF.model_copy(update={"external": True})]
    member, program = await pair(Conditions(zones=zones, timeout_s=0.1), None)
    assert await gets_through(program, member)
    member.network.set_round(1)
    with pytest.raises(DealError) as failed:
        await program.node.send(member.node.id, b"")
    assert failed.value.reason == "silent"


async def test_a_full_queue_refuses(pair):
    me, other = await pair(None, Conditions(service_ms=200, capacity=1, timeout_s=0.1))
    await me.node.send(other.node.id, b"")  # for the token
    sends = (me.node.send(other.node.id, b"") for _ in range(8))
    replies = await asyncio.gather(*sends, return_exceptions=True)
    assert {getattr(reply, "reason", "served") for reply in replies} == {"served", "refused"}


def test_the_observer_sends_zones_only_when_they_change():
    totals = Totals()
    directory, zones = ZoneDirectory(totals), {"east": 1}
    west, east = (totals.add_peer(totals.add_group(x, "", "", False)) for x in ("west", "east"))
    totals.identify(east, ("e",))
    assert directory.update({}, 0) == (None, 0)
    by_id, version = directory.update(zones, 0)
    assert by_id == {"e": 1}
    totals.identify(west, ("w",))
    assert directory.update(zones, version) == (None, version)
    totals.identify(east, ("e2", "e3"))
    assert directory.update(zones, version)[0] == {"e2": 1, "e3": 1}
