from collections import Counter
from random import Random
from statistics import fmean

import pytest

from sectrust_node.lab.experiments.crm_market import KINDS, ORACLE, Round, trade
from sectrust_node.lab.experiments.crm_tables import mean_utility, share_chosen


@pytest.mark.parametrize(("kind", "mean"), {"good": 7.5, "bad": -7.5, "fickle": 0}.items())
def test_utilities_keep_to_the_papers_table(kind, mean):
    rng = Random(1)
    utilities = [KINDS[kind].utility(rng) for _ in range(2000)]
    assert KINDS[kind].low <= min(utilities) < max(utilities) <= KINDS[kind].high
    assert fmean(utilities) == pytest.approx(mean, abs=0.3)


def test_measures_weigh_each_transaction_equally():
    rounds = [Round(8, Counter(good=1)), Round(-4, Counter(bad=1, fickle=2))]
    assert (mean_utility(rounds), share_chosen("fickle", rounds)) == (1, 0.5)


def test_every_model_faces_the_same_market():
    def transactions(model):
        return [x.chosen.total() for x in trade(model, 1, liars=0.5, rounds=4)]

    assert transactions("crm") == transactions("alone") == transactions(ORACLE)


def test_a_seed_fixes_the_run():
    first, again, other = (trade("crm", seed, rounds=3) for seed in (1, 1, 2))
    assert first == again != other


def test_advice_lifts_crm_above_its_own_experience():
    alone, crm, oracle = (
        share_chosen("good", trade(model, 1, rounds=50)[-20:]) for model in ("alone", "crm", ORACLE)
    )
    assert alone + 0.1 < crm < oracle


def test_liars_mislead_a_consumer_that_believes_everyone():
    honest, biased = (mean_utility(trade("beta", 1, liars=x, rounds=20)) for x in (0, 0.5))
    assert biased < 0 < honest
