"""What counts of good and bad outcomes say of a subject: Beta(good + 1, bad + 1)."""

from math import erf, exp, inf, lgamma, log, log1p, sqrt

from sectrust_node.trust.model import Partner
from sectrust_node.trust.models.published.common import unit
from sectrust_node.trust.values import Score

_PRECISION = 1e-13  # relative; the continued fraction stops at a smaller change
_MAX_TERMS = 400  # enough for that precision up to _NORMAL_FROM
_NORMAL_FROM = 1e5  # with this many outcomes of each kind, the normal curve is within 0.001


def counts(satisfaction: float, count: int, cap: float = inf) -> tuple[float, float]:
    """Return the good and the bad outcomes behind a mean, scaled down to `cap` in all."""
    deals = count if count < cap else cap
    return satisfaction * deals, (1 - satisfaction) * deals


def mean(good: float, bad: float) -> float:
    return (good + 1) / (good + bad + 2)


def own_counts(partner: Partner | None) -> tuple[float, float]:
    return counts(partner.satisfaction, partner.count) if partner else (0.0, 0.0)


def pooled_score(partner: Partner | None, good: float, bad: float) -> Score:
    """Return the score from the peer's own outcomes, pooled with those that it believes."""
    my_good, my_bad = own_counts(partner)
    return Score(
        mean(my_good + good, my_bad + bad),
        satisfaction=partner.satisfaction if partner else 0.0,
        direct=mean(my_good, my_bad),
        indirect=mean(good, bad),
    )


def deviation(good: float, bad: float) -> float:
    total = good + bad + 2
    return sqrt((good + 1) * (bad + 1) / (total + 1)) / total


def mass_between(low: float, high: float, good: float, bad: float) -> float:
    return unit(mass_below(high, good, bad) - mass_below(low, good, bad))


def mass_below(x: float, good: float, bad: float) -> float:
    """Return the regularised incomplete beta function, I_x(good + 1, bad + 1)."""
    if not 0 < x < 1:
        return unit(x)
    a, b = good + 1, bad + 1
    if not bad:
        return exp(a * log(x))
    if not good:
        return 1 - exp(b * log1p(-x))
    if min(a, b) > _NORMAL_FROM:
        return (1 + erf((x - mean(good, bad)) / deviation(good, bad) / sqrt(2))) / 2
    # The minimum only matters past 1e15 outcomes, where rounding swamps the logarithms.
    front = exp(min(lgamma(a + b) - lgamma(a) - lgamma(b) + a * log(x) + b * log1p(-x), 50))
    if x < (a + 1) / (a + b + 2):  # the fraction converges quickly on this side of the peak
        return unit(front / a * _continued_fraction(x, a, b))
    return unit(1 - front / b * _continued_fraction(1 - x, b, a))


def _continued_fraction(x: float, a: float, b: float) -> float:
    """Abramowitz and Stegun's eq. 26.5.8, by Lentz's method."""
    tiny = 1e-300  # stands in for a divisor of 0
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1) or tiny)
    value = d
    for m in range(1, _MAX_TERMS):
        k = a + 2 * m
        for term in m * (b - m) * x / ((k - 1) * k), -(a + m) * (a + b + m) * x / (k * (k + 1)):
            c, d = 1 + term / c or tiny, 1 / (1 + term * d or tiny)
            value *= c * d
        if abs(c * d - 1) < _PRECISION:
            break
    return value
