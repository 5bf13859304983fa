import json
import math
import re
import tomllib
from random import Random
from statistics import mean

import pytest

from sectrust_node.common.errors import InputError
from sectrust_node.lab.simulator import Simulation
from sectrust_node.results.runs import run_data
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.network import Conditions, ServiceQueue
from sectrust_node.scenario.schema import parse_scenario
from sectrust_node.scenario.timetable import Timetable, format_events

CUT = """events = [
    { round = 4, group = "b", action = "partition" }, { round = 8, group = "b", action = "heal" },
]"""


def scenario(top="", b="", a="", rounds=12):
    text = f"""{top}
        workload = {{ rounds = {rounds}, ask = "auto" }}
        [[groups]]
        name = "a"
        size = 6
        {a}
        [[groups]]
        name = "b"
        size = 1
        {b}
    """
    return parse_scenario(tomllib.loads(text), "test")


def conditions(scenario):
    """Each group's, after the trip through JSON that takes them to a container."""
    texts = (json.dumps(scenario.conditions(group)) for group in scenario.groups)
    return [Conditions.model_validate_json(text) for text in texts]


def simulate(*args, **keys):
    return summarise(Simulation(scenario(*args, **keys)).run())


def test_a_scenario_without_the_keys_tells_its_members_nothing():
    plain = scenario()
    assert (plain.conditions(plain.groups[0]), plain.zones) == (None, {})
    assert simulate()["good_answer_median_s"] is None


def test_round_trips_follow_delay_jitter_and_loss():
    a, _ = conditions(scenario("network = { delay_ms = 80, jitter_ms = 20, loss = 0.1 }"))
    rng = Random(1)
    trips = [a.round_trip_s(a.zone, 0, rng) for _ in range(4000)]
    arrived = [trip for trip in trips if trip < math.inf]
    assert len(arrived) / len(trips) == pytest.approx(0.9, abs=0.02)
    assert mean(arrived) == pytest.approx(0.16, abs=0.002)
    assert 0.12 <= min(arrived) < 0.13 < 0.19 < max(arrived) <= 0.2


def test_a_groups_own_network_fills_in_from_the_scenarios_and_the_worse_end_decides():
    a, b = conditions(scenario("network = { delay_ms = 50, loss = 0.5 }", "network = { loss = 0 }"))
    assert [a.reach(b.zone, 0), b.reach(a.zone, 0), b.reach(b.zone, 0)] == [0.5, 0.5, 1]
    assert b.round_trip_s(b.zone, 0, Random(1)) == pytest.approx(0.1)


def test_a_partition_cuts_both_ways_but_not_within_the_group():
    a, b = conditions(scenario(CUT))
    rounds = 3, 4, 7.9, 8
    assert [a.reach(b.zone, x) for x in rounds] == [b.reach(a.zone, x) for x in rounds]
    assert [a.reach(b.zone, x) for x in rounds] == [1, 0, 0, 1]
    assert a.reach(a.zone, 5) == b.reach(b.zone, 5) == 1


def test_a_partition_changes_nobodys_presence():
    events = [(1, "heal"), (2, "partition"), (3, "partition"), (4, "heal"), (6, "partition")]
    timetable = Timetable((round, "b", action) for round, action in events)
    assert timetable.partitions("b") == [(2, 4), (6, None)]
    assert timetable.spells("b", 10) == [(0, 10, "finish")]
    assert format_events([*events, (7, "crash")]) == "7:crash"


def test_members_are_told_no_groups_name():
    cut = scenario(CUT.replace('"b"', '"a"'), 'behaviour = "liar"\nnetwork = { loss = 0.1 }')
    assert not re.search('"a"|"b"|liar', json.dumps(cut.conditions(cut.groups[0])))


