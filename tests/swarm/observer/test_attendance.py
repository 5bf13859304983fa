"""When a run of self-paced members is over, and what is missing from it."""

import json
import subprocess

import pytest

from sectrust_node.results.samples import Turn, View
from sectrust_node.scenario.schema import parse_scenario
from sectrust_node.swarm import checkin
from sectrust_node.swarm.member.loop import wait_at_barrier
from sectrust_node.swarm.observer.attendance import LATE_S, NO_SHOW_S, Attendance
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import OVERDUE_S
from sectrust_node.swarm.observer.server import serve
from tests.support import SECTRUST
from tests.swarm.observer.rigs import check_in, run, started
from tests.swarm.observer.test_start_barrier import settings_of

HONEST = {"name": "honest", "size": 2}


class Run:
    """An observer on a clock that the test moves."""

    def __init__(self, *groups, events=()):
        data = {"workload": {"rounds": 100, "deals_per_s": 1.0}, "events": list(events)}
        scenario = parse_scenario(data | {"groups": list(groups)}, "") if groups else "swarm"
        self.now, self.log = 0.0, []
        self.attendance = Attendance(scenario, self.log.append, lambda: self.now)
        self.watch = self.attendance.watch

    async def trade(self, *members):
        for name in members:
            call = check_in(name, turns=[Turn(0, View((), (), ()), None, "good", 1, 0.0)])
            self.attendance.arrive(call.metadata)
            await self.watch.observer.check_in(call)
        self.attendance.review()

    def finish(self, *members):
        for name in members:
            self.attendance.finish(check_in(name).metadata)

    def is_over_after(self, seconds):
        self.now += seconds
        self.attendance.review()
        return self.watch.observer.finished


async def test_it_is_over_once_all_have_finished_and_they_do_not_count_as_down():
    run = Run(HONEST)
    await run.trade("a", "b")
    run.finish("a")
    assert not run.is_over_after(1)
    run.finish("b")
    assert run.is_over_after(1) and run.is_over_after(1000)
    assert run.watch.summary()["down"] == 0 and not run.attendance.problems()
    [line] = run.log
    assert line.startswith("The run is over: 2 transactions, success 1.00")


async def test_a_member_that_falls_silent_is_reported_unless_it_was_to_leave():
    leave = {"round": 5, "group": "honest", "action": "leave"}
    for events, problems in ([], 1), ([leave], 0):
        run = Run(HONEST, events=events)
        await run.trade("a", "b")
        run.finish("a")
        assert run.is_over_after(OVERDUE_S + 1)
        expected = ["group 'honest', 1 of 2 peers did not last to the end"]
        assert run.attendance.problems() == expected[:problems]


async def test_an_empty_swarm_is_not_over_while_its_events_may_bring_peers_back():
    run = Run(HONEST)
    await run.trade("a", "b")
    assert not run.is_over_after(99) and run.is_over_after(2 + LATE_S)


async def test_the_start_waits_for_the_scenarios_peers_and_no_longer():
    run = Run(HONEST)
    observer, first = run.watch.observer, check_in("a").metadata
    observer.close()  # so that it holds no call
    assert not await observer.may_begin(first)
    run.now += 60
    assert not await observer.may_begin(first)
    await observer.may_begin(check_in("b").metadata)
    run.now += 0.1
    assert await observer.may_begin(first)


async def test_newcomers_to_a_large_swarm_are_spread_over_the_members_that_trade():
    run = Run()
    observer, urls = run.watch.observer, {f"http://127.0.0.1:{port}" for port in range(1, 41)}
    await observer.check_in(check_in("meeting", url="http://127.0.0.1:99", ready=False))
    assert run.attendance.join_urls() == []
    for url in urls:
        await observer.check_in(check_in(url, url=url))
    run.now += 10
    async with serve(run.watch, "secret", DashboardGuard(), attendance=run.attendance) as url:
        newcomer = settings_of("meeting", url)
        drawn = {url for _ in range(20) for url in await wait_at_barrier(newcomer)}
    assert len(drawn) > 8 and drawn <= urls


def test_it_gives_up_on_members_that_never_come():
    run = Run(HONEST)
    assert not run.is_over_after(NO_SHOW_S - 1) and run.is_over_after(2)
    assert "2 of 2 peers" in run.log[-1]
    assert not Run().is_over_after(2 * NO_SHOW_S)


def test_a_run_of_which_only_the_end_was_heard_is_not_awaited_as_if_it_had_never_begun():
    run = Run(HONEST)
    run.finish("a", "b")
    assert not run.is_over_after(99) and run.is_over_after(2 + LATE_S)


async def test_a_second_run_has_its_own_figures_but_a_latecomer_joins_the_first():
    run = Run()
    await run.trade("a", "b")
    await run.trade("late")
    run.finish("a", "b", "late")
    assert run.is_over_after(1) and run.watch.summary()["transactions"] == 3
    await run.trade("c")
    assert not run.is_over_after(1)
    assert run.watch.summary()["transactions"] == run.watch.summary()["peers"] == 1


async def test_an_own_peer_that_never_turns_up_is_named_while_the_run_goes_on():
    run = Run(HONEST, {"name": "mine", "size": 3, "image": "my-peer:1"})
    run.watch.observer.enrol_external("mine/1", "mine", False)
    for _ in range(5):
        await run.trade("a", "b")
        assert not run.is_over_after(LATE_S / 2)
    [line] = run.log
    assert "'mine', 2 of 3 peers sent no valid hello" in line and "my-peer:1" in line
    run.finish("a", "b")
    assert len(run.attendance.problems()) == 1


def test_members_of_another_run_hold_another_secret():
    secrets = {checkin.secret_of_run("token", run) for run in (None, "sectrust", "hardened")}
    assert len(secrets) == 3 and "token" in secrets


@pytest.mark.parametrize(
    ("scenario", "cause"), [("{", "not valid JSON"), ("{}", "groups"), ("mixd", "'mixed'")]
)
def test_a_bad_scenario_gets_one_line(capsys, scenario, cause):
    status, _, err = run(capsys, "observe", "--token", "t", "--scenario", scenario)
    assert (status, err.count("\n")) == (2, 1) and cause in err


def test_an_observer_that_is_stopped_early_does_not_pass(capsys):
    scenario = json.dumps({"groups": [HONEST], "expect": {"honest_blamed": {"max": 0}}})
    options = "--token", "t", "--listen", "127.0.0.1:0", "--duration-s", 0
    status, _, err = run(capsys, "observe", *options, "--scenario", scenario)
    assert status == 1 and "did not last" in err


@pytest.mark.slow
@pytest.mark.parametrize(("least", "status"), [(2, 0), (3, 1)])
def test_the_observer_ends_with_the_run_and_its_status_is_the_verdict(least, status):
    marks = {"peers": {"min": least}, "down": {"max": 0}}
    scenario = json.dumps({"groups": [HONEST], "expect": marks})
    shared = "--token", "t", "--run", "first"
    options = "--listen", "127.0.0.1:0", "--json"
    with started("observe", *shared, *options, "--scenario", scenario) as (observer, link):
        pace = "--per-container 2 --meet 0 --deals-per-s 5 --duration-s 1"
        member = "member", *shared, *pace.split(), "--observer", link.partition("/#")[0]
        subprocess.run([*SECTRUST, *member], check=True)
        out, err = observer.communicate()
    assert observer.returncode == status and "Warning" not in err
    assert ("sectrust: " in err) == bool(status)
    assert (json.loads(out)["peers"], json.loads(out)["seed"]) == (2, None)
