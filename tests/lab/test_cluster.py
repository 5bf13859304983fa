"""Sweeps and experiments on a Dask cluster of local processes."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event

import psutil
import pytest

from sectrust_node import __version__
from sectrust_node.cli import main
from sectrust_node.lab import cluster
from sectrust_node.lab.experiments.bench import Bench
from tests.support import ROOT, SECTRUST, wait_until

pytestmark = pytest.mark.slow

SWEEP = ["simulate", "--peers", "8", "--rounds", "5", "--seeds", "3", "--json"]
SERVE = Path(__file__).with_name("dask_cluster.py")
WITHOUT_PACKAGE = """
import sys

class Absent:
    def find_spec(self, name, path, target=None):
        if name == "sectrust_node":
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Absent())
"""
MODEL = """
from sectrust_node import TrustModel

class Model(TrustModel):
    def trust(self, subject):
        return len(self.witnesses(subject)) / 100
"""


@contextmanager
def serve(folder, *scheduler, path=ROOT):
    """Yield the process of a scheduler or a worker, with its `address`."""
    env = os.environ | {"PYTHONPATH": str(path), "DASK_TEMPORARY_DIRECTORY": str(folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [sys.executable, SERVE, *scheduler]
    with subprocess.Popen(command, cwd=folder, env=env, text=True, **pipes) as process:
        try:
            process.address = process.stdout.readline().strip()
            sockets = psutil.Process(process.pid).net_connections()
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """A PYTHONPATH under which the package cannot be imported."""
    folder = tmp_path_factory.mktemp("bare")
    (folder / "sitecustomize.py").write_text(WITHOUT_PACKAGE)
    return folder


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The current directory of the workers."""
    return tmp_path_factory.mktemp("workers")


@pytest.fixture(scope="module")
def address(home, bare):
    with serve(home, path=bare) as scheduler, ExitStack() as workers:
        for _ in range(2):
            workers.enter_context(serve(home, scheduler.address))
        yield scheduler.address


@pytest.fixture
def scheduler(tmp_path, bare):
    with serve(tmp_path, path=bare) as process:
        yield process


def start(*args):
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return subprocess.Popen([*SECTRUST, *args], text=True, preexec_fn=hear_ctrl_c, **pipes)


def hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # background jobs ignore it


def error_of(capsys, *args):
    assert main(list(args)) == 1
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    return err


@pytest.mark.parametrize(
    "command",
    [
        [*SWEEP, "--sweep", "model=sectrust,hardened"],
        ["reproduce", "load", "--quick", "--seeds", "1", "--json"],
    ],
    ids=["sweep", "experiment"],
)
def test_a_cluster_gives_the_same_bytes_and_its_runs_are_saved(
    command, address, capsys, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr("sectrust_node.lab.runner.local_workers", None)
        assert main([*command, "--cluster", address]) == 0
        remote = capsys.readouterr().out
        assert main(command) == 0
        assert capsys.readouterr().out == remote
    assert main([*command, "--fresh", "--jobs", "1"]) == 0
    assert capsys.readouterr().out == remote


def test_timed_trials_stay_on_this_machine(address):
    bench = Bench(jobs=1, cluster=cluster.Cluster(address))
    assert bench.repeat(pid, [()], seeds=1) != {(): [os.getpid()]}
    assert bench.for_timing().repeat(pid, [()], seeds=1) == {(): [os.getpid()]}


def pid(seed):
    return os.getpid()


def test_leaving_ends_every_run_in_hand_though_dasks_shared_thread_is_stuck(address):
    """A closed client can leave the process's one thread for callbacks waiting for ever."""
    from distributed import Client

    stuck, released = Event(), Event()
    with Client(address, set_as_default=False) as other:
        other.submit(abs, 1).add_done_callback(lambda _: (stuck.set(), released.wait()))
        try:
            assert stuck.wait(30)
            with cluster.Cluster(address).workers(None, print) as workers:
                in_hand = [workers.submit(pid, (seed,)) for seed in range(20)]
                in_hand[0].result(timeout=30)
            assert not wait(in_hand, timeout=30).not_done
        finally:
            released.set()


def test_a_users_class_must_be_the_same_on_the_workers(
    address, home, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    for name in "same", "other", "absent":
        (tmp_path / f"{name}_model.py").write_text(MODEL)
    (home / "same_model.py").write_text(MODEL)
    (home / "other_model.py").write_text(MODEL.replace("100", "200"))
    command = [*SWEEP, "--cluster", address, "--model"]
    for name in "other_model", "absent_model":
        assert f"lacks the module {name}, or its" in error_of(capsys, *command, f"{name}:Model")
    assert main([*command, "same_model:Model"]) == 0


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_named(listening, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        error = error_of(capsys, *SWEEP, "--cluster", address)
    # Dask tries until the time is up, so its last attempt may be cut short instead of refused.
    assert re.search("does not answer as one" if listening else "refused|no connection", error)
    assert f"cannot reach the Dask scheduler at tcp://{address}" in error


def test_a_worker_with_another_version_is_named(scheduler, tmp_path, capsys):
    copy = shutil.copytree(ROOT / "sectrust_node", tmp_path / "other/sectrust_node") / "__init__.py"
    copy.write_text(copy.read_text().replace(f'"{__version__}"', '"9.9"'))
    with serve(tmp_path, scheduler.address, path=tmp_path / "other") as worker:
        error = error_of(capsys, *SWEEP, "--cluster", scheduler.address)
    assert f"{worker.address} has sectrust-node 9.9, not {__version__}" in error


def test_a_worker_without_the_package_is_refused_whenever_it_joins(
    scheduler, tmp_path, bare, capsys
):
    with start(*SWEEP, "--cluster", scheduler.address) as early:
        try:
            assert "Waiting for a worker" in early.stderr.readline()
            with serve(tmp_path, scheduler.address, path=bare) as worker:
                (line,) = early.communicate(timeout=60)[1].splitlines()
                error = error_of(capsys, *SWEEP, "--cluster", scheduler.address)
        finally:
            early.kill()
    assert "a Dask worker lacks this package" in line
    assert f"{worker.address} lacks this package" in error


@pytest.mark.parametrize("ending", ["ctrl-c", "lost scheduler"])
def test_the_finished_runs_are_kept(ending, scheduler, tmp_path, saved_runs):
    command = [*SWEEP, "--seeds", "2000", "--jobs", "1", "--cluster", scheduler.address]
    with serve(tmp_path, scheduler.address), start(*command) as sweep:
        try:
            wait_until(lambda: list(saved_runs.glob("?" * 64)))
            sweep.send_signal(signal.SIGINT) if ending == "ctrl-c" else scheduler.kill()
            error = sweep.communicate(timeout=60)[1]
        finally:
            sweep.kill()
    assert "Traceback" not in error, error
    assert "the same command resumes" in error
    if ending == "ctrl-c":
        assert sweep.returncode == 130
    else:
        assert sweep.returncode == 1
        assert error.endswith(f"sectrust: lost the Dask scheduler at {scheduler.address}\n")
