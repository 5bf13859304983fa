from random import Random

import pytest

from sectrust_node.lab.stats import Estimate, estimate, student_t


@pytest.mark.parametrize(
    ("degrees", "tabulated"),
    [(1, 12.706), (2, 4.303), (4, 2.776), (5, 2.571), (9, 2.262), (29, 2.045), (1000, 1.962)],
)
def test_student_t_matches_the_tables(degrees, tabulated):
    assert student_t(degrees) == pytest.approx(tabulated, abs=0.001)


def test_one_run_gives_no_interval():
    assert estimate([0.5]) == Estimate(0.5, None, 1)


@pytest.mark.parametrize("runs", [2, 8])
def test_the_interval_holds_the_true_mean_19_times_in_20(runs):
    rng = Random(1)
    found = [estimate(rng.gauss(3, 2) for _ in range(runs)) for _ in range(2000)]
    held = sum(abs(each.mean - 3) <= each.margin for each in found)
    assert held / len(found) == pytest.approx(0.95, abs=0.015)
