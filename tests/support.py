"""Small things that many tests need."""

import asyncio
import os
import shutil
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SECTRUST = [sys.executable, "-m", "sectrust_node"]
UNSHARE = ["unshare", "--map-root-user", "--net"]  # runs a command in a new network namespace
IP_PATH = os.environ["PATH"] + os.pathsep + "/usr/sbin"


def can_make_namespaces():
    probe, env = [*UNSHARE, "ip", "link", "add", "type", "veth"], {"PATH": IP_PATH}
    return shutil.which("unshare") and subprocess.run(probe, env=env).returncode == 0


class Clock:
    def __init__(self, now=0.0):
        self.now = now

    def __call__(self):
        return self.now


async def until(condition, timeout_s=60):
    """Wait for a condition to hold, and return its value."""
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):
            await asyncio.sleep(0.01)
    return value


def wait_until(condition, timeout_s=90, pause_s=0.03):
    """The same as `until`, without an event loop."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(pause_s)
    return value


def sectrust(*args, **options):
    """Run the command to its end."""
    command = [*SECTRUST, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280, **options)


def options_of(command):
    """Every spelling of every option of a subcommand."""
    params = import_module(f"sectrust_node.cli.{command}").command.params
    return {name for param in params for name in param.opts + param.secondary_opts}


def runtime_of(node):
    return node._runtime


def model_of(engine):
    return engine._ledger.model
