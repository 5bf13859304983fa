"""The thesis's experiments. The slow tests hold the model to its published figures."""

import json
import math

import pytest

from sectrust_node.lab.experiments import load, thesis_accuracy, thesis_rivals
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import Setting
from sectrust_node.scenario.catalogue import load_scenario, vary
from tests.support import sectrust

SEED = 1000


def test_the_default_setting_is_the_shipped_scenario():
    ours, shipped = Setting().scenario(1), vary(load_scenario("thesis"), {"ask": "all"})
    assert ours.workload == shipped.workload
    assert [(g.behaviour, g.size) for g in ours.groups if g.size] == [
        (g.behaviour, g.size) for g in shipped.groups
    ]


def test_colluders_are_a_share_of_the_malicious():
    groups = Setting(malicious=0.6, colluding=0.25).scenario(1).groups
    assert {g.behaviour: g.size for g in groups} == {"honest": 40, "liar": 45, "colluder": 15}


def test_chi_squared_of_the_published_counts():
    chi = thesis_accuracy.chi_squared(list(thesis_accuracy.PUBLISHED_GOOD), 59, 99)
    assert chi == pytest.approx(2.769, abs=0.001)


def test_trust_error_falls_with_experience():
    early, late = (thesis_accuracy.rms_error(Setting(10, n, candidates=1), SEED) for n in (3, 60))
    assert late < 0.2 < 0.3 < early


def test_trust_follows_a_peer_that_turns():
    setting = Setting(10, 100, malicious=0.1, candidates=1, oscillating=True)
    trusts = thesis_accuracy.trust_over_time(setting, SEED)
    assert min(trusts[25], trusts[75]) > 0.4 > max(trusts[50], trusts[100])


def test_oscillators_are_chosen_less_in_their_bad_spells():
    good, bad, _, worse = thesis_rivals.choices_by_spell(Setting(15, 60, oscillating=True), SEED)
    assert good > max(bad, worse)


def test_decay_follows_each_model_s_equation():
    (table,) = thesis_accuracy.decay(Bench())
    expected = {"sectrust": math.exp(-1), "user-trust": 10**-0.1, "no decay": 1}
    assert table.rows[10] == pytest.approx(expected)


def test_spread_relieves_the_busiest_peer():
    plain, spread = (load.measure(15, 30, 14, share, 0, SEED) for share in (0, 0.5))
    assert spread["busiest"] < 0.7 * plain["busiest"]


@pytest.mark.slow
def test_the_published_success_rate():
    run = sectrust("simulate", "thesis", "--ask", "all", "--seed", SEED, "--json")
    summary = json.loads(run.stdout)
    assert (summary["peers"], summary["transactions"]) == (100, 60 * 100)
    assert 0.93 <= summary["success_rate"] <= 0.965


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_the_published_classification():
    sortings = thesis_accuracy.classify(Setting(rounds=500, candidates=1), SEED)
    assert len(sortings) == 60
    assert min(sorting.honest for sorting in sortings) >= 54
    assert max(sorting.malicious for sorting in sortings) == 0
