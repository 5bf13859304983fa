"""Means over seeds, with their confidence intervals."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

_Z = statistics.NormalDist().inv_cdf(0.975)
_FEW_DEGREES = {1: 12.7062, 2: 4.3027, 3: 3.1824, 4: 2.7764}


@dataclass(frozen=True)
class Estimate:
    """The 95% confidence interval is `mean` ± `margin`. One run gives no interval."""

    mean: float
    margin: float | None
    runs: int


def estimate(values: Iterable[float]) -> Estimate:
    """Estimate the mean of independent runs, given one value from each."""
    sample = list(values)
    runs, margin = len(sample), None
    if runs > 1:
        margin = student_t(runs - 1) * statistics.stdev(sample) / math.sqrt(runs)
    return Estimate(statistics.fmean(sample), margin, runs)


def student_t(degrees: int) -> float:
    """Return the 97.5th percentile, to 0.001, by Fisher's series, which avoids needing SciPy."""
    if degrees in _FEW_DEGREES:
        return _FEW_DEGREES[degrees]
    z = _Z
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return math.fsum(term / degrees**power for power, term in enumerate(terms))
