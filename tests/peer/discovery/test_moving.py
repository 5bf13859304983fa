"""A peer whose machine changes its address, or has two families of them."""

import inspect
import os
import socket
import subprocess
import sys

import pytest

from sectrust_node.peer.server.listener import bind
from tests.peer.discovery import moving_cases
from tests.support import IP_PATH, ROOT, UNSHARE, can_make_namespaces

ENV = os.environ | {"PATH": IP_PATH}
CASES = [
    name
    for name, case in inspect.getmembers(moving_cases, inspect.iscoroutinefunction)
    if case.__module__ == moving_cases.__name__
]


@pytest.fixture(scope="module")
def namespaces(need):
    need(can_make_namespaces(), "needs iproute2, and leave to make a network namespace")


@pytest.mark.parametrize("case", CASES)
def test_in_a_network_namespace(namespaces, case):
    command = [*UNSHARE, sys.executable, "-m", moving_cases.__name__, case]
    done = subprocess.run(command, env=ENV, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


def test_without_ipv6_its_wildcard_means_ipv4(monkeypatch):
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: False)
    with bind("::", 0) as sock:
        assert sock.getsockname()[0] == "0.0.0.0"
