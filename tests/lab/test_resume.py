import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from sectrust_node.cli import main
from sectrust_node.lab import runner, workers
from sectrust_node.lab.experiments import attacks
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.forecast import Forecast
from sectrust_node.lab.run_store import RunStore
from sectrust_node.lab.search.space import Space
from sectrust_node.lab.simulator import Simulation
from tests.support import SECTRUST, wait_until

SWEEP = ["simulate", "--peers", "6", "--rounds", "3", "--jobs", "1", "--json"]


@pytest.fixture
def made(monkeypatch):
    """Gains an item for each simulation that really runs."""
    runs, run = [], Simulation.run
    monkeypatch.setattr(Simulation, "run", lambda self: runs.append(self) or run(self))
    return runs


def test_a_sweep_makes_only_the_runs_that_are_not_saved(capsys, made):
    assert main([*SWEEP, "--seed", "2", "--seeds", "2"]) == 0
    capsys.readouterr()
    assert main([*SWEEP, "--seeds", "3"]) == 0
    resumed = capsys.readouterr()
    assert ("Found 2 of 3 runs saved" in resumed.err, len(made)) == (True, 3)
    assert main([*SWEEP, "--seeds", "3", "--fresh"]) == 0
    assert (capsys.readouterr().out, len(made)) == (resumed.out, 6)


def test_ctrl_c_keeps_the_finished_runs(capsys, monkeypatch):
    run = Simulation.run
    steps = iter([run, run, lambda _: signal.default_int_handler(signal.SIGINT, None), run])
    monkeypatch.setattr(Simulation, "run", lambda self: next(steps)(self))
    assert main([*SWEEP, "--seeds", "3"]) == 130
    assert "Saved 2 of 3 runs; the same command resumes" in capsys.readouterr().err
    assert main([*SWEEP, "--seeds", "3"]) == 0


def test_a_running_or_killed_command_shares_its_runs(capsys, saved_runs, made):
    with subprocess.Popen(
        [*SECTRUST, *SWEEP, "--seeds", "500"], stderr=subprocess.DEVNULL
    ) as other:
        try:
            wait_until(lambda: len(list(saved_runs.glob("?" * 64))) >= 3)
            assert main([*SWEEP, "--seeds", "2"]) == 0
        finally:
            other.kill()
    assert main([*SWEEP, "--seeds", "3"]) == 0
    assert made == []


def test_an_unwritable_store_costs_one_line_and_no_result(capsys, saved_runs):
    saved_runs.parent.mkdir(parents=True)
    saved_runs.touch()
    assert main([*SWEEP, "--seeds", "3"]) == 0
    out, err = capsys.readouterr()
    assert err.count("Runs are not being saved") == 1
    saved_runs.unlink()
    assert main([*SWEEP, "--seeds", "3"]) == 0
    assert capsys.readouterr().out == out


def test_experiments_share_trials_but_not_timed_ones(saved_runs):
    lines = []
    bench = Bench(jobs=1, say=lines.append, store=RunStore(saved_runs, lines.append))
    bench.repeat(pow, [(2,), (3,)], seeds=2)
    assert bench.for_timing().repeat(pow, [(3,)], seeds=2) == {(3,): [3, 9]}
    assert lines == []
    assert bench.repeat(pow, [(4,), (3,)], seeds=2) == {(4,): [4, 16], (3,): [3, 9]}
    assert lines == ["Found 2 of 4 runs saved; --fresh runs them again."]


def test_a_search_resumes(capsys, made, monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)  # which takes a second to import
    small = Space(peers=6, rounds=2)
    monkeypatch.setattr(attacks, "Space", lambda **size: small)
    command = ["reproduce", "worst-case", "--quick", "--seeds", "1", "--jobs", "1", "--json"]
    assert main(command) == 0
    first, runs = capsys.readouterr().out, len(made)
    assert main(command) == 0
    assert (capsys.readouterr().out, len(made)) == (first, runs)


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("127.0.0.1", "tcp://HOST:PORT"),
        (":8786", "tcp://HOST:PORT"),
        ("tcp://127.0.0.1:99999", "tcp://HOST:PORT"),
        ("http://127.0.0.1:8787", "tcp://HOST:PORT"),
        ("tcp://[::1", "tcp://HOST:PORT"),
        ("127.0.0.1:8786", "pip install 'sectrust-node[dask]'"),
    ],
)
def test_a_cluster_needs_an_address_and_dask(address, cause, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)  # so nothing is dialled
    assert main([*SWEEP, "--seeds", "2", "--cluster", address]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_running_time_never_touches_the_store(monkeypatch):
    def stop(bench, trial, cases):
        raise KeyboardInterrupt if bench.store is None else AssertionError

    monkeypatch.setattr(Bench, "run", stop)
    assert main(["reproduce", "running-time", "--quick"]) == 130


def test_a_long_wait_is_announced_from_measured_runs(saved_runs, monkeypatch):
    lines, clock = [], SimpleNamespace(now=0.0)

    def a_minute_each(trial, arguments):
        lines.append("run")
        clock.now += 60
        return workers.Run(0, 60.0)

    monkeypatch.setattr(workers, "timed", a_minute_each)
    monkeypatch.setattr(runner, "time", SimpleNamespace(monotonic=lambda: clock.now))
    bench = Bench(jobs=1, say=lines.append, store=RunStore(saved_runs, lines.append))
    bench.repeat(pow, [(2,)], seeds=4)
    expected = "Expect about 3 min for 3 more, 1 at a time, judging by 1 finished."
    assert lines == ["run", expected, "run", "run", "run"]
    lines.clear()
    bench.repeat(pow, [(2,)], seeds=124)
    assert lines[1] == "Expect about 2.0 h for 120 more, 1 at a time, judging by 4 finished."


def test_each_case_is_forecast_by_its_own_runs():
    forecast = Forecast("aaabbbcc")
    assert forecast.work_left_s() is None
    for case, seconds in ("a", 1), ("a", 3), ("b", 10):
        forecast.finish(case, seconds)
    assert forecast.work_left_s() == 1 * 2 + 2 * 10 + 2 * (2 + 10) / 2


def test_every_case_gets_one_seed_before_any_gets_two():
    order = runner._in_fair_order([((n,), [5, 6]) for n in range(20)])
    assert [seed for _, seed in order] == [5] * 20 + [6] * 20
    assert [case for case, _ in order[:20]] != list(range(20))
