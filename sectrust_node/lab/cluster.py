"""Makes runs on the workers of a Dask cluster, each of which must have the same code as here.

Dask is an optional extra, so it is imported only on connecting.
"""

import asyncio
import logging
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

from sectrust_node import __version__
from sectrust_node.common.errors import InputError, SectrustError
from sectrust_node.lab.sources import PACKAGE, Source, describe_call, modules_named
from sectrust_node.lab.workers import Run, Trial, Workers, timed

CONNECT_TIMEOUT_S = 10.0
_GREETING_S = 1.0  # more, so that a connection that fails at the last moment gives its own cause
_RECOUNT_S = 5.0  # between counts of the workers, as a cluster may grow or shrink
_IN_HAND = 4  # runs for each thread: the spare ones hide the network, and make a cluster grow

Code = dict[str, str]
"""What must be the same on a worker: the versions, and a hash of each top-level module."""


class CodeMismatchError(SectrustError):
    """A worker would not give the results that this machine gives."""


class Cluster:
    """The address of a Dask scheduler. Raises InputError for a bad one, or without Dask."""

    def __init__(self, address: str) -> None:
        self._address = address if "://" in address else f"tcp://{address}"
        try:
            url = urlsplit(self._address)
            valid = url.scheme in ("tcp", "tls") and url.hostname and url.port
        except ValueError:
            valid = False
        if not valid:
            raise InputError(f"--cluster takes tcp://HOST:PORT or tls://HOST:PORT, not {address!r}")
        if not find_spec("distributed"):
            raise InputError("--cluster needs Dask: pip install 'sectrust-node[dask]'")

    @contextmanager
    def workers(self, jobs: int | None, say: Callable[[str], None]) -> Iterator[Workers]:
        """Connect, and check the workers. Leaving drops the unfinished runs. Raises OSError."""
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError

        where = f"the Dask scheduler at {self._address}"
        with _quietly():
            try:
                asyncio.run(_greet(self._address))
                client = Client(self._address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
            except TimeoutError:
                raise OSError(f"cannot reach {where}: that port does not answer as one") from None
            except Exception as error:  # what is not a scheduler may answer anything
                cause = str(error.__cause__ or error) or "no connection was made in time"
                raise OSError(f"cannot reach {where}: {cause}") from None
            try:
                if not _check_workers(client):
                    say(f"Waiting for a worker to join {where}.")
                yield _DaskWorkers(client, jobs)
            except KilledWorker:
                raise OSError("a run killed its Dask workers, perhaps for lack of memory") from None
            except (CodeMismatchError, ModuleNotFoundError) as error:
                raise OSError(f"a Dask worker {_fault(error)}") from None
            except Exception as error:
                lost = isinstance(error, CancelledError | CommClosedError)
                if lost or client.status != "running":
                    raise OSError(f"lost {where}") from None
                raise
            finally:
                client.close()


class _DaskWorkers:
    def __init__(self, client: Any, jobs: int | None) -> None:
        self._client, self._jobs = client, jobs
        self._threads, self._recount_at = 1, 0.0

    @property
    def size(self) -> int:
        if self._client.status != "running":
            raise CancelledError  # as its runs have been
        if time.monotonic() >= self._recount_at:
            self._threads = max(1, sum(self._client.nthreads().values()))
            self._recount_at = time.monotonic() + _RECOUNT_S
        return min(self._threads, self._jobs or self._threads)

    @property
    def most_in_hand(self) -> int:
        return self._jobs or _IN_HAND * self.size

    def submit(self, trial: Trial, arguments: tuple[Any, ...]) -> Future[Run]:
        code = _code(modules_named(describe_call(trial, arguments)))
        task = _task(_run_on_worker, code, pickle.dumps((trial, arguments)))
        remote = self._client.submit(pickle.loads, task, pure=False)
        return asyncio.run_coroutine_threadsafe(_fetch(remote), self._client.loop.asyncio_loop)


async def _fetch(remote: Any) -> Run:
    """Wait on the client's own loop, which ends the wait when it closes.

    A future of Dask's executor never ends if fetching its result fails. A done-callback that
    fetches can block for ever on a closed client, in a thread that the whole process shares.
    """
    run: Run = await remote
    return run


async def _greet(address: str) -> None:
    """A Client would wait for ever on a port that stays silent, as the dashboard's does."""
    from distributed.comm import connect
    from distributed.security import Security

    security = Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_TIMEOUT_S + _GREETING_S):
        (await connect(address, CONNECT_TIMEOUT_S, **security)).abort()


def _task(function: Callable[..., Any], *arguments: Any) -> bytes:
    """Return a call that `pickle.loads` makes.

    The scheduler unpickles each task that it passes on. As bytes, a call needs this package only
    on the workers, and a worker without it gives an ordinary error.
    """

    class Call:
        def __reduce__(self) -> tuple[Any, ...]:
            return function, arguments

    return pickle.dumps(Call())


def _check_workers(client: Any) -> int:
    """Return the number of workers, or name one that has other code."""
    answers = client.run(pickle.loads, _task(_compare, _code([PACKAGE])), on_error="return")
    for address, error in sorted(answers.items()):
        if error is not None:
            raise OSError(f"the Dask worker at {address} {_fault(error)}")
    return len(answers)


def _fault(error: object) -> str:
    if isinstance(error, CodeMismatchError):
        return str(error)
    remedy = f"install sectrust-node {__version__} there, and restart it"
    if isinstance(error, ModuleNotFoundError) and error.name == PACKAGE:
        return f"lacks this package: {remedy}"
    return f"cannot load this version of the package ({error}): {remedy}"


def _run_on_worker(expected: Code, call: bytes) -> Run:
    _compare(expected)  # for each run, as workers may join at any time
    return timed(*pickle.loads(call))


def _compare(expected: Code) -> None:
    """On a worker, raise CodeMismatchError unless it has the caller's code."""
    versions, remedy = _code([]), "install the same as here, and restart it"
    for name, wanted in expected.items():
        if name in versions:
            if versions[name] != wanted:
                raise CodeMismatchError(f"has {name} {versions[name]}, not {wanted}: {remedy}")
        elif _source(name).digest != wanted or _source(name).edited():
            raise CodeMismatchError(f"lacks the module {name}, or its files differ: {remedy}")


def _code(modules: list[str]) -> Code:
    # Python's minor versions differ in results: 3.12 changed how `sum` rounds.
    python = f"{sys.version_info.major}.{sys.version_info.minor} ({sys.implementation.name})"
    versions = {"sectrust-node": __version__, "Python": python}
    return versions | {module: _source(module).digest for module in modules}


@cache  # a process keeps the code that it first loaded
def _source(module: str) -> Source:
    return Source(module)


@contextmanager
def _quietly() -> Iterator[None]:
    """Dask logs a traceback for each failure that is reported here in one line."""
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")  # of libraries no run uses
            yield
    finally:
        logging.disable(logging.NOTSET)
