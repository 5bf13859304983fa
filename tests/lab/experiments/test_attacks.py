from statistics import fmean

import pytest

from sectrust_node.lab.experiments.attacks import (
    INFORMED,
    STANDARD,
    WELL_BEHAVED,
    Attack,
    measure,
    success_rate,
    suite_tables,
)
from sectrust_node.lab.experiments.bench import Bench


@pytest.mark.slow
@pytest.mark.parametrize("row", ["80% liars", "60% oscillators", "40% mirrors"])
def test_hardened_beats_its_rivals_and_is_near_perfect_credibility(row):
    alone, sectrust, hardened, informed = (
        success_rate(STANDARD[row], model, 60, 60, seed=1)
        for model in ("alone", "sectrust", "hardened", INFORMED)
    )
    assert max(alone, sectrust) + 0.03 < hardened
    assert hardened == pytest.approx(informed, abs=0.04)  # no ceiling: lies tell who cheats


def test_one_column_of_a_suite_has_every_measure_that_its_rows_have():
    tables = suite_tables(Bench(quick=True, jobs=1), "well-behaved", ["alone"])
    success, ranking, load = tables
    assert [table.columns for table in tables] == [["alone"]] * 3
    assert list(success.rows) == list(WELL_BEHAVED)
    assert list(load.rows) == [row for row in WELL_BEHAVED if "smear" in row]
    snipers = "30% snipers that serve well, 40% liars"
    run = measure(WELL_BEHAVED[snipers], "alone", 15, 10, seed=1)
    assert success.rows[snipers]["alone"].mean == run["success_rate"]
    assert ranking.rows[snipers]["alone"].mean == run["ranking_accuracy"]


@pytest.mark.slow
def test_a_smear_costs_its_victims_their_load_and_buyers_nothing():
    smear = WELL_BEHAVED["smear by 40%"]
    alone, fooled = (measure(smear, model, 40, 30, seed=1) for model in ("alone", "beta"))
    assert alone["success_rate"] == fooled["success_rate"] == 1
    assert fooled["victim_load"] < 0.2 < 0.5 < alone["victim_load"]


@pytest.mark.slow
def test_free_riders_and_accidents_do_not_leave_hardened_worse_than_no_advice():
    attack = Attack((("free-rider", 0.33),), failure_rate=0.04)
    alone, hardened = (success_rate(attack, model, 40, 60, 1) for model in ("alone", "hardened"))
    assert hardened > alone


@pytest.mark.slow
def test_with_the_balancer_a_smears_victims_regain_their_load():
    run = measure(WELL_BEHAVED["smear by 40%, with the Balancer"], "hardened", 60, 80, seed=1)
    assert run["victim_load"] > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["camouflage:until=45", "sniper:service=0.2", "liar:service=0.15"])
def test_a_majority_that_mostly_serves_well_leaves_hardened_no_worse_than_no_advice(spec):
    alone, hardened = (
        fmean(success_rate(Attack(((spec, 0.7),)), model, 60, 60, seed) for seed in (1, 2, 3))
        for model in ("alone", "hardened")
    )
    assert hardened > alone - 0.015
