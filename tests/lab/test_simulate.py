import json
import os
from statistics import fmean

import pytest

from sectrust_node.cli import main
from sectrust_node.lab.sweep import parse_grid
from tests.support import sectrust

SMALL = ["simulate", "--peers", "10", "--rounds", "6"]


def simulate(capsys, *args):
    assert main([*SMALL, "--jobs", "1", "--json", *args]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_run_prints_the_summary(capsys):
    summary = simulate(capsys, "--ask", "all")
    assert (summary["peers"], summary["transactions"]) == (10, 6 * 6)
    assert summary["requests_per_decision"] == 9 + 1


def test_output_does_not_depend_on_string_hashes():
    args = ["simulate", "mixed", "--peers", 30, "--rounds", 6, "--json"]
    first, second = (sectrust(*args, env=os.environ | {"PYTHONHASHSEED": n}) for n in "12")
    assert first.returncode == 0
    assert (first.stdout, first.stderr) == (second.stdout, second.stderr)


def test_a_sweep_is_made_of_the_runs_that_the_flags_would_give(capsys):
    grid = ["--sweep", "malicious=0.2,0.6", "--sweep", "model=alone,sectrust"]
    points = simulate(capsys, *grid, "--seeds", "2", "--seed", "7")["points"]
    assert [tuple(point["settings"].values()) for point in points] == [
        (0.2, "alone"),
        (0.2, "sectrust"),
        (0.6, "alone"),
        (0.6, "sectrust"),
    ]
    flags = ["--malicious", "0.6", "--model", "alone", "--seed"]
    rates = [simulate(capsys, *flags, seed)["success_rate"] for seed in "78"]
    assert [run["success_rate"] for run in points[2]["runs"]] == rates
    assert points[2]["success_rate"]["mean"] == pytest.approx(fmean(rates))


def test_the_number_of_jobs_changes_no_result(capsys):
    alone = simulate(capsys, "--seeds", "3")
    assert simulate(capsys, "--seeds", "3", "--jobs", "2", "--fresh") == alone


def test_a_sweep_states_its_intervals(capsys):
    assert main([*SMALL, "--jobs", "1", "--seeds", "3", "--sweep", "policy.spread=0,0.5"]) == 0
    out, err = capsys.readouterr()
    assert out.count(" ±0.") == 2 * 3
    assert "3 seeds; ± is the 95% confidence interval" in out
    assert "run 6/6" in err


@pytest.mark.parametrize(
    ("spec", "grid"),
    [
        ("ask=2, 8,all,", {"ask": [2, 8, "all"]}),
        ("deals-per-s=0.5,0.50", {"deals_per_s": [0.5]}),
        (
            "behaviour=liar:rate=0.5,field=count,mirror,sybil:identities=2",
            {"behaviour": ["liar:rate=0.5,field=count", "mirror", "sybil:identities=2"]},
        ),
    ],
)
def test_reading_a_grid(spec, grid):
    assert parse_grid([spec]) == grid


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("--sweep malicious", "KEY=V1,V2"),
        ("--sweep malicous=0.1", "did you mean 'malicious'"),
        ("--sweep malicious=0.1,nan", "malicious must be a share"),
        ("--sweep peers=10,many", "peers must be a whole number"),
        ("--sweep model=alone,3", "unknown model '3'"),
        ("--sweep behaviour=1.5", "unknown behaviour '1.5'"),
        ("--sweep params.decay=0,-1", "decay must be a number"),
        ("--sweep ask=1 --sweep ask=2", "twice"),
        ("--sweep ask=1,2 --seeds 100000", "200,000 runs"),
        ("--seeds 0", "--seeds"),
        ("--seeds 2 --report out.html", "save one run"),
    ],
)
def test_a_mistake_gets_one_line_before_any_run(args, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*SMALL, *args.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
