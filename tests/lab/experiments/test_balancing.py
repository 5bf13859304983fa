"""The balancing experiment's world is fair, and the Balancer does well in it."""

from statistics import fmean

import pytest

from sectrust_node.lab.balancing.choosers import BALANCER, CHOOSERS, ORACLE
from sectrust_node.lab.balancing.world import Setting, World
from sectrust_node.lab.experiments.balancing import SETTINGS


def run(setting, chooser, requests=600, seed=2001):
    return World(setting, requests, CHOOSERS[chooser], "hardened", seed).run()


def test_a_seed_repeats_its_run():
    first, again, other = (run(SETTINGS["churn"], BALANCER, 100, seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("setting", SETTINGS)
def test_only_accidents_go_wrong_for_the_oracle(setting):
    unavoidable = SETTINGS[setting].accidents + SETTINGS[setting].refusals
    assert run(SETTINGS[setting], ORACLE).wrong_percent < 1 + 150 * unavoidable


@pytest.mark.parametrize("chooser", CHOOSERS)
def test_every_chooser_learns_to_avoid_a_cheat(chooser):
    setting = Setting(providers=4, clients=1, cheats=(1.0,))
    assert run(setting, chooser, 400).wrong_percent < 12.5  # half of what chance would give


@pytest.mark.slow
def test_the_balancer_is_ahead_of_every_baseline_overall():
    def overall(chooser):
        runs = [run(setting, chooser, 2000) for setting in SETTINGS.values()]
        return [fmean(column) for column in zip(*runs, strict=True)]

    time_ms, wrong = overall(BALANCER)
    for baseline in CHOOSERS.keys() - {BALANCER, ORACLE}:
        their_ms, their_wrong = overall(baseline)
        assert (time_ms < their_ms, wrong < their_wrong) == (True, True), baseline
