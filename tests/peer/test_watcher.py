"""`TrustEngine.watch`, on the engine of a running Node."""

import asyncio

import pytest

from sectrust_node import DealError, Identity, Node, TrustEngine
from sectrust_node.peer import watcher
from tests.peer.rig import echo
from tests.support import Clock, until


async def test_a_peers_report_fires_a_watch(rig):
    witness = await rig.node(model="hardened")
    node, seen = await rig.node(witness, model="hardened"), []
    node.engine.watch("bob", seen.append, below=0.4)
    witness.engine.record("bob", 0)
    await node.ask(witness.id)
    await until(lambda: seen)
    assert seen[0].state == "distrusted"


async def test_the_judges_verdict_fires_a_watch(rig):
    provider = await rig.node(handler=echo)
    node = await rig.node(provider, model="hardened")
    node.engine.watch(provider.id, lambda watch: node.engine.ban(watch.subject), below=0.4)
    with pytest.raises(DealError):
        await node.transact(b"hi", judge=lambda *_: False)
    await until(lambda: node.engine.explain(provider.id).banned)


async def test_a_node_finds_the_end_of_a_ban_by_itself_and_hands_the_engine_back(monkeypatch):
    monkeypatch.setattr(watcher, "ROUND_S", 0.01)
    identity, clock, seen = Identity.generate(), Clock(), []
    engine = TrustEngine(identity.id, clock=clock)
    engine.watch("bob", lambda watch: seen.append(watch.state))
    async with Node(identity=identity, engine=engine, listen=None):
        engine.ban("bob", 10)
        assert not seen  # never from inside a call, which may be one of the node's own steps
        await until(lambda: seen == ["banned"])
        clock.now = 10
        await until(lambda: seen == ["banned", "ok"])
    engine.ban("bob")
    assert seen == ["banned", "ok", "banned"]


async def test_checks_rest_nine_times_as_long_as_they_work(monkeypatch):
    engine, loop = TrustEngine("me"), asyncio.get_running_loop()
    clock, timers = Clock(), []

    def slow(watch):
        clock.now += 0.003

    with monkeypatch.context() as patch:
        patch.setattr(loop, "time", clock)
        patch.setattr(loop, "call_at", lambda at, call: timers.append((at, call)) or True)
        patch.setattr(loop, "call_later", lambda delay, call: loop.call_at(clock() + delay, call))
        watcher.Watcher(engine._watches)
        assert not timers  # nothing is watched yet
        watches = [engine.watch(str(number), slow) for number in range(10)]
        for watch in watches:
            engine.ban(watch.subject)
        while engine._watches.due:
            timers.sort(key=lambda timer: timer[0])
            clock.now, call = timers.pop(0)
            call()
    assert {watch.state for watch in watches} == {"banned"}
    assert clock.now == pytest.approx(4 * 0.06 + 0.006)  # five slices of two, and four rests
