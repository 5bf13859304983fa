import asyncio
from dataclasses import replace

import pytest

from sectrust_node.scenario.schema import Group, Workload
from sectrust_node.swarm.checkin import Orders
from sectrust_node.swarm.member import loop
from sectrust_node.swarm.member.loop import wait_at_barrier
from sectrust_node.swarm.member.settings import MemberSettings
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import Observer
from sectrust_node.swarm.observer.server import serve
from sectrust_node.swarm.observer.start_barrier import StartBarrier
from sectrust_node.swarm.observer.watch import Watch
from tests.support import Clock, until
from tests.swarm.observer.rigs import check_in


def gone(barrier, at):
    return sum(barrier.releases(f"member-{number}", at) for number in range(200))


def test_members_set_off_a_few_at_a_time_once_no_more_arrive():
    barrier = StartBarrier(0)
    for second in range(0, 400, 2):
        barrier.arrive(second)
    assert gone(barrier, 427) == 0
    barrier.end(430)  # the first has begun, which hurries nobody
    assert 80 < gone(barrier, 438) < 120
    assert gone(barrier, 448) == 200
    barrier.arrive(500)
    assert gone(barrier, 500) == 200


@pytest.mark.parametrize(("first_at", "waits_s"), [(2, 4), (60, 30)])
def test_the_slower_the_first_member_was_the_longer_it_waits_for_a_second(first_at, waits_s):
    barrier = StartBarrier(0)
    barrier.arrive(first_at)
    assert [gone(barrier, first_at + waits_s - early) for early in (1, 0)] == [0, 200]


def test_a_crowd_sets_off_more_slowly():
    barrier = StartBarrier(0, expected=1000)
    for _ in range(1000):
        barrier.arrive(0)
    assert 80 < gone(barrier, 100) < 120 and gone(barrier, 205) == 200


def test_endless_arrivals_cannot_hold_it_open():
    barrier = StartBarrier(0)
    for second in range(900):
        barrier.arrive(second)
    assert gone(barrier, 899) == 0 < gone(barrier, 920)


def settings_of(name, url):
    group = Group(name="honest", size=1).model_dump(exclude={"name", "size"})
    workload = Workload().model_dump(exclude={"rounds"})
    where = {"observer_url": url, "swarm_secret": "secret", "cabal": None}
    return MemberSettings(name=name, group="honest", **group, **workload, **where)


@pytest.fixture
async def observed():
    """An observer on a clock that stands still, and a way to make its members."""
    clock = Clock()
    observer = Observer(lock_step=False, clock=clock)
    async with serve(Watch(observer, "swarm"), "secret", DashboardGuard()) as url:
        yield observer, clock, lambda name: settings_of(name, url)


async def test_members_wait_for_each_other_and_a_latecomer_does_not(observed):
    observer, clock, member = observed
    waiting = asyncio.gather(wait_at_barrier(member("a")), wait_at_barrier(member("b")))
    await until(lambda: len(observer.members) == 2)
    clock.now += 1
    await until(lambda: all(one.due_at > 21 for one in observer.members.values()))  # asked again
    assert not waiting.done()
    clock.now += 10
    await waiting
    await wait_at_barrier(member("c"))
    assert len(observer.members) == 3


@pytest.mark.parametrize(
    ("deployed", "patience_s", "join"), [(True, 60, ["url"]), (True, 0, []), (False, 60, [])]
)
async def test_a_deployed_member_outlasts_a_network_that_is_late(
    monkeypatch, deployed, patience_s, join
):
    failures = [OSError()] * 10

    async def post(*_):
        if failures:
            raise failures.pop()
        return Orders(join=["url"])

    monkeypatch.setattr(loop, "post", post)
    monkeypatch.setattr(loop, "_RETRY_S", 0)
    monkeypatch.setattr(loop, "_DEPLOYED_PATIENCE_S", patience_s)
    assert await wait_at_barrier(replace(settings_of("a", "unused"), deployed=deployed)) == join


async def test_a_restarted_observer_holds_nobody_back_from_a_swarm_under_way(observed):
    observer, _, member = observed
    await observer.check_in(check_in("a", round=7))
    assert await observer.may_begin(member("b").metadata)