def test_a_provider_queues_beyond_its_capacity_and_refuses_a_long_wait():
    queue = ServiceQueue(Conditions(service_ms=1000, capacity=2, timeout_s=3))
    assert [queue.admit(0.0) for _ in range(5)] == [1, 1, 2, 2, None]
    assert queue.admit(1.5) == 1.5
    unlimited = ServiceQueue(Conditions(service_ms=1000))
    assert {unlimited.admit(0.0) for _ in range(300)} == {1}


def test_options_keep_the_network():
    before = scenario(f"network = {{ loss = 0.1 }}\n{CUT}", "network = {}\nservice_ms = 5")
    assert conditions(vary(before, {"peers": 20, "model": "hardened"})) == conditions(before)


@pytest.mark.parametrize(
    ("top", "group", "message"),
    [
        ("network = { loss = 2 }", "", "network.loss: input should be less than or equal to 1"),
        ("network = { delay_ms = -1 }", "", "network.delay_ms: input should be greater"),
        ("network = { delay_ms = nan }", "", "network.delay_ms:"),
        ("network = { delay = 80 }", "", "did you mean 'delay_ms'"),
        ("network = 80", "", "network: must be a table"),
        ("", "network = { los = 0.1 }", "groups[2].network.los: unknown key 'los'; did you mean"),
        ("", "network = { timeout_s = 1 }", "groups[2].network.timeout_s: unknown key"),
        ("", "capacity = 2", "capacity: needs a service_ms"),
        ("", 'command = ["x"]\nservice_ms = 1', "service_ms: has no effect"),
        (CUT.replace("partition", "partion"), "", "did you mean 'partition'"),
        (CUT.replace('"b"', '"a"', 1), "", "events[2].group: 'b' is never partitioned"),
    ],
)
def test_a_mistake_is_named(top, group, message):
    with pytest.raises(InputError, match=re.escape(message)):
        scenario(top, group)


def test_the_simulator_reports_the_time_to_a_good_answer():
    summary = simulate("network = { delay_ms = 100 }", "service_ms = 300", "service_ms = 300")
    assert summary["good_answer_median_s"] == pytest.approx(0.5, rel=0.1)
    assert (summary["success_rate"], summary["latency_median_s"]) == (1, 0)


def test_a_lost_request_costs_its_time_out_and_lowers_the_baselines():
    summary = simulate("network = { loss = 0.2, timeout_s = 4 }", rounds=60)
    assert summary["random_rate"] == summary["oracle_rate"] == 0.8
    assert summary["success_rate"] == pytest.approx(0.8, abs=0.06)
    assert summary["good_answer_median_s"] == 0
    assert summary["good_answer_p95_s"] > 3.6


def test_a_small_capacity_makes_askers_wait():
    waits_s = [
        simulate("", keys, keys)["good_answer_p95_s"]
        for keys in ("service_ms = 400", "service_ms = 400\ncapacity = 1")
    ]
    assert waits_s[1] > 1.5 * waits_s[0]


def test_a_peer_that_is_cut_off_alone_fails_blames_nobody_and_recovers():
    simulation = Simulation(scenario(CUT))
    run = run_data(simulation.run(), simulation.scenario, "finished")
    series = run["summary"]["series"]
    assert [point["oracle_rate"] < 1 for point in series] == [4 <= x < 8 for x in range(12)]
    assert all(point["success_rate"] <= point["oracle_rate"] for point in series)
    assert series[-1]["success_rate"] == 1
    assert run["summary"]["groups"]["a"]["blamed"] == 0
    assert [mark["action"] for mark in run["marks"]] == ["partition", "heal"]


def test_a_seed_repeats_on_a_bad_network():
    top = f"network = {{ delay_ms = 80, jitter_ms = 20, loss = 0.1 }}\n{CUT}"
    assert simulate(top) == simulate(top)


def test_askers_that_wait_in_a_queue_do_not_pile_more_onto_it():
    keys = "service_ms = 400\ncapacity = 1"
    summary = simulate("", keys, keys, rounds=30)
    assert summary["success_rate"] == 1
    assert summary["good_answer_p95_s"] < 7 * 0.4  # as if all seven chose the same provider
