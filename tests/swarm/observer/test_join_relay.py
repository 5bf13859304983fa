"""The join URL of a group that runs the user's own image."""

from contextlib import AsyncExitStack
from types import SimpleNamespace

import aiohttp
import pytest

from sectrust_node import Node
from sectrust_node.scenario.schema import Group
from sectrust_node.swarm.observer.join_relay import JoinRelay
from sectrust_node.swarm.observer.observer import Observer
from sectrust_node.swarm.observer.watch import Watch
from sectrust_node.wire.identity import Identity
from sectrust_node.wire.validation import sign_request
from tests.support import until
from tests.swarm.observer.rigs import check_in


@pytest.fixture
async def rig():
    """A relay for one peer, and a member that has not yet checked in."""
    observer, log = Observer(lock_step=False), []
    relay = JoinRelay(Group(name="mine", size=1, image="x"), Watch(observer, "trial"), log.append)
    async with AsyncExitStack() as stack:
        url = f"http://127.0.0.1:{await stack.enter_async_context(relay.serve('127.0.0.1', 0))}"
        member = await stack.enter_async_context(Node())
        session = await stack.enter_async_context(aiohttp.ClientSession())

        async def begin():
            await observer.check_in(check_in("a", ids=(member.id,), url=member.url))

        async def post(body, kind="hello"):
            async with session.post(f"{url}/sectrust/v1/{kind}", data=body) as reply:
                return reply.status

        yield SimpleNamespace(**locals(), by_id=observer.totals.by_id)


@pytest.mark.parametrize("encryption", ["off", "require"])
async def test_a_peer_that_greets_it_joins_the_swarm_and_the_group(rig, encryption):
    await rig.begin()
    async with Node(join=rig.url, encryption=encryption) as own:
        await until(lambda: rig.member.peers() and own.peers())
        await rig.relay.probe()
        record = rig.by_id[own.id]
        assert record.group.name == "mine" and record.up
        assert rig.observer.members["mine/1"].url == own.url
        assert [peer.url for peer in own.peers()] == [rig.member.url]  # not the relay's
    for _ in range(4):
        await rig.relay.probe()
    assert not record.up
    assert rig.log == [f"Peer mine-1 ({own.id}) does not listen at {own.url}."]


async def test_a_peer_that_comes_before_the_members_is_enrolled_and_told_to_try_again(rig):
    identity = Identity.generate()
    await rig.observer.check_in(check_in("liar", "liar", url=rig.member.url))  # no way in
    assert await rig.post(sign_request(identity, "hello", None)) == 503
    assert not rig.by_id[identity.id].up
    await rig.begin()
    assert await rig.post(sign_request(identity, "hello", None)) == 200
    assert rig.by_id[identity.id].up


async def test_a_peer_that_gives_no_address_is_reported(rig):
    await rig.begin()
    await rig.post(sign_request(Identity.generate(), "hello", None))
    for _ in range(3):
        await rig.relay.probe()
    [line] = rig.log
    assert "no address record" in line


async def test_it_moves_on_from_a_member_that_has_gone(rig):
    async with Node() as gone:
        await rig.observer.check_in(check_in("gone", url=gone.url))
    await rig.begin()
    identity = Identity.generate()
    assert [await rig.post(sign_request(identity, "hello", None)) for _ in "123"] == [503, 200, 200]


async def test_only_a_signed_hello_enrols_and_a_group_never_outgrows_its_size(rig):
    await rig.begin()
    hello = sign_request(Identity.generate(), "hello", None)
    assert await rig.post(b"junk") == 400
    assert await rig.post(hello[:-1] + bytes([hello[-1] ^ 1])) == 403
    assert await rig.post(hello, "transact") == 404
    assert await rig.post(bytes(100_000)) == 413
    assert "mine" not in rig.observer.totals.groups

    identities = [Identity.generate() for _ in range(3)]
    for identity in identities:
        await rig.post(sign_request(identity, "hello", None))
    [record] = rig.observer.totals.groups["mine"].records
    assert all(rig.by_id[identity.id] is record for identity in identities)
