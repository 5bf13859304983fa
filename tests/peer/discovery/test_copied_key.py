"""One key in two running peers gets one warning, and an earlier run of the same peer gets none."""

from sectrust_node import Identity
from sectrust_node.peer.local import now
from sectrust_node.trust.values import MAX_COUNT
from tests.peer.rig import book, counters, record_at
from tests.support import runtime_of, until

AHEAD = MAX_COUNT // 2  # a sequence number from a clock that was far ahead
QUICK = {"exchange_interval_s": 0.02}


def warnings(caplog):
    return [x.getMessage() for x in caplog.records if "this node's key" in x.getMessage()]


async def test_each_copy_warns_once_and_names_the_other(rig, caplog):
    seed, identity = await rig.node(), Identity.generate()
    copies = [await rig.node(identity=identity, join=[seed.url], limits=QUICK) for _ in range(2)]
    await until(lambda: len(warnings(caplog)) == 2)
    hellos = counters(seed).served["hello"]
    await until(lambda: counters(seed).served["hello"] > hellos + 60)
    named = [line.split(", ")[1].removeprefix("at ") for line in warnings(caplog)]
    assert sorted(named) == sorted(copy.url for copy in copies)


async def test_one_sight_of_a_copy_that_answers_is_enough(rig, caplog):
    identity = Identity.generate()
    me, copy = await rig.node(identity=identity), await rig.node(identity=identity)
    book(me).learn(record_at(copy.url, identity, AHEAD), 0, now())
    await until(lambda: any(copy.url in line for line in warnings(caplog)))


async def test_a_copy_out_of_reach_shows_by_outranking_again_and_again(rig, caplog):
    identity = Identity.generate()
    me = await rig.node(identity=identity)
    for number in range(1, 20):
        book(me).learn(record_at(me.url, identity, AHEAD + 2 * number), 0, now())
        assert len(warnings(caplog)) == (number >= 5)


async def test_the_records_of_earlier_runs_are_no_copy(rig, caplog):
    identity = Identity.generate()
    me, relay = await rig.relayed_node(identity=identity)
    here, (_, gone) = f"http://127.0.0.1:{relay.port}", rig.reserve()
    tasks = runtime_of(me)._tasks
    idle = len(tasks)
    for number, url in enumerate([gone, here, (await rig.node()).url]):
        book(me).learn(record_at(url, identity, AHEAD + 2 * number), 0, now())
    await until(lambda: counters(me).served["hello"] and len(tasks) <= idle)
    assert warnings(caplog) == []
