"""`sectrust member`, as plain processes on loopback."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from sectrust_node import Node
from sectrust_node.cli import main
from tests.support import SECTRUST, until


@pytest.fixture
def nowhere():
    """A port of ours on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
async def member(nowhere):
    """Start a member with these SECTRUST_* variables, and no observer."""
    started = []

    async def start(**settings):
        settings = {"token": "t", "observer": nowhere, "meet": 1, "deals_per_s": 10} | settings
        variables = {f"SECTRUST_{key.upper()}": str(value) for key, value in settings.items()}
        process = await asyncio.create_subprocess_exec(
            *SECTRUST, "member", env=os.environ | variables, stderr=subprocess.PIPE
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.communicate()


async def line_with(process, word):
    while word not in (line := (await process.stderr.readline()).decode()):
        assert line, f"it ended without saying {word!r}"
    return line.split()


async def test_it_follows_its_timetable_under_one_key_and_stops_by_itself(member):
    askers = set()

    def serve(asker, request):
        askers.add(asker)
        return b""

    async with Node(handler=serve) as node:
        events = "2:join,12:crash,14:join,24:leave,26:join"
        process = await member(join=node.url, events=events, duration_s=4)
        log = (await process.communicate())[1].decode()
    lines = [line.split() for line in log.splitlines()]
    assert process.returncode == 0 and "Traceback" not in log
    joins = [line for line in lines if line[0] == "peer"]
    assert [line[5] for line in joins] == ["2,", "14,", "26,"]
    assert {line[1] for line in joins} == askers and len(askers) == 1
    assert [line[0] for line in lines if line[-1] == "transactions"] == ["crash", "leave", "finish"]


@pytest.mark.parametrize(
    ("events", "word"), [("", "joins"), ("9999:crash", "joins"), ("1:leave,9999:join", "leave")]
)
async def test_sigterm_ends_it_cleanly_whatever_it_is_doing(member, events, word):
    async with Node() as node:
        process = await member(join=node.url, events=events)
        await line_with(process, word)
        process.send_signal(signal.SIGTERM)
        _, log = await process.communicate()  # returns once no child holds the pipe either
    assert process.returncode == 0 and b"Traceback" not in log


async def test_it_waits_for_the_token_and_meets_others_at_a_free_meeting_port(member, tmp_path):
    async with Node() as node:
        port = node.url.rpartition(":")[2]
        token = tmp_path / "token"
        process = await member(token="", token_file=token, meeting_ports=f"{port}-{port}")
        await line_with(process, "waiting")
        (tmp_path / "draft").write_text("t\n")
        (tmp_path / "draft").rename(token)
        assert (await line_with(process, "joins"))[-1] != node.url
        await until(node.peers)
    heir = await member(meeting_ports=f"{port}-{port}")
    assert (await line_with(heir, "joins"))[-1] == node.url


@pytest.mark.slow
async def test_forked_peers_have_their_own_keys_and_ports_and_all_stop_on_sigterm(member):
    process = await member(per_container=3, meet=0)
    joins = [await line_with(process, "joins") for _ in range(3)]
    assert len({line[1] for line in joins}) == len({line[-1] for line in joins}) == 3
    process.terminate()
    _, log = await process.communicate()  # returns once no child holds the pipe either
    assert process.returncode == 0 and b"Traceback" not in log


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
async def test_the_death_of_a_forked_peer_is_named_and_spares_the_others(member):
    process = await member(per_container=2, meet=0, duration_s=1)
    await line_with(process, "joins")
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    os.kill(int(children[0]), signal.SIGKILL)
    log = (await process.communicate())[1].decode()
    assert process.returncode == 1
    assert log.count("died of signal 9") == log.count("finish after") == 1


def test_it_imports_nothing_that_only_an_operator_needs():
    code = "import sys, sectrust_node.cli.member; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "aiohttp" in loaded
    assert not loaded & {"rich", "yaml", "prometheus_client", "sectrust_node.scenario.schema"}


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ([], "give the members' token"),
        (["--behaviour", "lair"], "did you mean 'liar'"),
        (["--model", "sectrust:nope=1"], "unknown option 'nope'"),
        (["--options", "[1]"], "not a JSON object"),
        (["--policy", '{"spread": 2}'], "spread must be"),
        (["--deals-per-s", "nan"], "must be a number"),
        (["--duration-s", "0"], "--duration-s"),
        (["--meeting-ports", "7707-7700"], "--meeting-ports is"),
        (["--per-container", "0"], "--per-container"),
        (["--events", "soon"], "an event is"),
        (["--group", "a\x1b[2J"], "printable"),
        (["--token-file", "/"], "Is a directory"),
    ],
)
def test_a_bad_setting_is_one_line(capsys, args, cause):
    assert main(["member", *args]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_signal_between_two_pieces_of_work_cancels_the_next():
    script = """
import asyncio, signal
from sectrust_node.swarm.member.container import _run
_run(asyncio.sleep(0))
signal.raise_signal(signal.SIGTERM)
signal.setitimer(signal.ITIMER_REAL, 0)
try:
    _run(asyncio.Event().wait())
except asyncio.CancelledError:
    print("cancelled")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (done.stdout, done.stderr) == (b"cancelled\n", b"")
