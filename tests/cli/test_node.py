"""`sectrust node` as a process, with `sectrust peers` and `sectrust explain`."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from itertools import count
from random import Random
from threading import Timer

import pytest

from sectrust_node import Node
from sectrust_node.cli import main
from tests.support import wait_until


def test_a_peer_learns_to_avoid_a_liar_and_says_why(nodes, capsys):
    seed = nodes.start()
    liar = nodes.spawn("--join", seed.url, "--behaviour", "liar:rate=1", "--cabal", "ours")
    trading = "--join", seed.url, "--deals-per-s", 20, "--explore", 0.5
    witness = nodes.start(*trading, "--model", "sectrust:decay=0.2")
    liar.ready()

    def standing(node):
        return {peer["id"]: peer for peer in node.get("/v1/peers", "peers")}

    wait_until(lambda: all(standing(witness).get(x.id, {}).get("deals") for x in (liar, seed)))
    assert standing(witness)[seed.id]["trust"] > standing(witness)[liar.id]["trust"]

    assert main(["peers", "--api", witness.api]) == 0
    listing = capsys.readouterr().out.splitlines()
    assert listing[0].split() == [
        "peer",
        "trust",
        "credibility",
        "outcomes",
        "latency",
        "available",
        "address",
    ]
    assert [line.split()[0] for line in listing[1:]] == [seed.id, liar.id]

    assert main(["explain", liar.id, "--api", seed.api, "--consult"]) == 0
    (row,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith(witness.id)]
    assert row.split()[1] == "0.00"
    assert "kept: credible" in row
    assert main(["explain", liar.id, "--api", seed.api, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["witnesses"][0]["issuer"] == witness.id

    witness.process.send_signal(signal.SIGINT)
    assert [witness.process.wait(60), liar.stop(), seed.stop()] == [0, 0, 0]
    assert "Traceback" not in witness.log() + liar.log() + seed.log()
    assert witness.process.stdout.read() == ""


def test_a_join_address_that_comes_up_last_gets_one_line_and_is_retried(nodes):
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        early = nodes.start(
            "--nat", "--join", address, env=os.environ | {"SECTRUST_LOG_FORMAT": "json"}
        )
        assert (early.url, early.listen) == (None, None)
        wait_until(lambda: "cannot join" in early.log())
        nodes.start("--listen", address)
    wait_until(lambda: early.get("/v1/status", "peers") == 1)
    assert early.stop() == 0
    events = [json.loads(line) for line in early.log().splitlines()]
    assert [event["message"] for event in events if event["level"] == "warning"] == [
        f"cannot join through http://{address}: connection refused; will keep trying"
    ]
    assert events[-1]["peers"] == 1


def test_a_plain_peer_stops_by_itself_and_imports_only_what_it_needs():
    program = """
import sys
from sectrust_node.cli import main
assert main(["node", "--duration-s", "0.01"]) == 0
extras = "openpyxl prometheus_client rich tarfile tomllib".split()
extras += ["sectrust_node.sidecar.api", "sectrust_node.peer.storage.saver"]
extras += ["sectrust_node.swarm", "sectrust_node.adversary"]
assert not sys.modules.keys() & extras, sys.modules.keys() & extras
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert [line.split()[0] for line in run.stdout.splitlines()] == ["id", "url"]


def test_a_token_a_state_folder_and_a_file_together(nodes, tmp_path, capsys, monkeypatch):
    config = tmp_path / "node.toml"
    config.write_text('state = "kept"\napi_token = "sesame"\nconceal = ["\\u001b[2J[red]x"]\n')
    first = nodes.start("--config", config)
    monkeypatch.setenv("SECTRUST_API", first.api)
    assert main(["peers"]) == 2
    assert "--api-token" in capsys.readouterr().err
    assert main(["explain", "\x1b[2J[red]x", "--config", str(config)]) == 0
    assert capsys.readouterr().out.startswith("\\x1b[2J[red]x: trust 0.00")
    assert main(["peers", "--api", first.url]) == 1
    assert "is not a node's --api address" in capsys.readouterr().err

    rival = nodes.spawn("--state", tmp_path / "kept")
    assert rival.process.wait(60) == 2
    assert rival.log().endswith("another node is using it\n")
    assert first.stop() == 0
    assert nodes.start("--config", config).id == first.id


def test_asking_a_node_that_is_not_there(capsys):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        assert main(["peers", "--api", f"127.0.0.1:{reserved.getsockname()[1]}"]) == 1
    assert "connection refused" in capsys.readouterr().err
    assert main(["explain", "bob", "--api", "ftp://127.0.0.1:x"]) == 2


