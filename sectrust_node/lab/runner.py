"""Runs a trial many times: finds the runs that are saved, shares out the rest, and saves each."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any, TypeVar

from sectrust_node.lab.forecast import Forecast, in_words
from sectrust_node.lab.run_store import Run, RunStore
from sectrust_node.lab.workers import Cores, Progress, no_progress

T = TypeVar("T")
Case = tuple[Any, ...]

_LONG_S = 10  # a shorter wait is not worth announcing
_REVISION = 2  # the expected time is announced again when it has changed by this factor


@dataclass(frozen=True, kw_only=True)
class Runner:
    """Where runs are made and kept, and who is told. `say` takes a line for the user."""

    jobs: int | None = None
    progress: Progress = no_progress
    say: Callable[[str], None] = lambda line: None
    store: RunStore | None = None

    def run(
        self, trial: Callable[..., T], cases: Sequence[tuple[Case, Sequence[int]]]
    ) -> list[list[T]]:
        """Return, for each case and its seeds, the results of `trial(*case, seed)`.

        `trial` must be at a module's top level, and its result must depend only on its arguments.
        """
        batch = _Batch(self, trial, cases)
        batch.load_saved()
        batch.run_the_rest()
        return [[batch.results[i, seed] for seed in seeds] for i, (_, seeds) in enumerate(cases)]


_Place = tuple[int, int]  # the index of a case, and a seed


class _Batch:
    def __init__(
        self, runner: Runner, trial: Callable[..., Any], cases: Sequence[tuple[Case, Sequence[int]]]
    ) -> None:
        self.results: dict[_Place, Any] = {}
        self._runner, self._trial = runner, trial
        self._calls = {(i, seed): (*cases[i][0], seed) for i, seed in _in_fair_order(cases)}
        self._forecast = Forecast(case for case, _ in self._calls)
        self._keys: dict[_Place, str] = {}
        self._saved = 0
        self._announced_s = 0.0
        self._started_s = time.monotonic()

    def load_saved(self) -> None:
        if not (store := self._runner.store):
            return
        for place, call in self._calls.items():
            if key := store.key(self._trial, call):
                self._keys[place] = key
                if run := store.load(key):
                    self._record(place, run)
                    self._saved += 1
        if self._saved:
            self._runner.say(f"Found {self._count_saved()} saved; --fresh runs them again.")

    def run_the_rest(self) -> None:
        places = [place for place in self._calls if place not in self.results]
        if not places:
            return
        workers = Cores(self._runner.jobs)
        calls = [(self._trial, *self._calls[place]) for place in places]
        try:
            with self._runner.progress(len(self._calls), "run") as update:

                def finished(index: int, run: Run) -> None:
                    self._save(places[index], run)
                    self._record(places[index], run)
                    update(len(self.results), self._time_left(workers.size))

                update(len(self.results), self._time_left(workers.size))
                workers.run(_timed, calls, finished)
        except (KeyboardInterrupt, OSError):
            if self._saved:
                self._runner.say(f"Saved {self._count_saved()}; the same command resumes.")
            raise

    def _record(self, place: _Place, run: Run) -> None:
        self.results[place] = run.result
        self._forecast.finish(place[0], run.seconds)

    def _save(self, place: _Place, run: Run) -> None:
        if self._runner.store and place in self._keys:
            self._saved += self._runner.store.save(self._keys[place], run)

    def _count_saved(self) -> str:
        return f"{self._saved:,} of {len(self._calls):,} runs"

    def _time_left(self, workers: int) -> str:
        """Return a note for the progress bar, and announce a long wait."""
        left, work_s = len(self._calls) - len(self.results), self._forecast.work_left_s()
        if not left or work_s is None:
            return ""
        workers = max(1, min(workers, left))
        if (left_s := work_s / workers) < _LONG_S:
            return ""
        total_s = time.monotonic() - self._started_s + left_s
        if not self._announced_s / _REVISION < total_s < self._announced_s * _REVISION:
            self._announced_s = total_s
            self._runner.say(
                f"Expect about {in_words(left_s)} for {left:,} more, {workers} at a time, "
                f"judging by {len(self.results):,} finished."
            )
        return f"about {in_words(left_s)} left"


def _in_fair_order(cases: Sequence[tuple[Case, Sequence[int]]]) -> list[_Place]:
    """Put every case's first seed first, in random order, so that early runs are a fair sample."""
    order = Random(0).sample(range(len(cases)), len(cases))
    turns = [(turn, (i, seed)) for i in order for turn, seed in enumerate(cases[i][1])]
    return [place for _, place in sorted(turns, key=lambda item: item[0])]


def _timed(trial: Callable[..., Any], *arguments: Any) -> Run:
    started_s = time.perf_counter()
    result = trial(*arguments)
    return Run(result, time.perf_counter() - started_s)
