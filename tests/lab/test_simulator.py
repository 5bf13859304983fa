import pytest

from sectrust_node.adversary.registry import BEHAVIOURS
from sectrust_node.lab.simulator import Simulation
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.catalogue import load_scenario, vary


def simulate(name=None, **changes):
    return summarise(Simulation(vary(load_scenario(name), changes)).run())


def test_honest_peers_learn_to_avoid_liars():
    summary = simulate(seed=1000)
    assert summary["transactions"] == 18 * 40
    assert summary["success_rate"] >= 0.88
    assert summary["random_rate"] == pytest.approx(17 / 29, abs=0.03)


def test_a_seed_repeats_and_another_differs():
    first, again, other = (simulate("mixed", peers=40, rounds=8, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_every_behaviour_runs(behaviour):
    summary = simulate(peers=12, rounds=30, behaviour=behaviour, seed=1000)
    assert summary["transactions"] == summary["honest"]["peers"] * 30
    assert (summary["random_rate"] < 1) == (behaviour not in ("honest", "front"))
    assert summary["honest_blamed"] == 0


def test_sharing_one_copy_of_the_reports_changes_no_result():
    scenario = vary(load_scenario(), {"ask": "all", "peers": 15, "rounds": 20, "deals_per_s": 0.1})
    shared, apart = Simulation(scenario), Simulation(scenario, share_reports=False)
    assert summarise(shared.run()) == summarise(apart.run())


def test_groups_join_crash_and_return_on_time():
    simulation = Simulation(load_scenario("churn"))
    present = []
    simulation.run(lambda totals: present.append(sum(record.up for record in totals.records)))
    assert present == [26] * 15 + [32] * 10 + [28] * 15 + [32] * 10 + [26] * 10
