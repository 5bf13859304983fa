from fractions import Fraction
from math import asin, comb, pi, sqrt

import pytest
from pytest import approx

from sectrust_node.trust.models.published.beta_distribution import counts, deviation, mass_below
from sectrust_node.trust.values import MAX_COUNT

POINTS = [Fraction(n, 20) for n in range(21)]


@pytest.mark.parametrize(("good", "bad"), [(0, 0), (7, 0), (0, 7), (1, 1), (3, 12), (90, 60)])
def test_whole_counts_give_the_binomial_tail(good, bad):
    n = good + bad + 1
    for x in POINTS:
        exact = sum(comb(n, k) * x**k * (1 - x) ** (n - k) for k in range(good + 1, n + 1))
        assert mass_below(float(x), good, bad) == approx(float(exact), abs=1e-12)


def test_half_an_outcome_of_each_kind_gives_the_area_of_a_semicircle():
    for x in map(float, POINTS):
        u = 2 * x - 1
        area = 0.5 + (u * sqrt(1 - u * u) + asin(u)) / pi
        assert mass_below(x, 0.5, 0.5) == approx(area, abs=1e-12)


@pytest.mark.parametrize("each", [99_000, 101_000, MAX_COUNT / 2])
def test_many_outcomes_give_the_normal_curve(each):
    assert mass_below(0.5, each, each) == approx(0.5)
    assert mass_below(0.5 + deviation(each, each), each, each) == approx(0.841345, abs=1e-5)


@pytest.mark.parametrize("x", [5e-324, 1e-19, 1e-9, 0.5, 1 - 1e-16])
@pytest.mark.parametrize("few", [5e-324, 1, 1000, 99_999])
def test_extreme_counts_stay_in_range(x, few):
    assert 0 <= mass_below(x, few, MAX_COUNT) <= 1
    assert 0 <= mass_below(x, MAX_COUNT, few) <= 1


def test_a_cap_keeps_the_mean():
    assert counts(0.75, 4, 10) == (3, 1)
    assert counts(0.75, 400, 10) == (7.5, 2.5)
