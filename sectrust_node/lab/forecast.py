"""How long the remaining runs will take, judged by those that have finished."""

from collections import Counter
from collections.abc import Hashable, Iterable


class Forecast:
    """Runs of one case differ only in their seed, so each should take as long as the others did.

    A case with no finished run is taken to be like the mean of those that have one.
    """

    def __init__(self, cases: Iterable[Hashable]) -> None:
        """`cases` has the case of each run, finished or not."""
        self._left = Counter(cases)
        self._finished: Counter[Hashable] = Counter()
        self._mean_s: dict[Hashable, float] = {}
        # Running sums, as a sweep may have 100,000 cases.
        self._untimed_runs = self._left.total()
        self._timed_work_s = self._sum_of_means_s = 0.0

    def finish(self, case: Hashable, seconds: float) -> None:
        before_s, left = self._mean_s.get(case, 0.0), self._left[case]
        if not self._finished[case]:
            self._untimed_runs -= left
        self._finished[case] += 1
        self._left[case] -= 1
        self._mean_s[case] = mean_s = before_s + (seconds - before_s) / self._finished[case]
        self._timed_work_s += mean_s * (left - 1) - before_s * left
        self._sum_of_means_s += mean_s - before_s

    def work_left_s(self) -> float | None:
        """Return the time that one worker would need, or None until a run has finished."""
        if not self._mean_s:
            return None
        typical_s = self._sum_of_means_s / len(self._mean_s)
        return max(0.0, self._timed_work_s + self._untimed_runs * typical_s)


def in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.1f} h"
