"""Real processes on a scenario's network, beside the simulator."""

import json
from statistics import mean

import pytest

from sectrust_node.cli import main
from sectrust_node.lab.simulator import Simulation
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.catalogue import load_scenario, vary
from sectrust_node.swarm import launcher
from tests.support import sectrust

pytestmark = pytest.mark.slow

# The cut is short and the run long, so that chance moves success by only about 0.007.
PARTITION = """
workload = { rounds = 60, deals_per_s = 10, ask = "auto" }
network = { delay_ms = 80, loss = 0.02, timeout_s = 3 }
groups = [
    { name = "west", size = 18 },
    { name = "east", size = 8 },
    { name = "liar", size = 4, behaviour = "liar" },
]
events = [
    { round = 10, group = "east", action = "partition" },
    { round = 13, group = "east", action = "heal" },
]
"""


def success(points):
    return mean(point["success_rate"] for point in points)


def honest_trust(points):
    return mean(point["groups"][name]["trust"] for point in points for name in ("west", "east"))


def test_live_and_simulated_success_agree_and_trust_recovers(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(launcher, "_TURNS_AT_ONCE", 16)  # they mostly wait for the network
    path = tmp_path / "s.toml"
    path.write_text(PARTITION)
    assert main(["swarm", str(path), "--json", "--dashboard-port", "0"]) == 0
    live = json.loads(capsys.readouterr().out)
    scenario = load_scenario(str(path))
    simulated = [summarise(Simulation(vary(scenario, {"seed": x})).run()) for x in range(3)]
    assert live["transactions"] == simulated[0]["transactions"]
    assert live["success_rate"] == pytest.approx(success(simulated), abs=0.03)
    for summary in live, *simulated:
        series = summary["series"]
        cut, healed, end = series[10:13], series[13:16], series[45:]
        assert summary["good_answer_median_s"] > 0.14
        assert success(cut) < 0.85 < success(end) < 1
        assert honest_trust(end) > honest_trust(healed)


def test_a_missed_pass_mark_gives_exit_status_1(tmp_path):
    (tmp_path / "s.toml").write_text(
        """
        workload = { rounds = 2, deals_per_s = 100 }
        network = { loss = 1, timeout_s = 0.5 }
        groups = [{ name = "a", size = 2 }]
        expect = { success_rate = { min = 0.9 }, peers = { min = 2 } }
        """
    )
    result = sectrust("swarm", tmp_path / "s.toml", "--json")
    assert (result.returncode, json.loads(result.stdout)["success_rate"]) == (1, 0)
    assert result.stderr.endswith("missed: success_rate is 0.0, under its min of 0.9\n")
