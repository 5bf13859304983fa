"""Released peers and today's work together in one swarm."""

import asyncio
import json
from contextlib import ExitStack
from itertools import permutations

import pytest

from sectrust_node.peer.client.rpc import RpcError
from tests.peer.rig import counters, introduce, stop
from tests.release.builds import PROGRAMS, read_json
from tests.support import runtime_of, until

pytestmark = pytest.mark.release


class Peer:
    """Drives programs/peer.py."""

    def __init__(self, stack, build, *join):
        self._process = stack.enter_context(build.started(PROGRAMS / "peer.py", *join))
        self.id, self.url = read_json(self._process)

    def call(self, *request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return read_json(self._process)


@pytest.fixture(scope="module", params=["released-first", "today's-first"])
def swarm(request, release, today):
    """One peer of each build, which are told only the address of a third."""
    with ExitStack() as stack:
        first = Peer(stack, release if request.param == "released-first" else today)
        peers = [first, Peer(stack, release, first.url), Peer(stack, today, first.url)]
        for peer in peers:
            peer.found = peer.call("find", len(peers) - 1)
        yield peers


def test_they_find_each_other(swarm):
    for peer in swarm:
        assert peer.found == {other.id: other.url for other in swarm if other is not peer}


def test_they_trade(swarm):
    for asker, provider in permutations(swarm, 2):
        reply = f"{provider.id} to {asker.id}: héllo"
        assert asker.call("transact", provider.id, "héllo") == [provider.id, reply, 0.75]


def test_they_ask_each_other_for_reports(swarm):
    for asker, issuer in permutations(swarm, 2):
        subject = f"asked by {asker.id} of {issuer.id}"
        opinion = issuer.call("record", subject, [1.0, 0.25, 0.75])
        assert asker.call("ask", issuer.id) == issuer.id
        assert asker.call("heard", subject)[issuer.id] == pytest.approx(opinion, abs=1e-3)


def test_they_hear_each_others_signed_reports(swarm):
    for hearer, issuer in permutations(swarm, 2):
        subject = f"signed for {hearer.id} by {issuer.id}"
        opinion = issuer.call("record", subject, [0.5, 1.0])
        assert hearer.call("hear", issuer.call("seal")) == issuer.id
        assert hearer.call("heard", subject)[issuer.id] == pytest.approx(opinion, abs=1e-3)


async def test_a_released_peer_stays_out_of_a_named_swarm(rig, release, caplog):
    named = await rig.node(swarm_id="staging")
    with ExitStack() as stack:
        released = Peer(stack, release, named.url)
        joiner = await rig.node(swarm_id="staging", join=[released.url], encryption="off")
        await until(lambda: "cannot join" in caplog.text and counters(named).requests_refused)
        assert released.call("find", 0) == {}
    assert named.peers() == joiner.peers() == []


async def test_require_sends_a_released_peer_nothing_but_a_bare_hello(rig, release):
    with ExitStack() as stack:
        released = Peer(stack, release)
        me = await rig.node(join=[released.url], encryption="require")
        with pytest.raises(RpcError, match="cannot encrypt"):
            await runtime_of(me).discovery._hello(released.url, None, want=8)
        assert released.call("find", 0) == {}


async def test_a_peer_that_goes_back_to_the_release_is_still_traded_with(rig, release, tmp_path):
    me, listen = await rig.client(), rig.reserve()[1].removeprefix("http://")
    upgraded = await rig.node(state=tmp_path, listen=listen)
    introduce(me, upgraded)
    assert await me.ask(upgraded.id) is not None
    await stop(upgraded)
    (tmp_path / "state").unlink()  # only the key is needed
    with release.daemon("--state", tmp_path, "--listen", listen):
        assert await me.ask(upgraded.id) is not None


async def test_a_released_peer_hears_and_tells_only_the_default_context(rig, release):
    with ExitStack() as stack:
        released = Peer(stack, release)
        me = await rig.node(join=[released.url])
        await me.wait_for_peers(1)
        await asyncio.to_thread(released.call, "find", 1)
        me.engine.record("plain", 1)
        me.engine.record("disk", 1, context="storage")
        await asyncio.to_thread(released.call, "ask", me.id)
        assert [list(released.call("heard", x)) for x in ("plain", "disk")] == [[me.id], []]

        released.call("record", "theirs", [1.0])
        assert await me.ask(released.id, context="storage") is None
        assert me.engine.recommenders("theirs") == {released.id}
        assert me.engine.recommenders("theirs", context="storage") == set()


async def test_a_released_peer_serves_requests_that_want_or_hand_in_a_report(rig, release):
    with ExitStack() as stack:
        released = Peer(stack, release)
        released.call("record", "theirs", [1.0])
        hidden = await rig.node(listen=None, join=[released.url], ask="auto")
        await hidden.wait_for_peers(1)
        hidden.engine.record("mine", 1)
        assert (await hidden.transact(b"hi")).reply.endswith(b"hi")
        await until(lambda: hidden.engine.recommenders("theirs"))
    assert counters(hidden).unanswered == 0
