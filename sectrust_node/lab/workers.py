"""Runs independent calls on several cores. No worker outlives the caller, however that ends."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_ON_WINDOWS = 61  # workers: ProcessPoolExecutor refuses more
_AHEAD = 2  # calls in hand for each worker, so that one slow call idles no other

Progress = Callable[[int, str], AbstractContextManager[Callable[[int, str], None]]]
"""Given a total and a unit, opens a display and yields its `update(done, note)`."""

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def no_progress(total: int, unit: str) -> AbstractContextManager[Callable[[int, str], None]]:
    return nullcontext(lambda done, note: None)


def core_count() -> int:
    """Count the cores that this process may use, which `taskset` or a container may limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Cores:
    """Worker processes on this machine: `jobs` of them, or one for each core."""

    def __init__(self, jobs: int | None = None) -> None:
        self.size = _worker_count(jobs)

    def run(
        self,
        function: Callable[..., T],
        calls: Sequence[tuple[Any, ...]],
        finished: Callable[[int, T], None],
    ) -> None:
        """Start the calls of a top-level function in order. `finished` gets index and result."""
        if (jobs := min(self.size, len(calls))) <= 1:
            for index, call in enumerate(calls):
                finished(index, function(*call))
            return
        with _pool(jobs) as pool:
            with _interrupts_blocked():
                futures = {pool.submit(function, *call): i for i, call in enumerate(calls)}
            for future in as_completed(futures):
                finished(futures[future], future.result())


@contextmanager
def worker_map(jobs: int | None = None) -> Iterator[Map]:
    """Yield a `map` whose workers last from call to call. It works a little ahead."""
    if (jobs := _worker_count(jobs)) == 1:
        yield map
        return
    with _pool(jobs) as pool:

        def in_workers(function: Callable[[Any], T], arguments: Iterable[Any]) -> Iterator[T]:
            # Not `pool.map`: Python 3.11 prints a traceback if a pool ends with cancelled calls.
            ahead: deque[Future[T]] = deque()
            for argument in arguments:
                with _interrupts_blocked():
                    ahead.append(pool.submit(function, argument))
                if len(ahead) > _AHEAD * jobs:
                    yield ahead.popleft().result()
            yield from (future.result() for future in ahead)

        yield in_workers


def _worker_count(jobs: int | None) -> int:
    jobs = jobs or core_count()
    return min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs


@contextmanager
def _pool(jobs: int) -> Iterator[ProcessPoolExecutor]:
    # Workers watch a pipe that only this process holds open, so even SIGKILL ends them.
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with watched, held, ProcessPoolExecutor(jobs, context, _exit_with, (watched,)) as pool:
        try:
            yield pool
        except BrokenProcessPool:
            raise OSError("a worker was killed; if for lack of memory, lower --jobs") from None
        except BaseException:
            held.close()  # or the pool would first finish its queue
            raise


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Workers started meanwhile inherit the block, so that Ctrl-C reaches their parent alone."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows, where workers ignore it once started
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _exit_with(pipe: Connection) -> None:
    def watch() -> None:
        with suppress(BrokenPipeError):  # how Windows shows the end of a pipe
            pipe.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
