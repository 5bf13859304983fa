"""The commands on Windows: for real there, and elsewhere without what Windows lacks."""

import json
import signal
import subprocess
import sys

import pytest

from tests.support import wait_until

WINDOWS = sys.platform == "win32"

# The libraries are imported first, so that only this package takes the system for Windows.
AS_ON_WINDOWS = """
import asyncio, fcntl, multiprocessing.connection, signal, sys, types
import aiohttp.web, click, prometheus_client, pydantic.main, rich.console, rich.progress

def locking(descriptor, mode, length):
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PermissionError from None

def unsupported(*_):
    raise NotImplementedError

asyncio.new_event_loop().close()  # which picks the kind of loop
asyncio.SelectorEventLoop.add_signal_handler = unsupported
sys.modules.update(fcntl=None, resource=None)
sys.modules["msvcrt"] = types.SimpleNamespace(locking=locking, LK_NBLCK=2)
signal.SIGBREAK = signal.SIGUSR1
del signal.SIGHUP, signal.pthread_sigmask
sys.platform = "win32"
"""


MAIN = "import sys; from sectrust_node.cli import main; sys.exit(main())"
SECTRUST = [sys.executable, "-c", MAIN if WINDOWS else AS_ON_WINDOWS + MAIN]


def sectrust(*args, folder):
    return subprocess.run([*SECTRUST, *args], cwd=folder, capture_output=True, text=True)


def test_a_node_locks_its_state_and_saves_it_on_ctrl_break(tmp_path):
    command = "node", "--json", "--state", "state", "--api", "127.0.0.1:0"
    group = subprocess.CREATE_NEW_PROCESS_GROUP if WINDOWS else 0
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [*SECTRUST, *command], cwd=tmp_path, creationflags=group, **pipes
    ) as node:
        try:
            ready = json.loads(node.stdout.readline())
            wait_until((tmp_path / "state/state").exists)
            second = sectrust(*command, folder=tmp_path)
            assert (second.returncode, "another node is using it" in second.stderr) == (2, True)
            node.send_signal(signal.CTRL_BREAK_EVENT if WINDOWS else signal.SIGUSR1)
            log = node.communicate(timeout=60)[1]
        finally:
            node.kill()
    assert (node.returncode, [line.split()[1] for line in log.splitlines()]) == (0, ["info:"])
    again = sectrust(*command, "--duration-s", "0.01", folder=tmp_path)
    assert json.loads(again.stdout)["id"] == ready["id"]


@pytest.mark.parametrize(
    "command", ["simulate --peers 5 --rounds 2", "deploy --peers 5", "doctor --peers 5 --processes"]
)
def test_a_command_that_needs_no_unix_works(tmp_path, command):
    done = sectrust(*command.split(), folder=tmp_path)
    assert (done.returncode, "5 peers" in done.stdout) == (0, True), done.stderr
    for file in tmp_path.glob("*/*.yml"):
        assert b"\r" not in file.read_bytes()


@pytest.mark.parametrize("command", ["swarm", "member"])
def test_the_others_say_what_they_need(tmp_path, command):
    done = sectrust(command, folder=tmp_path)
    [line] = done.stderr.splitlines()
    assert (done.returncode, "needs Linux, macOS or WSL" in line) == (2, True)
