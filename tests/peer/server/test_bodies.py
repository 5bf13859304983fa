"""Large request bodies share one budget, and no one sender can keep the others out of it."""

import asyncio
from unittest.mock import Mock

import pytest
from aiohttp import StreamReader

from sectrust_node import DealError
from sectrust_node.peer.limits import MIB, Limits
from sectrust_node.peer.server.bodies import Bodies
from sectrust_node.wire.refusal import MessageError
from tests.peer.rig import both_models, counters
from tests.support import Clock, runtime_of, until

LIMITS = {"max_buffered_bytes": 2 * MIB, "body_timeout_s": 200}
LARGE = bytes(MIB)


def held_bytes(node):
    return runtime_of(node).endpoint._bodies.held_bytes


class Gate:
    """A handler that keeps large requests waiting until it is opened."""

    def __init__(self):
        self.waiting, self.opened = 0, asyncio.Event()

    async def __call__(self, asker, request):
        if len(request) > 1000:
            self.waiting += 1
            await self.opened.wait()
        return b"done"


@both_models
async def test_announcing_a_large_body_takes_no_room(rig, model):
    me = await rig.node(model=model, limits=LIMITS)
    for _ in range(8):
        (await rig.connect(me)).send("transact", b"x", {"Content-Length": MIB})
    assert await (await rig.client(me)).send(me.id, LARGE) == LARGE
    assert not counters(me).requests_refused


@both_models
async def test_a_stalled_body_makes_way_for_one_that_arrives(rig, model, monkeypatch):
    clock = Clock()
    monkeypatch.setattr("sectrust_node.peer.server.bodies.now", clock)
    me = await rig.node(model=model, limits=LIMITS)
    hogs = [await rig.connect(me) for _ in range(2)]
    for count, hog in enumerate(hogs, 1):
        hog.send("transact", LARGE[1:], {"Content-Length": MIB})
        await until(lambda count=count: held_bytes(me) == count * (MIB - 1))
        clock.now += 1
    assert await (await rig.client(me)).send(me.id, LARGE[1000:]) == LARGE[1000:]
    assert (await hogs[0].answer()).refusal == "too-slow"
    assert held_bytes(me) == MIB - 1
    hogs[1].writer.close()
    await until(lambda: held_bytes(me) == 0)


async def test_bodies_being_answered_keep_their_room_and_small_ones_need_none(rig):
    gate = Gate()
    me = await rig.node(handler=gate, limits=LIMITS)
    *askers, late = [await rig.client(me) for _ in range(3)]
    sending = asyncio.gather(*(asker.send(me.id, LARGE[1000:]) for asker in askers))
    await until(lambda: gate.waiting == 2)
    with pytest.raises(DealError, match=r"refused \(busy\)"):
        await late.send(me.id, bytes(100_000))
    assert await late.send(me.id, b"small") == b"done"
    gate.opened.set()
    assert await sending == [b"done"] * 2
    assert held_bytes(me) == 0


async def test_one_askers_handlers_hold_a_quarter_of_the_room(rig):
    gate = Gate()
    me = await rig.node(handler=gate, limits={"max_buffered_bytes": 8 * MIB})
    noisy, other = await rig.client(me), await rig.client(me)
    sending = [asyncio.create_task(noisy.send(me.id, LARGE)) for _ in range(2)]
    await until(lambda: gate.waiting == 2)
    with pytest.raises(DealError, match=r"refused \(busy\)"):
        await noisy.send(me.id, LARGE)
    sending.append(asyncio.create_task(other.send(me.id, LARGE)))
    await until(lambda: gate.waiting == 3)
    gate.opened.set()
    assert await asyncio.gather(*sending) == [b"done"] * 3
    assert await noisy.send(me.id, LARGE) == b"done"


async def test_a_body_larger_than_the_budget_passes_alone(rig):
    me = await rig.node(limits=LIMITS | {"max_data_bytes": 3 * MIB})
    asker = await rig.client(me, limits={"max_data_bytes": 3 * MIB})
    assert await asker.send(me.id, LARGE * 3) == LARGE * 3


@pytest.mark.parametrize(
    ("order", "refusal"), [((0, 1), MessageError), ((1, 0), TimeoutError)], ids=["busy", "evicted"]
)
async def test_the_slower_of_two_goes_whichever_is_read_first(order, refusal, monkeypatch):
    clock = Clock()
    monkeypatch.setattr("sectrust_node.peer.server.bodies.now", clock)
    bodies, streams, reads = Bodies(Limits(**LIMITS)), [], []
    for count in (1, 2):
        streams.append(StreamReader(Mock(), 4 * MIB, loop=asyncio.get_running_loop()))
        streams[-1].feed_data(LARGE)
        reads.append(asyncio.create_task(bodies.read(streams[-1], 2 * MIB)))
        await until(lambda count=count: bodies.held_bytes == count * MIB)
        clock.now += 1
    for number in order:
        streams[number].feed_data(b"x")
        streams[number].feed_eof()
    with pytest.raises(refusal):
        await reads[0]
    assert len(await reads[1]) == bodies.held_bytes == MIB + 1
