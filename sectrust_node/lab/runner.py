"""Runs a trial many times: finds the runs that are saved, shares out the rest, and saves each."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from random import Random
from typing import Any, TypeVar

from sectrust_node.common.machine import core_count
from sectrust_node.lab.cluster import Cluster
from sectrust_node.lab.forecast import Forecast, in_words
from sectrust_node.lab.run_store import RunStore
from sectrust_node.lab.workers import (
    Progress,
    Run,
    Trial,
    Workers,
    local_workers,
    no_progress,
)

T = TypeVar("T")
Case = tuple[Any, ...]
Map = Callable[[Trial, Iterable[Any]], Iterator[Any]]
_Place = tuple[int, int]  # the index of a case, and a seed

_LONG_S = 10  # a shorter wait is not worth announcing
_REVISION = 2  # the expected time is announced again when it has changed by this factor


@dataclass(frozen=True, kw_only=True)
class Runner:
    """Where runs are made and kept, and who is told. `say` takes a line for the user."""

    jobs: int | None = None
    progress: Progress = no_progress
    say: Callable[[str], None] = lambda line: None
    store: RunStore | None = None
    cluster: Cluster | None = None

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

    @contextmanager
    def map(self) -> Iterator[Map]:
        """Yield a `map`, for runs that are not known beforehand. It works a little ahead."""
        with self.workers() as workers:

            def in_workers(trial: Trial, arguments: Iterable[Any]) -> Iterator[Any]:
                ahead: deque[Callable[[], Run]] = deque()
                for argument in arguments:
                    ahead.append(self._start(workers, trial, (argument,)))
                    if len(ahead) >= workers.most_in_hand:
                        yield ahead.popleft()().result
                yield from (finish().result for finish in ahead)

            yield in_workers

    def workers(self, runs: int | None = None) -> AbstractContextManager[Workers]:
        """Open the cluster, or else start no more local workers than there are `runs`."""
        if self.cluster:
            return self.cluster.workers(self.jobs, self.say)
        jobs = self.jobs or core_count()
        return local_workers(min(jobs, runs or jobs))

    def _start(self, workers: Workers, trial: Trial, arguments: Case) -> Callable[[], Run]:
        """Start a run unless it is saved. Return a function that waits for it, and saves it."""
        store = self.store
        if not (store and (key := store.key(trial, arguments))):
            return workers.submit(trial, arguments).result
        if saved := store.load(key):
            return lambda: saved
        future = workers.submit(trial, arguments)

        def finish() -> Run:
            store.save(key, future.result())
            return future.result()

        return finish


class _Batch:
    """The runs of one call to `Runner.run`."""

    def __init__(
        self, runner: Runner, trial: Trial, cases: Sequence[tuple[Case, Sequence[int]]]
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
        runner, places = self._runner, deque(x for x in self._calls if x not in self.results)
        if not places:
            return
        try:
            with (
                runner.workers(len(places)) as workers,
                runner.progress(len(self._calls), "run") as update,
            ):
                update(len(self.results), self._time_left(workers.size))
                for place, run in self._as_finished(workers, places):
                    if runner.store and place in self._keys:
                        self._saved += runner.store.save(self._keys[place], run)
                    self._record(place, run)
                    update(len(self.results), self._time_left(workers.size))
        except (KeyboardInterrupt, OSError):
            if self._saved:
                runner.say(f"Saved {self._count_saved()}; the same command resumes.")
            raise

    def _as_finished(self, workers: Workers, places: deque[_Place]) -> Iterator[tuple[_Place, Run]]:
        in_hand: dict[Future[Run], _Place] = {}
        while places or in_hand:
            while places and len(in_hand) < workers.most_in_hand:
                place = places.popleft()
                in_hand[workers.submit(self._trial, self._calls[place])] = place
            for future in wait(in_hand, return_when=FIRST_COMPLETED).done:
                yield in_hand.pop(future), future.result()

    def _record(self, place: _Place, run: Run) -> None:
        self.results[place] = run.result
        self._forecast.finish(place[0], run.seconds)

    def _count_saved(self) -> str:
        return f"{self._saved:,} of {len(self._calls):,} runs"

    def _time_left(self, workers: int) -> str:
        """Return a note for the progress bar, and announce a long wait."""
        left, work_s = len(self._calls) - len(self.results), self._forecast.work_left_s()
        if not left or work_s is None:
            return ""
        workers = min(workers, left)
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
