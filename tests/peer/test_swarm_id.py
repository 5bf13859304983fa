"""Peers with different swarm ids never mix."""

import pytest

from sectrust_node import DealError, Node
from tests.peer.rig import book, counters, introduce, stop
from tests.support import runtime_of, until

APART = [("staging", "production"), ("staging", None), (None, "production")]


@pytest.mark.parametrize("encryption", ["prefer", "off"])
async def test_peers_of_one_swarm_trade(rig, encryption):
    options = {"swarm_id": "préprod 2", "encryption": encryption}
    first = await rig.node(**options)
    second, me = [await rig.node(join=[first.url], **options) for _ in range(2)]
    await me.wait_for_peers(2)
    assert await me.send(second.id, b"hi") == b"hi"
    assert await me.ask(second.id) is not None


@pytest.mark.parametrize("encryption", ["prefer", "off"])
@pytest.mark.parametrize(("mine", "theirs"), APART)
async def test_joining_another_swarm_fails_and_says_why(rig, caplog, mine, theirs, encryption):
    other = await rig.node(swarm_id=theirs)
    me = await rig.node(join=[other.url], swarm_id=mine, encryption=encryption)
    await until(lambda: "cannot join" in caplog.text)
    await runtime_of(me).discovery.exchange()
    assert me.peers() == other.peers() == []
    assert not counters(other).served
    assert len(caplog.messages) == 2  # one at each end, however often it is tried
    assert all("another swarm" in message for message in caplog.messages)


@pytest.mark.parametrize(("mine", "theirs"), APART)
async def test_a_record_of_another_swarm_is_dropped(rig, mine, theirs):
    me = await rig.client(await rig.node(swarm_id=theirs), swarm_id=mine)
    assert me.peers() == []


@pytest.mark.parametrize("encryption", ["prefer", "off"])
async def test_a_peer_that_restarts_in_another_swarm_is_dropped_unblamed(rig, encryption):
    provider = await rig.node(swarm_id="staging")
    me = await rig.client(swarm_id="staging", encryption=encryption)
    introduce(me, provider)
    await me.send(provider.id, b"hi")
    await stop(provider)
    identity, listen = runtime_of(provider).local.identity, provider.url.removeprefix("http://")
    moved = await rig.node(identity=identity, listen=listen, swarm_id="production")
    with pytest.raises(DealError, match="another swarm"):
        await me.send(provider.id, b"hi")
    assert (len(book(me)), counters(me).blamed, counters(moved).served) == (0, 0, {})


@pytest.mark.parametrize("name", ["", "x" * 65, "two\nlines", "\ud800", b"bytes", 7])
def test_a_bad_name_is_an_error(name):
    with pytest.raises(ValueError, match="swarm_id must be"):
        Node(swarm_id=name)
