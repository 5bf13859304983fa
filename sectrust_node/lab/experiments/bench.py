"""What an experiment is given: how much to do, and the means to do it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

from sectrust_node.lab.runner import Case, Runner

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Bench(Runner):
    """Sizes an experiment: minutes by default, seconds with `quick`, its paper's with `full`.

    `seeds` overrides the experiment's own number.
    """

    quick: bool = False
    seeds: int | None = None
    full: bool = False

    def size(self, usual: T, quick: T, full: T | None = None) -> T:
        if self.full and full is not None:
            return full
        return quick if self.quick else usual

    def repeat(
        self, trial: Callable[..., T], cases: Iterable[Case], seeds: int = 5
    ) -> dict[Case, list[T]]:
        """Return each case's results of `trial(*case, seed)`, for the seeds from 1 up.

        `trial` runs in another process, so it must be at a module's top level. Its results are
        saved and used again, so one that reads a clock needs `for_timing`.
        """
        count = self.seeds or self.size(seeds, min(seeds, 2))
        distinct = list(dict.fromkeys(cases))
        results = self.run(trial, [(case, range(1, count + 1)) for case in distinct])
        return dict(zip(distinct, results, strict=True))

    def for_timing(self) -> Self:
        """Return a bench that makes every run now, on this machine, and saves none."""
        return replace(self, store=None, cluster=None)
