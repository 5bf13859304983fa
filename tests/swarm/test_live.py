"""`sectrust swarm`, with real processes."""

import asyncio
import json
import os
import signal
import subprocess

import pytest

from sectrust_node.adversary.registry import BEHAVIOURS
from sectrust_node.cli import main
from tests.support import SECTRUST, sectrust, until

FAST = ("--deals-per-s", 100)


def run(command, *args, **options):
    result = sectrust(command, *args, "--json", **options)
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    return json.loads(result.stdout)


def test_a_small_swarm_trades_and_sums_up():
    summary = run("swarm", "--peers", 10, "--rounds", 12, *FAST)
    assert (summary["peers"], summary["transactions"], summary["honest_blamed"]) == (10, 6 * 12, 0)
    assert summary["success_rate"] > summary["random_rate"]
    assert summary["honest"]["trust"] > summary["malicious"]["trust"]
    assert summary["requests_per_decision"] <= 2.5


def test_groups_join_and_crash_on_time(tmp_path):
    (tmp_path / "s.toml").write_text(
        """
        workload = { rounds = 6, deals_per_s = 100 }
        groups = [{ name = "a", size = 3 }, { name = "late", size = 1 }, { name = "b", size = 2 }]
        events = [
            { round = 2, group = "late", action = "join" },
            { round = 4, group = "b", action = "crash" },
        ]
        """
    )
    summary = run("swarm", tmp_path / "s.toml")
    assert summary["down"] == 2
    assert [point["transactions"] for point in summary["series"]] == [5, 5, 6, 6, 4, 4]


def test_a_users_behaviour_that_breaks_is_reported(tmp_path):
    (tmp_path / "broken.py").write_text(
        "from sectrust_node.adversary import Behaviour\n"
        "class Broken(Behaviour):\n"
        "    def fake_deals(self): return 1 / 0\n"
    )
    options = "--peers", 3, "--rounds", 2, "--behaviour", "broken:Broken"
    result = sectrust("swarm", *options, cwd=tmp_path)
    assert result.returncode == 1
    assert "ZeroDivisionError" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("options", ["--peers 1", "--peers x", "--model x", "missing.toml"])
def test_a_bad_option_gets_one_line(options, capfd):
    assert main(["swarm", *options.split()]) == 2
    out, err = capfd.readouterr()
    assert (out, err.count("\n")) == ("", 1)


@pytest.mark.parametrize("options", ["--ask all", "--peers 5000"])
def test_what_the_launcher_refuses_gets_one_line(options):
    result = sectrust("swarm", *options.split())
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)


@pytest.mark.parametrize("ending", ["ctrl-c", "sigterm", "sigkill"])
async def test_no_process_outlives_the_launcher(ending):
    launcher = await asyncio.create_subprocess_exec(
        *SECTRUST,
        *("swarm", "--peers", "4", "--rounds", "30"),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )
    async for line in launcher.stderr:
        if line.startswith(b"round"):
            break
    assert len(living(launcher.pid)) > 4
    if ending == "ctrl-c":
        os.killpg(launcher.pid, signal.SIGINT)
    else:
        launcher.send_signal(getattr(signal, ending.upper()))
    stdout, stderr = await launcher.communicate()
    await until(lambda: not living(launcher.pid))
    assert b"Traceback" not in stderr
    assert (b"Honest peers got good service" in stdout) == (ending != "sigkill")


def living(group):
    rows = subprocess.check_output(["ps", "-A", "-o", "pgid=,stat="], text=True).splitlines()
    return [row for row in map(str.split, rows) if int(row[0]) == group and row[1][0] != "Z"]


@pytest.mark.slow
@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_every_behaviour_runs_live(behaviour):
    summary = run("swarm", "--peers", 6, "--rounds", 5, "--behaviour", behaviour, *FAST)
    assert summary["transactions"] == summary["honest"]["peers"] * 5
    assert (summary["down"], summary["honest_blamed"]) == (0, 0)


@pytest.mark.slow
def test_live_and_simulated_runs_agree():
    # Faster, and the budget for reports would depend on how well the machine keeps up.
    options = "--peers", 50, "--rounds", 60, "--seed", 1000, "--deals-per-s", 3
    live = run("swarm", *options)
    [simulated] = run("simulate", *options, "--seeds", 6)["points"]
    assert live["success_rate"] >= 0.88
    assert live["success_rate"] == pytest.approx(simulated["success_rate"]["mean"], abs=0.03)
