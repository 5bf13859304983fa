import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from sectrust_node.lab.runner import Runner
from tests.support import SECTRUST, until

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def run_all(function, calls, jobs):
    cases = [(call[:-1], call[-1:]) for call in calls]
    return [result for (result,) in Runner(jobs=jobs).run(function, cases)]


def test_results_come_in_the_order_of_the_calls():
    assert run_all(pow, [(2, n) for n in range(20)], jobs=2) == [2**n for n in range(20)]


def test_a_failure_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_all(divmod, [(1, 1), (1, 0)], jobs=2)


def test_a_killed_worker_is_an_error_and_not_a_hang():
    with pytest.raises(OSError, match="a worker was killed"):
        run_all(signal.raise_signal, [(signal.SIGKILL,)] * 2, jobs=2)


def living_members(group):
    members = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, process_group = stat.read_text().rpartition(")")[2].split()[:3]
            if int(process_group) == group and state != "Z":
                members.append(stat.parent.name)
    return members


@linux_only
@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
async def test_no_worker_outlives_the_command(ending):
    endless = ["simulate", "--rounds", "100000000", "--seeds", "8", "--jobs", "2"]
    with subprocess.Popen(
        [*SECTRUST, *endless],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # background jobs ignore it
    ) as command:
        try:
            # The command, two workers, and multiprocessing's resource tracker.
            await until(lambda: len(living_members(command.pid)) == 4)
            if ending == "ctrl-c":
                os.killpg(command.pid, signal.SIGINT)  # as a terminal does
            else:
                command.kill()
            await until(lambda: not living_members(command.pid))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(command.pid, signal.SIGKILL)
        if ending == "ctrl-c":
            assert (command.wait(), command.stderr.read().strip()) == (130, b"")


def test_workers_start_where_signals_cannot_be_blocked(monkeypatch):
    monkeypatch.delattr(signal, "pthread_sigmask")
    assert run_all(abs, [(-1,), (-2,)], jobs=2) == [1, 2]
