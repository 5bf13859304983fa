import pytest

from sectrust_node.common.errors import InputError
from sectrust_node.lab.experiments.met_market import ATTACKS, trade


def test_a_seed_fixes_the_run():
    first, again, other = (trade("met", "sybil", seed, days=3) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("attack", ["constant", "sybil-whitewashing"])
def test_a_buyer_on_its_own_is_cheated_once_at_most(attack):
    days = 20
    assert 1 - 2 / (days / 2) <= trade("alone", attack, 1, days=days).robustness < 1


def test_without_advice_a_choice_by_advice_is_blind():
    assert abs(trade("alone", "constant", 1, advice_only=True, days=20).robustness) < 0.2


def test_sybil_whitewashing_defeats_sectrust_but_not_met():
    assert trade("sectrust", "sybil-whitewashing", 1, days=30).robustness < -0.9
    assert trade("met", "sybil-whitewashing", 1, days=30).robustness > 0.5


def test_camouflage_tells_no_lie_until_its_day():
    days = ATTACKS["sybil-camouflage"].fair_days
    hidden, blatant = (trade("beta", x, 1, days=days) for x in ("sybil-camouflage", "sybil"))
    assert hidden.honest_error < 0.1 < 0.5 < blatant.honest_error
    assert trade("beta", "sybil-camouflage", 1, days=2 * days).honest_error > 0.1


def test_only_met_and_referral_listen_to_shared_networks():
    def runs(model):
        return {trade(model, "sybil", 1, networks=x, days=4) for x in ("truthful", "collusive")}

    assert [len(runs(model)) for model in ("met", "referral", "beta")] == [2, 2, 1]


def test_a_survey_tells_attackers_from_buyers_and_changes_nothing():
    plain, surveyed = (trade("brs", "sybil", 1, days=10, surveyed=x) for x in (False, True))
    assert surveyed._replace(surveys=()) == plain
    ((day, in_attackers, in_buyers),) = surveyed.surveys
    assert day == 10
    assert in_buyers < 0.5 < in_attackers  # the filter sides with the majority


def test_sales_accumulate_to_the_robustness():
    result = trade("alone", "sybil", 1, days=10)
    sales = [day.honest_sales + day.dishonest_sales for day in result.days]
    assert sales == sorted(sales)
    assert result.robustness == pytest.approx(2 * result.days[-1].honest_sales / sales[-1] - 1)


def test_a_misspelt_attack_is_named():
    with pytest.raises(InputError, match="did you mean 'sybil'"):
        trade("met", "sibyl", 1)


@pytest.mark.slow
@pytest.mark.parametrize("attack", ATTACKS)
def test_hardened_withstands_every_attack(attack):
    assert trade("hardened", attack, 1001).robustness >= 0.95
    # Own experience is enough for that, so the model must also choose well by advice alone.
    hardened, alone = (trade(x, attack, 1001, advice_only=True) for x in ("hardened", "alone"))
    assert alone.robustness < 0.6 <= hardened.robustness


@pytest.mark.slow
def test_camouflaged_sybils_do_not_capture_met():
    assert trade("met", "sybil-camouflage", 1001, advice_only=True).robustness > 0.6
