"""What an experiment is given: how much to do, and the cores to do it on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from sectrust_node.lab.workers import Progress, no_progress, run_all

T = TypeVar("T")
Case = tuple[Any, ...]


@dataclass(frozen=True)
class Bench:
    """Sizes an experiment: minutes by default, seconds with `quick`, its paper's with `full`.

    `seeds` overrides the experiment's own number.
    """

    quick: bool = False
    seeds: int | None = None
    jobs: int | None = None
    progress: Progress = no_progress
    full: bool = False

    def size(self, usual: T, quick: T, full: T | None = None) -> T:
        if self.full and full is not None:
            return full
        return quick if self.quick else usual

    def repeat(
        self, trial: Callable[..., T], cases: Iterable[Case], seeds: int = 5
    ) -> dict[Case, list[T]]:
        """Return each case's results of `trial(*case, seed)`, for the seeds from 1 up.

        `trial` runs in another process, so it must be at a module's top level.
        """
        count = self.seeds or self.size(seeds, min(seeds, 2))
        distinct = list(dict.fromkeys(cases))
        calls = [(*case, seed) for case in distinct for seed in range(1, count + 1)]
        results = run_all(trial, calls, self.jobs, self.progress)
        return {case: results[i * count : (i + 1) * count] for i, case in enumerate(distinct)}