def post_until_killed(node, first):
    """Record subjects numbered from `first`. Returns the first that was not acknowledged."""
    connection = HTTPConnection(node.api.removeprefix("http://"), timeout=60)
    for number in count(first):
        try:
            outcome = json.dumps({"subject": str(number % 500), "satisfaction": 1})
            connection.request("POST", "/v1/outcomes", outcome)
            assert connection.getresponse().read() == b""
        except (OSError, HTTPException):
            connection.close()
            return number
    raise AssertionError


@pytest.mark.parametrize("kills", [2, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.timeout(1800)
def test_sigkill_at_any_moment_leaves_the_same_id_and_a_whole_state(nodes, tmp_path, kills):
    # Saving without a pause, so that most kills land in the middle of a save.
    (tmp_path / "sitecustomize.py").write_text(
        "import sectrust_node.peer.storage.saver as state; state.PAUSE_S = 0.0001"
    )
    env, rng = os.environ | {"PYTHONPATH": str(tmp_path)}, Random(1)
    options, ids, saved, posted = ("--state", tmp_path / "state"), set(), 0, 0
    for kill in range(kills + 1):
        node = nodes.start(*options, env=env)
        ids.add(node.id)
        deals = {int(x["subject"]): x["deals"] for x in node.get("/v1/peers", "subjects")}
        assert saved <= sum(deals.values()) <= posted + 1
        saved = sum(deals.values())
        assert deals.keys() == set(range(len(deals)))
        assert len(deals) == 500 or set(deals.values()) <= {1}
        if kill == kills:
            break
        timer = Timer(rng.uniform(0, 0.3), node.process.kill)
        timer.start()
        posted = post_until_killed(node, saved)
        timer.join()
        assert node.process.wait(60) == -signal.SIGKILL
        if kill % 5 == 0:  # and at some moment of starting up
            starting = nodes.spawn(*options, env=env)
            Timer(rng.uniform(0, 0.6), starting.process.kill).start()
            assert starting.process.wait(60) == -signal.SIGKILL
    assert len(ids) == 1
    assert saved or kills < 100


def test_behind_nat_a_restart_needs_no_join_address(nodes, tmp_path):
    seed, options = nodes.start(), ("--nat", "--state", tmp_path / "state")
    first = nodes.start(*options, "--join", seed.url)
    wait_until(lambda: first.get("/v1/status", "peers"))
    assert first.stop() == 0
    again = nodes.start(*options)
    wait_until(lambda: [x for x in again.get("/v1/peers", "peers") if x["answered_lately"]])


@pytest.mark.parametrize("nohup", [False, True])
def test_a_hangup_saves_and_stops_unless_it_is_ignored(nodes, tmp_path, nohup):
    action = signal.SIG_IGN if nohup else signal.SIG_DFL
    options = "--state", tmp_path / "state"
    node = nodes.start(*options, preexec_fn=lambda: signal.signal(signal.SIGHUP, action))
    node.post("/v1/outcomes", {"subject": "bob", "satisfaction": 0})
    node.process.send_signal(signal.SIGHUP)
    if nohup:
        assert all(node.get("/healthz", "ok") for _ in range(20))
    else:
        assert node.process.wait(60) == 0
        assert Node(state=tmp_path / "state").engine.explain("bob").deals == 1


def test_it_serves_and_stops_while_nobody_reads_its_log(nodes):
    read, write = os.pipe()
    nodes.callback(os.close, read)
    nodes.callback(os.close, write)
    os.set_blocking(write, False)
    with suppress(BlockingIOError):
        while os.write(write, b"x"):
            pass
    os.set_blocking(write, True)
    trading = "--join", nodes.start().url, "--deals-per-s", 100, "--log-level", "debug"
    node = nodes.start(*trading, stderr=write)
    wait_until(lambda: sum(peer["deals"] for peer in node.get("/v1/peers", "peers")) > 5)
    assert node.stop() == 0


def test_id_makes_the_key_that_the_node_then_uses(nodes, tmp_path, capsys):
    config = tmp_path / "node.toml"
    config.write_text('state = "kept"\nwork_bits = 6\n')
    assert main(["id", "--config", str(config)]) == 0
    node = nodes.start("--config", config)
    assert capsys.readouterr().out == f"{node.id}\n"
    state = "--state", str(tmp_path / "kept")
    assert main(["id", *state, "--json"]) == 0  # while the node holds the lock
    assert json.loads(capsys.readouterr().out)["id"] == node.id
    for args, cause in ([], "give --state"), ([*state, "--work-bits", "32"], "bits of work"):
        assert main(["id", *args]) == 2
        assert cause in capsys.readouterr().err
