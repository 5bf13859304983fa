import json
from pathlib import Path

import pytest

from sectrust_node.cli.output.summary import compare_runs, show_summary
from sectrust_node.lab.simulator import Simulation
from sectrust_node.results.page import DATA_TAG, report_page
from sectrust_node.results.runs import explain_sample, named_summary, run_data
from sectrust_node.results.samples import Turn, View
from sectrust_node.results.saved import load_labelled
from sectrust_node.results.summary import as_csv, summarise
from sectrust_node.results.totals import Totals
from sectrust_node.scenario.schema import parse_scenario
from sectrust_node.trust.models import find_model


def swarm(victims=("victim",)):
    totals = Totals()
    for name in "me", "victim", "other", "third", "smear":
        group = totals.add_group(name, name, "sectrust", malicious=name == "smear")
        totals.identify(totals.add_peer(group), (name,))
    totals.by_id["smear"].victims = victims
    return totals


def choose(totals, provider, round=0, **trusts):
    turn = Turn(round, View(list(trusts.items()), [], []), provider, "good", 1, 0.0)
    totals.add_turn(totals.by_id["me"], turn)


def test_ranking_accuracy_counts_pairs_of_different_quality_and_a_tie_as_half():
    totals = swarm(victims=())
    totals.by_id["smear"].declare(0, 0.0)
    totals.by_id["me"].up = False
    choose(totals, "other", other=0.9, victim=0.1)
    assert summarise(totals)["ranking_accuracy"] is None
    choose(totals, "other", other=0.9, victim=0.1, third=0.5, smear=0.5, me=1.0)
    assert summarise(totals)["ranking_accuracy"] == (1 + 0 + 0.5) / 3


def test_the_series_shows_victims_regain_their_load():
    totals = swarm()
    for round, providers in enumerate([["other"] * 2, ["other", "other", "victim"]]):
        for provider in providers:
            choose(totals, provider, round, other=0.5, victim=0.5)
    summary = summarise(totals)
    assert [point["victim_load"] for point in summary["series"]] == [0, 0.5]
    assert summary["victim_load"] == 0.25
    assert as_csv(summary).splitlines()[2].split(",")[-3] == "0.5"


@pytest.mark.parametrize("reason", ["absent", "serves badly"])
def test_a_victim_is_owed_nothing_while_it(reason):
    totals = swarm()
    choose(totals, "other", other=0.5, victim=0.5)
    choose(totals, "victim", other=0.5, victim=0.5)
    if reason == "absent":
        totals.by_id["victim"].up = False
    else:
        totals.by_id["victim"].declare(1, 0.9)
    choose(totals, "other", 1, other=0.5, third=0.5, victim=0.5)
    assert summarise(totals)["victim_load"] == 1


@pytest.mark.parametrize("victims", [("nobody",), ("me", "victim", "other", "third")])
def test_there_is_no_figure_without_both_victims_and_others(victims):
    totals = swarm(victims)
    choose(totals, "other", other=0.5, victim=0.5)
    assert summarise(totals)["victim_load"] is None


def smeared(**options):
    groups = [
        {"name": "others", "size": 16},
        {"name": "victims", "size": 8},
        {"name": "gang", "size": 16, "behaviour": "smear", "options": options},
    ]
    workload = {"rounds": 20, "ask": 4}
    return parse_scenario({"groups": groups, "workload": workload}, "test")


@pytest.mark.parametrize("options", [{}, {"victims": ["victims"]}])
def test_it_exposes_a_smear_that_success_hides(options, capsys):
    scenario = smeared(**options)
    summary = named_summary(Simulation(scenario).run(), scenario)
    unheard = summarise(Simulation(scenario, informed=True).run())
    assert summary["success_rate"] == 1
    assert summary["victim_load"] < 0.4
    assert 0.6 < unheard["victim_load"] < 1.5
    show_summary(summary)
    assert f"Victims got {summary['victim_load']:.2f} of other" in capsys.readouterr().out


def test_a_report_without_the_figures_is_compared_with_blanks():
    (run,) = load_labelled([Path(__file__).with_name("report-v1.html")])
    assert compare_runs([run])["victims' load"] == {"report-v1": None}
    assert DATA_TAG in report_page([run])


def test_a_report_describes_the_terms_of_each_viewers_model_once():
    groups = [{"name": name, "size": 2, "model": name} for name in ("hardened", "alone")]
    scenario = parse_scenario({"groups": groups, "workload": {"rounds": 2}}, "test")
    simulation = Simulation(scenario)
    run = run_data(simulation.run(), scenario, "finished")
    run["explanations"] = explain_sample(simulation.totals, lambda x: simulation.by_id[x].engine)
    text = report_page([run]).partition(DATA_TAG)[2].partition("</script>")[0]
    saved = json.loads(text)["runs"][0]["explanations"]
    described = sorted((one["viewer"], one["terms"]) for one in saved if one["terms"])
    models = "hardened", "hardened", "alone", "alone"
    assert described == [(seat, find_model(name).terms) for seat, name in enumerate(models)]
