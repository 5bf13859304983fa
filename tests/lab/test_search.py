"""The search for a worst case, and `sectrust attack`."""

import json
import os
import signal
import subprocess
import sys
import tomllib
from functools import partial
from random import Random

import pytest

from sectrust_node.cli import main
from sectrust_node.lab.runner import Runner
from sectrust_node.lab.search import findings, search
from sectrust_node.lab.search.samplers import RandomSampler
from sectrust_node.lab.search.search import GOALS, Budget, Search
from sectrust_node.lab.search.space import ATTACKERS, Space
from sectrust_node.scenario.schema import parse_scenario
from tests.support import SECTRUST

TINY = ["--peers", "8", "--rounds", "5", "--trials", "6", "--seeds", "2", "--jobs", "1"]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.fixture
def without_optuna(monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)


def draws(space, count):
    sampler = RandomSampler(1)
    return [space.draw(sampler.ask({})) for _ in range(count)]


def test_every_attack_keeps_to_the_budget_and_survives_its_file():
    space = Space(peers=30, rounds=20, malicious=0.5)
    for attack in draws(space, 150):
        scenario = space.scenario(attack, "hardened:learn_prior=false", seed=1)
        identities = {False: 0, True: 0}
        for group in scenario.groups:
            identities[group.malicious] += group.size * group.new_behaviour().identity_count()
        assert identities[True] <= 15
        assert sum(identities.values()) == 30
        read = parse_scenario(tomllib.loads(findings.as_toml(scenario)), "file")
        assert read.model_dump_json() == scenario.model_dump_json()


def test_the_space_has_every_attacker_and_option_at_the_scale_of_the_run():
    attacks = draws(Space(rounds=200), 1500)
    groups = [group for attack in attacks for group in attack.groups]
    options = [option for group in groups for option in group.options]
    assert {group.behaviour for group in groups} == set(ATTACKERS)
    assert {1, 2, 3} <= {len(attack.groups) for attack in attacks}
    assert {("service", 0), ("vouches", True), ("victims", ("victims",))} < set(options)
    assert 180 < max(value for key, value in options if key == "until") <= 200


def test_a_given_option_stays_fixed():
    groups = [x for a in draws(Space(behaviours=("liar:rate=0.5",)), 50) for x in a.groups]
    assert {dict(group.options)["rate"] for group in groups} == {0.5}
    assert not {"service", "feedback"} & {key for group in groups for key, _ in group.options}


def with_results(monkeypatch, gap):
    """Replace the simulator: the model does `gap(scenario)` better than alone, plus noise."""

    def simulate(scenario):
        noise = Random(scenario.seed).gauss(0, 0.01)
        mine = scenario.groups[0].model != "alone"
        return {"success_rate": 0.7 + mine * (gap(scenario) + noise)}

    monkeypatch.setattr(search, "_simulate", simulate)


def finished(space, **budget):
    run = Search("hardened", space, GOALS["below-alone"], Budget(**budget))
    run.run(Runner(jobs=1))
    return run


