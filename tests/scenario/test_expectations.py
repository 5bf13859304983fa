import json
import re
import tomllib

import pytest

from sectrust_node.cli import main
from sectrust_node.common.errors import InputError
from sectrust_node.lab.simulator import Simulation
from sectrust_node.results.saved import load_runs
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.expectations import figures
from sectrust_node.scenario.schema import parse_scenario

SWARM = """
workload = { rounds = 3 }
groups = [
    { name = "min", size = 3 },
    { name = "v1.2", size = 1 },
    { name = "liar", size = 1, behaviour = "liar" },
]
[expect]
"""


def scenario(expect):
    return parse_scenario(tomllib.loads(SWARM + expect), "test")


@pytest.fixture
def simulate(tmp_path, capsys):
    def simulate(expect, *options):
        (tmp_path / "s.toml").write_text(SWARM + expect)
        status = main(["simulate", str(tmp_path / "s.toml"), *map(str, options)])
        return status, *capsys.readouterr()

    return simulate


def leaves(table, path=()):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from leaves(value, (*path, key))
        elif value is None or type(value) in (int, float):
            yield (*path, key)


def test_every_figure_of_the_summary_can_be_expected():
    summary = summarise(Simulation(scenario("")).run())
    listed = {path for path in figures(summary["groups"]) if path[0] != "refusals"}
    assert listed == set(leaves(summary)) - {("version",)}


@pytest.mark.parametrize(
    ("line", "path"),
    [
        ("groups.min.trust = { min = 0 }", ("groups", "min", "trust")),
        ('"groups.min.trust" = { min = 0 }', ("groups", "min", "trust")),
        ('groups."v1.2".served.min = 0', ("groups", "v1.2", "served")),
        ("[expect.honest]\ntrust = { min = 0 }", ("honest", "trust")),
    ],
)
def test_a_figure_may_be_written_in_any_of_tomls_ways(line, path):
    assert scenario(line).expectations == [(path, 0, None)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sucess_rate = { min = 1 }", "did you mean 'success_rate'"),
        ("groups.lair.trust = { max = 1 }", "did you mean 'groups.liar.trust'"),
        ("groups.liar.trst = { max = 1 }", "did you mean 'groups.liar.trust'"),
        ("groups.liar.model = { max = 1 }", "unknown figure 'groups.liar.model'"),
        ("honest = { min = 1 }", "unknown figure"),
        ("groups = {}", "unknown figure"),
        ("refusals.bussy = { max = 0 }", "did you mean 'refusals.busy'"),
        ("success_rate = 0.9", "success_rate: give min, max or both"),
        ("success_rate = {}", "success_rate: give min, max or both"),
        ("success_rate = { minimum = 1 }", "unknown key 'minimum'"),
        ('success_rate = { min = "0.9" }', "success_rate.min: must be a number"),
        ("success_rate = { min = nan }", "must be a number"),
        ("success_rate = { min = true }", "must be a number"),
        ("success_rate = { min = 1, max = 0 }", "min is above max"),
    ],
)
def test_a_mistake_is_refused_before_the_run(line, message):
    with pytest.raises(InputError, match=f"test: expect: .*{re.escape(message)}"):
        scenario(line)


def test_a_group_with_a_pass_mark_keeps_its_name():
    varied = vary(scenario("groups.liar.trust = { max = 1 }"), {"behaviour": "colluder"})
    assert (varied.groups[2].name, varied.groups[2].behaviour) == ("liar", "colluder")


def test_a_run_that_meets_its_marks_exits_with_0(simulate):
    status, out, _ = simulate("peers = { min = 5, max = 5 }\nrefusals.busy = { max = 0 }")
    assert (status, out.splitlines()[-1]) == (0, "Expectations met: 2 of 2.")


def test_each_miss_is_named_and_the_results_are_kept(simulate, tmp_path):
    expect = """
        peers = { min = 6 }
        rounds = { max = 3 }
        groups.liar.peers = { max = 0 }
        victim_load = { min = 0 }
    """
    status, out, err = simulate(expect, "--json", "--report", tmp_path / "r.html")
    assert status == 1
    assert err.splitlines()[-1].endswith(
        "peers is 5, under its min of 6; groups.liar.peers is 1, over its max of 0; "
        "victim_load is null, as nothing measured it"
    )
    for summary in json.loads(out), load_runs(tmp_path / "r.html")[0]["summary"]:
        assert [mark["met"] for mark in summary["expectations"]] == [False, True, False, False]


def test_every_run_of_a_sweep_must_pass(simulate):
    status, _, err = simulate("rounds = { max = 3 }", "--sweep", "rounds=3,4", "--jobs", 1)
    assert status == 1
    assert err.endswith("missed: with rounds=4 seed=1, rounds is 4, over its max of 3\n")
