"""A group that runs the user's own program, under `sectrust swarm`."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from sectrust_node.common.errors import InputError
from sectrust_node.scenario.schema import Group
from sectrust_node.swarm.member import supervisor
from sectrust_node.swarm.member.program import Program, read_id
from tests.support import SECTRUST, sectrust, wait_until

ID = "a" * 26
SAY_ID = f"""echo '{{"id": "{ID}"}}'"""
# It ignores SIGTERM, as do its child and a daemon that leaves both its session and its parent.
STUBBORN = f"""
trap '' TERM
sleep 60 & echo $! >> pids
{"(setsid sleep 60 > /dev/null 2>&1 & echo $! >> pids)" if sys.platform == "linux" else ""}
echo $$ >> pids
"""
PEER = """
import asyncio, json, os
from sectrust_node import Node
from sectrust_node.peer import workload

def serve(asker, request):
    {serving}

async def main():
    async with Node(listen="127.0.0.1:0", join=[os.environ["SECTRUST_JOIN"]], handler=serve) as me:
        print(json.dumps(dict(id=me.id)), flush=True)
        await asyncio.sleep(60)

asyncio.run(main())
"""
HONESTLY = "return workload.serve(asker, request)"


def find(command, folder):
    return Program.find(Group(name="mine", size=1, command=command), folder)


def living(folder):
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    pids = (folder / "pids").read_text().split()
    assert pids
    return [pid for pid in pids if is_alive(int(pid))]


def test_relative_paths_start_beside_the_scenario_unless_they_fit_only_here(tmp_path, monkeypatch):
    folder = tmp_path / "scenarios"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    for path in folder / "both", tmp_path / "both", tmp_path / "here":
        path.touch(0o755)
    assert find(["./both"], Path("scenarios")).folder == folder
    assert find(["sh", "both"], folder).folder == folder
    assert find([sys.executable, "-c", "long" * 2000], folder).folder == folder
    assert find([sys.executable, "here"], folder).folder == tmp_path
    assert find(["./scenarios/both"], folder).folder == tmp_path


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("no-such-peer", "'no-such-peer' is not on the PATH"),
        ("./absent", "there is no file .*absent"),
        ("./plain", "plain is not executable"),
        ("plain", "write './plain'"),
        ("node peer.js", "no shell reads a command"),
    ],
)
def test_a_program_that_cannot_run_is_refused_at_once(tmp_path, program, message):
    (tmp_path / "plain").touch()
    with pytest.raises(InputError, match=message):
        find([program], tmp_path)


def test_a_group_with_only_an_image_is_sent_to_containers(tmp_path):
    with pytest.raises(InputError, match="sectrust deploy"):
        Program.find(Group(name="mine", size=1, image="peer:1"), tmp_path)


def test_the_id_is_read_whatever_else_the_line_holds():
    assert read_id(b'\xef\xbb\xbf{"url": null, "id": "%b"}\r' % ID.encode()) == ID


@pytest.mark.parametrize(
    "line", [b"hello", b"[]", b"7", b"{}", b"\xff", b"[" * 4000, b'{"id": 7}', b'{"id": "<b>"}']
)
def test_any_other_line_is_quoted_briefly(line):
    with pytest.raises(InputError, match=r"^printed .{1,200}$"):
        read_id(line)


@contextmanager
def supervised(folder, script, id_wait_s=30, grace_s=30):
    """Yield a supervisor of a shell script, and the pipe on which it sends news."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([supervisor.__name__])
    news, sender = context.Pipe(duplex=False)
    command = ("sh", "-c", script) if isinstance(script, str) else script
    program = Program(command, folder, id_wait_s, grace_s)
    child = context.Process(target=supervisor.main, args=(program, "http://127.0.0.1:1", sender))
    with news:
        with sender:
            child.start()
        try:
            yield child, news
        finally:
            child.terminate()
            child.join()


@pytest.mark.parametrize(
    ("script", "problem"),
    [
        ("exit 3", "exited with status 3 before printing an id"),
        ("kill -KILL $$", "was killed by SIGKILL before printing an id"),
        ("echo; echo listening; exit", "printed 'listening' where"),
        ("exec cat /dev/zero", "printed a first line of more than 4,096 bytes"),
    ],
)
def test_a_failure_comes_with_the_end_of_stderr(tmp_path, script, problem):
    with supervised(tmp_path, f"seq 100000 >&2; echo $SECTRUST_JOIN >&2; {script}") as (_, news):
        failure = news.recv()
    assert failure.problem.startswith(problem)
    assert failure.stderr == (*map(str, range(99982, 100001)), "http://127.0.0.1:1")


def test_one_endless_line_of_stderr_is_cut(tmp_path):
    with supervised(tmp_path, "head -c 1000000 /dev/zero >&2") as (_, news):
        assert news.recv().stderr == ("\0" * 4096,)


def test_a_program_that_never_prints_its_id_is_given_up(tmp_path):
    with supervised(tmp_path, "exec sleep 60", id_wait_s=0.05) as (_, news):
        assert news.recv().problem.startswith("printed no id within 0.05 s")


def test_a_script_that_the_system_cannot_run_is_reported(tmp_path):
    (tmp_path / "peer").write_text("#!/no/such/interpreter\n")
    (tmp_path / "peer").chmod(0o755)
    with supervised(tmp_path, ("./peer",)) as (_, news):
        assert news.recv().problem.startswith("could not be started")


def test_output_after_the_id_never_blocks_and_any_exit_is_a_failure(tmp_path):
    with supervised(tmp_path, f"{SAY_ID}; head -c 1000000 /dev/zero") as (_, news):
        assert (news.recv(), news.recv().problem) == (ID, "exited with status 0")


