"""The thesis's experiments. The slow tests hold the model to its published figures."""

import json
import math
from statistics import fmean

import pytest

from sectrust_node.lab.experiments import (
    fast_adaptive,
    load,
    thesis_accuracy,
    thesis_figures,
    thesis_table,
)
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.experiments.thesis_setting import THESIS, Setting
from sectrust_node.lab.experiments.thesis_trials import compete, judge, trust_over_time
from sectrust_node.lab.simulator import Simulation
from sectrust_node.scenario.catalogue import load_scenario, vary
from tests.support import sectrust

SEED = 1000


def error(setting):
    return fmean(peer.error for peer in judge(setting, SEED))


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
    early, late = (error(Setting(10, n, candidates=1)) for n in (3, 60))
    assert late < 0.2 < 0.3 < early


def test_trust_follows_a_peer_that_turns():
    setting = Setting(10, 100, malicious=0.1, candidates=1, oscillating=True)
    trusts = trust_over_time(setting, SEED)
    assert min(trusts[25], trusts[75]) > 0.4 > max(trusts[50], trusts[100])


def test_oscillators_are_chosen_less_in_their_bad_spells():
    chosen = compete(Setting(15, 60, oscillating=True), SEED).chose_malicious
    assert fmean(chosen[:15]) > max(fmean(chosen[15:30]), fmean(chosen[45:]))


def test_every_choice_of_a_constant_liar_is_a_failure():
    run = compete(Setting(10, 10), SEED)
    assert 0 < fmean(run.chose_malicious) == pytest.approx(1 - run.success, abs=1e-4)


def test_fake_transactions_make_the_first_choices_worse_than_random():
    plain, faking = (compete(Setting(50, 5, liar=f"colluder:fakes={n}"), SEED) for n in (0, 3))
    assert faking.success < 0.4 < faking.random_rate < plain.success


def test_five_percent_of_a_large_swarm_respond():
    counts = [Setting(peers).scenario(1).workload.candidates for peers in (20, 100, 300, 1000)]
    assert counts == [5, 5, 15, 50]


def test_the_two_readings_of_the_lying_rate():
    def quality(always_cheats):
        liar = Setting().lying(0.25, always_cheats).scenario(1).groups[1].new_behaviour()
        return liar.quality()

    assert quality(always_cheats=False) == 0.75
    assert quality(always_cheats=True) == 0
    assert Setting().lying(1.0, always_cheats=True) == Setting()


def test_a_two_faced_liar_remembers_the_truth_and_reports_the_opposite():
    setting = Setting(6, 10, candidates=1, liar=f"{thesis_table.__name__}:TwoFacedLiar")
    simulation = Simulation(setting.scenario(SEED))
    simulation.run()
    liar = simulation.peers[-1]
    known = liar.engine.report()
    said = liar.behaviour.advise(known)
    assert {opinion.satisfaction for opinion in known.opinions.values()} == {0, 1}
    for subject, opinion in known.opinions.items():
        honest = not simulation.by_id[subject].behaviour.malicious
        assert (opinion.satisfaction, said.opinions[subject].satisfaction) == (honest, not honest)


def test_each_cell_of_a_figure_comes_from_its_own_setting():
    base = Setting(10, 4)
    figure = thesis_figures.by_malicious("", base, (0.2, 0.8), lambda setting: {"x": setting})
    (table,) = thesis_figures.success_tables(Bench(jobs=1), THESIS, [figure], seeds=1)
    for share, row in table.rows.items():
        run = compete(Setting(10, 4, share), 1)
        assert (row["x"].mean, row["blind"].mean) == (run.success, run.random_rate)


def test_decay_follows_each_model_s_equation():
    (table,) = thesis_accuracy.decay(Bench())
    expected = {"sectrust": math.exp(-1), "user-trust": 10**-0.1, "no decay": 1}
    assert table.rows[10] == pytest.approx(expected)
    (table,) = fast_adaptive.decay(Bench())
    expected = {"fast-adaptive": 1.15**-10, "user-trust": 10**-0.1, "no decay": 1}
    assert table.rows[10] == pytest.approx(expected)


def test_spread_relieves_the_busiest_peer():
    plain, spread = (load.measure(15, 30, 14, share, 0, SEED) for share in (0, 0.5))
    assert spread["busiest"] < 0.7 * plain["busiest"]


@pytest.mark.slow
def test_the_success_rate_in_the_default_setting():
    run = sectrust("simulate", "thesis", "--ask", "all", "--seed", SEED, "--json")
    summary = json.loads(run.stdout)
    assert (summary["peers"], summary["transactions"]) == (100, 60 * 100)
    assert 0.93 <= summary["success_rate"] <= 0.965


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_the_published_classification():
    judgements = judge(Setting(rounds=500, candidates=1), SEED)
    assert len(judgements) == 60
    assert min(peer.honest_counted_good for peer in judgements) >= 54
    assert max(peer.malicious_counted_good for peer in judgements) == 0
