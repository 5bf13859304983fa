"""Small swarms on a real cluster. docs/guides/kubernetes.md says how to name one."""

import json
import re
import urllib.request
from contextlib import contextmanager

import pytest

from tests.containers.docker import AWKWARD, run, wait_for
from tests.support import ROOT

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
    wait_for(lambda: (s := summary())["peers"] >= 4 and s["transactions"] > 20)
    wait_for(lambda: summary()["success_rate"] > 0.5)
    return {name: (group["peers"], group["model"]) for name, group in summary()["groups"].items()}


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


def test_the_last_command_gives_the_verdict_on_the_users_own_image(namespace):
    def verdict(lines):
        with namespace.paste(lines) as (shell, output):
            status = shell.wait()
            assert "+ grep Completed" in output()  # no earlier command failed
            return status, output()

    missed = """
        workload = { rounds = 4, deals_per_s = 2 }
        expect = { peers = { min = 3 } }
        groups = [{ name = "honest", size = 2 }]
    """
    start, _ = namespace.deploy(missed, "--per-container", 2)
    status, output = verdict(start)
    assert status == 1 and "peers is 2, under its min of 3" in output

    base, own = namespace.image_name("sectrust-node"), namespace.image_name("sectrust-own-peer")
    recipe = f'FROM {base}\nCOPY own_peer.py /\nENTRYPOINT ["python3", "/own_peer.py"]'
    run("docker", "build", "--tag", own, "--file", "-", ROOT / "tests/containers", input=recipe)
    met = f"""
        workload = {{ rounds = 30, deals_per_s = 3 }}
        expect = {{ peers = {{ min = 4 }}, success_rate = {{ min = 0.8 }} }}
        groups = [
            {{ name = "honest", size = 3, policy = {{ explore = 0.5 }} }},
            {{ name = "mine", size = 1, image = "{own}" }},
        ]
    """
    start, _ = namespace.deploy(met, "--per-container", 3)
    status, output = verdict([namespace.delivery(own), *start])
    assert status == 0 and re.search(r"mine \(external\) +1 +[01]\.\d+ +[1-9]", output)
