from collections import Counter
from random import Random
from statistics import fmean

import pytest

from sectrust_node.lab.experiments import crm_market, crm_tables
from sectrust_node.lab.experiments.crm_market import BEST, KINDS, ORACLE, Group, Round, trade
from sectrust_node.lab.experiments.crm_tables import MARKETS, fickle_share, good_share, mean_utility
from sectrust_node.trust.engine import ledger_of


@pytest.mark.parametrize(("kind", "mean"), {"good": 7.5, "bad": -7.5, "fickle": 0}.items())
def test_utilities_keep_to_the_papers_table(kind, mean):
    rng = Random(1)
    utilities = [KINDS[kind].utility(rng) for _ in range(2000)]
    assert KINDS[kind].low <= min(utilities) < max(utilities) <= KINDS[kind].high
    assert fmean(utilities) == pytest.approx(mean, abs=0.3)


@pytest.mark.parametrize(
    ("name", "joining", "providers"),
    [
        ("group 1, honest", 6, {"good": 23, "ordinary": 46, "bad": 23, "fickle": 60}),
        ("group 2, biased", 10, {"good": 21, "ordinary": 42, "bad": 21, "fickle": 56}),
    ],
)
def test_the_population_keeps_to_the_papers_table(name, joining, providers):
    market = crm_market._Market(MARKETS[name].groups(), 1)
    consumers = Counter(consumer.group.model for consumer in market._consumers)
    assert consumers == dict.fromkeys(MARKETS[name].models, joining / crm_market.ACTIVATION)
    assert Counter(market._kinds.values()) == providers
    assert consumers.total() + sum(providers.values()) == 200


def test_measures_weigh_each_transaction_equally():
    rounds = [Round().plus("good", 8), Round().plus("bad", -6).plus("fickle", 5).plus("fickle", -3)]
    assert (mean_utility(rounds), good_share(rounds), fickle_share(rounds)) == (1, 0.25, 0.5)
    assert crm_tables.fickle_utility(rounds) == 1


def test_a_cumulative_figure_adds_up_all_earlier_rounds():
    runs = [{"crm": [Round(1, utility) for utility in (1, 2, 3, 4)]}]
    for measure, means in (crm_tables.CUMULATIVE, [3, 10]), (crm_tables.UTILITY, [1.5, 3.5]):
        rows = crm_tables._over_time("", runs, ["crm"], measure, 2).rows
        assert [rows[end]["crm"].mean for end in (2, 4)] == means


def test_every_model_faces_the_same_market_and_none_beats_the_best_possible():
    crm, alone = (trade([Group(model, 10)], 4, seed=1) for model in ("crm", "alone"))
    assert (crm[ORACLE], crm[BEST]) == (alone[ORACLE], alone[BEST])
    for best, *others in zip(crm[BEST], crm[ORACLE], crm["crm"], strict=True):
        assert all(best.utility >= other.utility for other in others)


def test_a_seed_fixes_the_run():
    first, again, other = (trade(MARKETS["group 1, biased"].groups(), 2, x) for x in (1, 1, 2))
    assert first == again != other


def test_chains_of_referrals_pass_through_other_models_and_avoid_providers():
    market = crm_market._Market([Group("referral", 1), Group("alone", 30)], 1)
    for _ in range(12):
        market.open_round()
    rows = ledger_of(market._consumers[0].engine).model.recommenders
    reached = {name for name, row in rows.items() if row.reached}
    assert len(reached) > 20
    assert not reached & market._kinds.keys()


def test_advice_lifts_crm_above_its_own_experience():
    names = "alone", "crm, no decay", ORACLE
    run = trade([Group(model, 30) for model in names[:2]], 50, seed=1)
    alone, crm, oracle = (good_share(run[name][-20:]) for name in names)
    assert alone + 0.1 < crm < oracle


def test_liars_mislead_a_consumer_that_believes_everyone():
    honest, biased = (
        mean_utility(trade([Group("beta", 15), Group(None, 45, lies)], 10, seed=1)["beta"])
        for lies in (False, True)
    )
    assert biased < 0 < honest