@pytest.mark.parametrize("ending", [signal.SIGTERM, supervisor.CRASH])
def test_a_peer_behind_a_wrapper_may_tidy_up_unless_it_is_to_crash(tmp_path, ending):
    script = f"(trap 'sleep 0.05; touch tidy; exit' TERM; sleep 60 & {SAY_ID}; wait); true"
    with supervised(tmp_path, script, grace_s=1) as (child, news):
        assert news.recv() == ID
        os.kill(child.pid, ending)
        with pytest.raises(EOFError):  # so no failure
            news.recv()
    assert (tmp_path / "tidy").exists() == (ending == signal.SIGTERM)


def test_nothing_that_a_program_started_survives_it(tmp_path):
    with supervised(tmp_path, f"{STUBBORN}{SAY_ID}; wait", grace_s=0.05) as (_, news):
        assert news.recv() == ID
        assert len(living(tmp_path)) >= 2
    assert not living(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process of that")
def test_a_program_dies_with_its_supervisor(tmp_path):
    with supervised(tmp_path, f"echo $$ > pids; {SAY_ID}; exec sleep 60") as (child, news):
        assert news.recv() == ID
        child.kill()
        wait_until(lambda: not living(tmp_path), timeout_s=20)


def write_scenario(folder, command, *, size=1, serving=HONESTLY, rounds=12, events="", more=""):
    (folder / "peer.py").write_text(PEER.format(serving=serving))
    (folder / "s.toml").write_text(
        f"""
        workload = {{ rounds = {rounds}, deals_per_s = 20 }}
        events = [{events}]
        [[groups]]
        name = "mine"
        size = {size}
        command = {json.dumps(command)}
        {more}
        [[groups]]
        name = "honest"
        size = 3
        policy = {{ explore = 1 }}
        """
    )
    return folder / "s.toml"


@pytest.mark.slow
@pytest.mark.parametrize("cheats", [False, True])
def test_the_summary_shows_what_the_others_make_of_it(tmp_path, cheats):
    serving, more = ("return b'junk'", "malicious = true") if cheats else (HONESTLY, "")
    scenario = write_scenario(tmp_path, [sys.executable, "peer.py"], serving=serving, more=more)
    result = sectrust("swarm", scenario, "--json", "--report", tmp_path / "run.html")
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    mine = summary["groups"]["mine"]
    assert (summary["transactions"], summary["down"], mine["malicious"]) == (3 * 12, 0, cheats)
    assert mine["served"] > 0
    assert summary["success_rate"] == pytest.approx(1 - cheats * mine["served"] / 36, abs=1e-3)
    assert (mine["trust"] < 0.1) == cheats
    assert "started 4/4" in result.stderr


@pytest.mark.slow
def test_it_follows_the_events(tmp_path):
    command = [
        "sh",
        "-c",
        f"trap 'echo left >> log' TERM; echo up >> log; {sys.executable} peer.py",
    ]
    actions = enumerate(["join", "crash", "join", "leave"], 1)
    events = ",".join(f'{{ round = {n}, group = "mine", action = "{x}" }}' for n, x in actions)
    result = sectrust("swarm", write_scenario(tmp_path, command, events=events, rounds=5), "--json")
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "log").read_text().split() == ["up", "up", "left"]
    summary = json.loads(result.stdout)
    assert summary["down"] == 1
    assert summary["series"][0]["groups"]["mine"]["trust"] is None
    assert summary["series"][1]["groups"]["mine"]["trust"] is not None  # in its first round


@pytest.mark.slow
@pytest.mark.parametrize("late", [False, True])
def test_a_crash_is_shown_as_text_and_costs_no_finished_rounds(tmp_path, late):
    command = ["sh", "-c", r"printf 'no \033[2Jkey\n' >&2; exit 3"]
    events = '{ round = 2, group = "mine", action = "join" }' * late
    result = sectrust("swarm", write_scenario(tmp_path, command, size=2, events=events, rounds=3))
    assert (result.returncode, "got good service" in result.stdout) == (2 - late, late)
    assert result.stderr.count("exited with status 3 before printing an id") == 1
    assert "  | no \\x1b[2Jkey\n" in result.stderr


@pytest.mark.slow
def test_two_copies_with_one_key_are_refused(tmp_path):
    command = ["sh", "-c", f"{SAY_ID}; exec sleep 60"]
    result = sectrust("swarm", write_scenario(tmp_path, command, size=2))
    assert result.returncode == 2
    assert "each copy needs a key of its own" in result.stderr


@pytest.mark.slow
def test_a_program_that_never_joins_is_pointed_out(tmp_path):
    command = ["sh", "-c", f"{SAY_ID}; exec sleep 60"]
    result = sectrust("swarm", write_scenario(tmp_path, command, rounds=1), "--json")
    assert json.loads(result.stdout)["groups"]["mine"]["trust"] is None
    assert "no peer with that id greeted SECTRUST_JOIN" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_nothing_outlives_a_launcher_whose_whole_group_is_signalled(tmp_path, ending):
    command = ["sh", "-c", f"{STUBBORN}{sys.executable} peer.py"]
    with subprocess.Popen(
        [*SECTRUST, "swarm", write_scenario(tmp_path, command, rounds=100)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as launcher:
        next(line for line in launcher.stderr if line.startswith(b"round"))
        assert len(living(tmp_path)) >= 2
        os.killpg(launcher.pid, ending)
        assert b"Traceback" not in launcher.stderr.read()
    assert not living(tmp_path)
