import json
from statistics import fmean

import pytest

from sectrust_node.adversary.registry import BEHAVIOURS
from sectrust_node.lab.simulator import Simulation
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.catalogue import load_scenario, vary
from sectrust_node.scenario.schema import parse_scenario
from tests.support import sectrust


def simulate(name=None, **changes):
    return summarise(Simulation(vary(load_scenario(name), changes)).run())


def group(name, size=1, behaviour="honest", **options):
    return {"name": name, "size": size, "behaviour": behaviour, "options": options}


def finished(*groups, events=(), **workload):
    """Run 60 rounds, one a second, which is time for four back-offs: of 2, 8, 32 and 128 s."""
    workload = {"rounds": 60, "deals_per_s": 1, **workload}
    data = {"seed": 1000, "groups": list(groups), "events": list(events), "workload": workload}
    simulation = Simulation(parse_scenario(data, "test"))
    simulation.run()
    return simulation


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
    assert (summary["random_rate"] < 1) == (behaviour not in ("honest", "front", "smear"))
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


# Failure attribution


@pytest.mark.parametrize("behaviour", ["staller", "forger"])
def test_no_response_is_an_outcome_of_zero_while_others_answer(behaviour):
    """There are two, as the probe after one's failure is what shows the other to be up."""
    run = finished(group("a", 2, picks="random"), group("bad", 2, behaviour), ask=0)
    engines = [peer.engine for peer in run.peers]
    views = [honest.explain(bad.me) for honest in engines[:2] for bad in engines[2:]]
    assert summarise(run.totals)["groups"]["bad"]["blamed"] == sum(view.deals for view in views)
    assert [(view.deals > 0, view.score.satisfaction) for view in views] == [(True, 0)] * 4


@pytest.mark.parametrize(("survivors", "zeros"), [(1, 0), (2, 2)])
def test_a_crash_costs_one_zero_from_each_peer_that_still_reaches_another(survivors, zeros):
    crash = {"round": 20, "group": "gone", "action": "crash"}
    run = finished(group("a", survivors, picks="random"), group("gone"), events=[crash], ask=0)
    assert summarise(run.totals)["groups"]["gone"]["blamed"] == zeros


def test_a_refusal_is_no_outcome():
    run = finished(group("a", 2, picks="random"), group("bad", 1, "free-rider"), ask=0)
    *honest, bad = run.peers
    assert bad.record.served > 0
    assert [peer.engine.explain(bad.engine.me).deals for peer in honest] == [0, 0]


@pytest.mark.slow
def test_live_and_simulated_peers_give_forgers_the_same_share_of_zeros():
    """Unasked, a forger gets a zero only from a peer that it has answered, as with a probe.

    That is about a quarter of its transactions. One run has only a dozen, so ten are pooled.
    """
    case = {"peers": 10, "rounds": 10, "behaviour": "forger", "ask": 0, "deals_per_s": 100}
    options = [f"--{name.replace('_', '-')}={value}" for name, value in case.items()]

    def live(seed):
        result = sectrust("swarm", *options, "--seed", seed, "--json")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def share_of_zeros(run):
        forgers = [run(seed)["groups"]["forger"] for seed in range(2000, 2010)]
        return sum(row["blamed"] for row in forgers) / sum(row["served"] for row in forgers)

    shares = share_of_zeros(live), share_of_zeros(lambda seed: simulate(**case, seed=seed))
    assert min(shares) > 0
    assert shares[0] == pytest.approx(shares[1], abs=0.25)


# Back-off


@pytest.mark.parametrize("behaviour", ["free-rider", "staller", "forger"])
def test_a_provider_that_fails_is_tried_once_for_each_back_off(behaviour):
    run = finished(group("a", 2, picks="random"), group("bad", 1, behaviour), ask=0)
    assert run.peers[-1].record.served == 2 * 4


@pytest.mark.parametrize("behaviour", ["free-rider", "staller", "forger"])
def test_a_recommender_that_fails_is_asked_once_for_each_back_off(behaviour):
    summary = summarise(finished(group("a", 2), group("bad", 1, behaviour)).totals)
    # Every turn also asks the other honest peer, and sends one transaction.
    assert summary["requests_per_decision"] == pytest.approx(2 + 4 / 60, abs=1e-4)


# Tailored reports


@pytest.mark.parametrize(("behaviour", "said"), [("mirror", 1), ("liar", 0)])
def test_a_mirror_echoes_the_asker_where_a_liar_slanders(behaviour, said):
    run = finished(group("a", 2), group("bad", 1, behaviour, picks="random"))
    asker, partner, bad = (peer.engine for peer in run.peers)
    witnesses = {witness.issuer: witness for witness in asker.explain(partner.me).witnesses}
    assert asker.score(partner.me).satisfaction == 1
    assert witnesses[bad.me].opinion.satisfaction == said


def test_auto_needs_a_quarter_of_the_requests_for_about_the_same_success():
    auto, eight = (
        [simulate(ask=ask, model="hardened", seed=seed) for seed in (1001, 1002, 1003)]
        for ask in ("auto", 8)
    )
    assert (auto[0]["requests_per_decision"], eight[0]["requests_per_decision"]) == (2.075, 9)
    assert (
        fmean(x["success_rate"] - y["success_rate"] for x, y in zip(eight, auto, strict=True))
        < 0.02
    )


def test_under_auto_fast_decisions_cost_little_more_than_their_transactions():
    assert simulate(peers=10, rounds=400, deals_per_s=100)["requests_per_decision"] < 1.07


@pytest.mark.parametrize(("informed", "said"), [(False, [0]), (True, [])])
def test_a_liar_lies_in_the_report_on_its_reply(informed, said):
    groups = [group("a", 2, picks="random"), group("bad", 1, "liar", field="satisfaction")]
    data = {"groups": groups, "workload": {"ask": "auto"}}  # who picks at random never asks
    run = Simulation(parse_scenario(data, "test"), informed=informed)
    run.run()
    me, honest, _ = run.peers
    assert [x.opinion.satisfaction for x in me.engine.explain(honest.engine.me).witnesses] == said


def test_only_the_balancer_avoids_a_provider_that_is_honest_but_slow():
    groups = group("a", 10), group("slow", 10, "staller", late_s=2)
    by_trust, balanced = (
        summarise(finished(*groups, choose=rule).totals)["groups"]["slow"]["served"]
        for rule in ("trust", "balancer")
    )
    assert balanced < by_trust / 2


@pytest.mark.parametrize("model", ["sectrust", "hardened"])
def test_the_balancer_learns_to_avoid_attackers(model):
    summary = simulate("mixed", peers=30, rounds=40, choose="balancer", model=model, seed=1000)
    assert summary["success_rate"] > summary["random_rate"] + 0.1


@pytest.mark.parametrize("rule", ["trust", "balancer"])
def test_either_rule_obeys_min_trust(rule):
    summary = simulate(peers=6, rounds=2, choose=rule, **{"policy.min_trust": 0.99})
    assert summary["success_rate"] == 0
