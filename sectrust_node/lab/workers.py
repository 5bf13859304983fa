"""Runs independent calls on several cores. No worker outlives the caller, however that ends."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, Protocol

_MOST_ON_WINDOWS = 61  # workers: ProcessPoolExecutor refuses more
_IN_HAND = 2  # calls for each worker, so that none idles while the next is handed over

Progress = Callable[[int, str], AbstractContextManager[Callable[[int, str], None]]]
"""Given a total and a unit, opens a display and yields its `update(done, note)`."""

Trial = Callable[..., Any]
"""A function at a module's top level, whose result depends only on its arguments."""


class Run(NamedTuple):
    result: Any
    seconds: float


class Workers(Protocol):
    """Where runs are made: this process, a pool of processes, or a cluster."""

    @property
    def size(self) -> int:
        """How many runs are made at once."""

    @property
    def most_in_hand(self) -> int:
        """How many runs may be submitted and unfinished."""

    def submit(self, trial: Trial, arguments: tuple[Any, ...]) -> Future[Run]: ...


def no_progress(total: int, unit: str) -> AbstractContextManager[Callable[[int, str], None]]:
    return nullcontext(lambda done, note: None)


def timed(trial: Trial, arguments: tuple[Any, ...]) -> Run:
    started_s = time.perf_counter()
    result = trial(*arguments)
    return Run(result, time.perf_counter() - started_s)


@contextmanager
def local_workers(jobs: int) -> Iterator[Workers]:
    """Yield this many workers. A single one is this process itself."""
    if sys.platform == "win32":
        jobs = min(jobs, _MOST_ON_WINDOWS)
    if jobs == 1:
        yield _ThisProcess()
        return
    # Workers watch a pipe that only this process holds open, so even SIGKILL ends them.
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with watched, held, ProcessPoolExecutor(jobs, context, _exit_with, (watched,)) as pool:
        try:
            yield _Processes(pool, jobs)
        except BrokenProcessPool:
            raise OSError("a worker was killed; if for lack of memory, lower --jobs") from None
        except BaseException:
            held.close()  # or the pool would first finish its queue
            raise


class _ThisProcess:
    size = most_in_hand = 1

    def submit(self, trial: Trial, arguments: tuple[Any, ...]) -> Future[Run]:
        future: Future[Run] = Future()
        future.set_result(timed(trial, arguments))
        return future


class _Processes:
    def __init__(self, pool: ProcessPoolExecutor, size: int) -> None:
        self._pool, self.size, self.most_in_hand = pool, size, _IN_HAND * size

    def submit(self, trial: Trial, arguments: tuple[Any, ...]) -> Future[Run]:
        with _interrupts_blocked():
            return self._pool.submit(timed, trial, arguments)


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