@pytest.mark.parametrize("optuna", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_it_finds_a_planted_weakness_that_no_starting_point_has(optuna, monkeypatch, request):
    def gap(scenario):
        hedgers = [group for group in scenario.groups if group.behaviour == "hedger"]
        return 0.1 - sum(0.3 * x.size / 42 * x.new_behaviour().share for x in hedgers)

    if not optuna:
        request.getfixturevalue("without_optuna")
    with_results(monkeypatch, gap)
    worst = finished(Space(), trials=200).finds()[0]
    assert findings.figures(worst)["difference"].mean < -0.12


def test_reported_figures_owe_nothing_to_the_luck_that_selected_them(monkeypatch, without_optuna):
    with_results(monkeypatch, lambda scenario: 0.0)
    run = finished(Space(), trials=60, seeds=30, finds=1)
    assert min(find.results[0].model for find in run.tried) < 0.685
    difference = findings.figures(run.finds()[0])["difference"]
    assert (difference.runs, abs(difference.mean) < difference.margin) == (30, True)


def test_all_three_stages_fit_the_time(monkeypatch, without_optuna):
    runs = []
    with_results(monkeypatch, lambda scenario: runs.append(scenario) or 0.0)
    monkeypatch.setattr(search.Search, "_spent_s", lambda self: len(runs))  # a second for each
    run = finished(Space(), time_s=300)
    assert 270 <= len(runs) <= 306
    assert [len(find.results) for find in run.finds()] == [8, 8, 8]


@pytest.mark.parametrize("trials", [5, 40])
def test_a_search_that_ends_among_its_starting_points_says_so(trials, monkeypatch, without_optuna):
    with_results(monkeypatch, lambda scenario: 0.0)
    _, figures = findings.as_tables(finished(Space(), trials=trials))
    assert ("search for longer" in figures.note) == (trials == 5)


def attack(capsys, *args, status=0):
    assert main(["attack", *TINY, *args, "--json"]) == status
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("goal", GOALS)
def test_a_finds_file_repeats_its_figures(goal, capsys):
    found = attack(capsys, "beta", "--goal", goal, "--finds", "1", "--behaviour", "liar")
    [find] = found["finds"]
    again = ["--seeds", "2", "--sweep", "model=beta,alone", "--jobs", "1", "--json"]
    assert main(["simulate", find["file"], *again]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [point[found["measure"]] for point in points] == [find["model"], find["alone"]]
    assert find["confirmed"]


def test_a_second_search_repeats_the_first_and_overwrites_nothing(capsys):
    [first], [second] = (attack(capsys, "beta", "--finds", "1")["finds"] for _ in range(2))
    assert first.pop("file") != second.pop("file")
    assert first == second


@pytest.mark.slow
def test_the_finds_do_not_depend_on_the_jobs(capsys):
    one, two = (attack(capsys, "beta", "--trials", "60", "--jobs", n, "--out", n) for n in "12")
    assert [find["model"] for find in one["finds"]] == [find["model"] for find in two["finds"]]


MINE = """
from sectrust_node.adversary import Behaviour, setting
from sectrust_node import TrustModel

class Mine(TrustModel):
    def trust(self, subject): return 0.5

class Moody(Behaviour):
    mood: float = setting(1.0, "how well it serves")
    def quality(self): return self.mood

class Broken(Behaviour):
    def serve(self, asker): return 1 / 0
"""


def test_a_users_model_meets_a_users_behaviour(capsys, tmp_path):
    (tmp_path / "searched.py").write_text(MINE)
    options = "--behaviour", "searched:Moody", "--goal", "success", "--trials", "12"
    worst = attack(capsys, "searched:Mine", *options)["finds"][0]
    assert "searched:Moody:" in worst["attack"]
    assert "mood=" in worst["attack"]


@pytest.mark.parametrize("jobs", ["1", pytest.param("2", marks=pytest.mark.slow)])
def test_an_exception_in_a_users_class_keeps_the_finds_and_the_cause(jobs, capfd, tmp_path):
    (tmp_path / "searched.py").write_text(MINE)
    behaviours = "--behaviour", "liar", "--behaviour", "searched:Broken"
    assert main(["attack", "beta", *TINY, *behaviours, "--jobs", jobs]) == 1
    out, err = capfd.readouterr()
    assert "Not confirmed" in " ".join(out.split())
    assert "ZeroDivisionError" in err
    assert "Traceback" not in err
    assert sorted(path.name for path in tmp_path.glob("attacks/*")) == [
        "beta-1.toml",
        "error-1.toml",
    ]


@pytest.mark.slow
def test_ctrl_c_gives_the_best_so_far():
    options = "--peers", "10", "--rounds", "10", "--time-s", "40", "--jobs", "2", "--json"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [*SECTRUST, "attack", "beta", *options]
    # A shell's background job inherits a SIGINT that is ignored.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, start_new_session=True, preexec_fn=heed, **pipes) as process:
        assert "tried" in process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, "Traceback" in err) == (130, False)
    worst = json.loads(out)["finds"][0]
    assert not worst["confirmed"]
    assert main(["simulate", worst["file"]]) == 0


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("hardend", "did you mean 'hardened'"),
        ("hardened:decay=-1", "decay must be"),
        ("alone", "--goal success"),
        ("beta --malicious 1", "between 0 and 1"),
        ("beta --malicious nan", "between 0 and 1"),
        ("beta --malicious 0.001", "room for one attacker"),
        ("beta --time-s nan", "'--time-s': it must be a number"),
        ("beta --behaviour honest", "not malicious"),
        ("beta --behaviour liar:rate=2", "rate must be"),
        ("beta --behaviour sybil:identities=100", "100 identities"),
        ("beta --behaviour front --goal harm", "victims"),
        ("beta --choose balanser", "did you mean 'balancer'"),
        ("beta --out taken/below", "Not a directory"),
    ],
)
def test_a_mistake_gets_one_line_before_any_run(args, cause, capsys, tmp_path):
    (tmp_path / "taken").touch()
    assert main(["attack", *args.split()]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_without_optuna_the_command_names_the_extra(capsys, without_optuna):
    assert main(["attack", "hardened"]) == 2
    assert "sectrust-node[attack]" in capsys.readouterr().err


@pytest.mark.slow
def test_without_optuna_worst_case_still_works(capsys, without_optuna):
    assert main(["reproduce", "worst-case", "--quick", "--seeds", "1", "--jobs", "1"]) == 0
    assert "random search" in " ".join(capsys.readouterr().out.split())
