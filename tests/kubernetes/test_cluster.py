"""Small swarms on a real cluster. docs/kubernetes.md says how to name one."""

import json
import re
import urllib.request
from contextlib import contextmanager

import pytest

from tests.containers.docker import AWKWARD, wait_for

pytestmark = [pytest.mark.kubernetes, pytest.mark.timeout(1200)]

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
LONG_RUN = """
    workload = {{ rounds = 1200, deals_per_s = 2 }}
    groups = [{{ name = "honest", size = 3 }}, {{ name = {}, size = 1, behaviour = "liar" }}]
"""


@contextmanager
def dashboard(namespace, lines):
    """Paste the lines, and yield a function that gets the summary at the link that they print."""
    with namespace.paste(lines) as (shell, output):
        wait_for(lambda: "Forwarding from 127" in output() or shell.poll(), timeout_s=900)
        assert shell.poll() is None
        link = re.search(r"Dashboard: (\S+)#token=", output())[1]

        def summary():
            with DIRECT.open(f"{link}api/summary", timeout=30) as reply:
                return json.load(reply)

        yield summary


def trading(summary):
    """Return the size and model of each group, once all four peers are there and trade."""
    found = wait_for(lambda: (s := summary())["peers"] >= 4 and s["transactions"] > 20 and s)
    assert found["success_rate"] > 0.5
    return {name: (group["peers"], group["model"]) for name, group in found["groups"].items()}


def test_a_second_run_replaces_the_first_and_the_teardown_removes_only_the_swarm(namespace):
    namespace.create("Secret", "other", {"app.kubernetes.io/instance": namespace.name})
    start, _ = namespace.deploy(LONG_RUN.format(json.dumps(AWKWARD)))
    with dashboard(namespace, start) as summary:
        assert trading(summary) == {"honest": (3, "sectrust"), AWKWARD: (1, "sectrust")}
    first = {pod["metadata"]["uid"] for pod in namespace.list("pods")}

    options = "--model", "hardened", "--per-container", 3
    start, stop = namespace.deploy(LONG_RUN.format('"cheat"'), *options)
    with dashboard(namespace, start) as summary:
        assert trading(summary) == {"honest": (3, "hardened"), "cheat": (1, "hardened")}
    second = {pod["metadata"]["uid"] for pod in namespace.list("pods")}
    assert (len(first), len(second), first & second) == (5, 3, set())

    with namespace.paste(stop) as (shell, _):
        assert shell.wait() == 0
    left = namespace.list("all,networkpolicies,secrets")
    assert [each["metadata"]["name"] for each in left] == ["other"]
