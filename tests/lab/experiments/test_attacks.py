import pytest

from sectrust_node.lab.experiments.attacks import INFORMED, STANDARD, success_rate


@pytest.mark.slow
@pytest.mark.parametrize("row", ["80% liars", "60% oscillators", "40% mirrors"])
def test_hardened_lies_between_its_rivals_and_perfect_credibility(row):
    alone, sectrust, hardened, informed = (
        success_rate(STANDARD[row], model, 60, 60, seed=1)
        for model in ("alone", "sectrust", "hardened", INFORMED)
    )
    assert max(alone, sectrust) + 0.03 < hardened < informed + 0.01
