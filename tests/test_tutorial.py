"""The README and the tutorial, word for word, on the package as a user installs it.

The tutorial's `console` blocks are typed into a shell, and must print what the page shows. Its two
machines are network namespaces with one cable between them, and no way out.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.manual import blocks_of, run_page, save_files
from tests.support import IP_PATH, ROOT, UNSHARE, can_make_namespaces

TUTORIAL = ROOT / "docs/tutorial.md"
ADDRESSES = {"A": "192.168.1.10", "B": "192.168.1.20"}
COPIED_TO_B = "work.py", "client.py"

PROMPT = re.compile(r"^(?:\[([AB])\])?\$ (.*)\n", re.MULTILINE)
FREE_PORT = re.compile(r":(?!770\d\b)\d+$")
TRUST = re.compile(r"(?<=trust )\d\.\d+")
TRUST_VARIES_BY = 0.03  # with the order in which reports and replies arrive
NOT_SHOWN = "saved addresses "  # a warning that the page mentions and does not show


def steps_of(page):
    """Yield each command's machine, its text, and the lines that the page shows under it."""
    for block in blocks_of(page):
        if block.language == "console":
            parts = PROMPT.split(block.code)[1:]
            for machine, command, shown in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
                yield machine or "A", command, shown.splitlines()


def same(printed, shown):
    def words(line):
        return TRUST.sub("", FREE_PORT.sub("", line))

    def figures(line):
        return [float(figure) for figure in TRUST.findall(line)]

    close = figures(printed) == pytest.approx(figures(shown), abs=TRUST_VARIES_BY)
    return close and words(printed) == words(shown)


class Terminal:
    def __init__(self, shell):
        self.shell, self.pid = shell, shell.pid

    def type(self, command, shown=()):
        """A command in the background has started once it has printed its lines."""
        if not command.endswith("&"):
            command, shown = f"{command}; echo status $?", [*shown, "status 0"]
        print(command, file=self.shell.stdin, flush=True)
        for line in shown:
            printed = self._read_line()
            assert same(printed, line), f"{command}\nprinted: {printed}\n  shown: {line}"

    def _read_line(self):
        while (line := self.shell.stdout.readline()).startswith(NOT_SHOWN):
            pass
        return line.removesuffix("\n")


@contextmanager
def terminal(prefix, folder, venv):
    env = {"PATH": f"{venv / 'bin'}:{IP_PATH}", "PYTHONUNBUFFERED": "1"}  # as on a real terminal
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        [*prefix, "bash"], cwd=folder, env=env, text=True, start_new_session=True, **pipes
    ) as shell:
        try:
            opened = Terminal(shell)
            opened.type("ip link set lo up")  # by now, its namespace exists
            yield opened
        finally:
            os.killpg(shell.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    """Step 1, in the unpacked source distribution: pip builds a wheel and installs that."""
    folder = tmp_path_factory.mktemp("tutorial")
    build = [sys.executable, "-m", "build", "--no-isolation", "--sdist", "--outdir", folder, ROOT]
    subprocess.run(build, check=True)
    [archive] = folder.glob("*.tar.gz")
    subprocess.run(["tar", "-xf", archive, "-C", folder], check=True)
    source = folder / archive.name.removesuffix(".tar.gz")
    run_page(TUTORIAL, {"sh"}, source, Path(sys.base_prefix, "bin"))
    shutil.rmtree(source)
    return folder / "divisors/.venv"


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(venv, tmp_path, need):
    need(can_make_namespaces(), "needs iproute2, and leave to make a network namespace")
    save_files(TUTORIAL, venv.parent)
    for name in COPIED_TO_B:
        shutil.copy(venv.parent / name, tmp_path)
    with ExitStack() as stack:
        a = stack.enter_context(terminal(UNSHARE, venv.parent, venv))
        beside_a = ["nsenter", f"--target={a.pid}", "--user", "--preserve-credentials"]
        b = stack.enter_context(terminal([*beside_a, "unshare", "--net"], tmp_path, venv))
        machines = {"A": a, "B": b}
        a.type(f"ip link add eth0 type veth peer name eth0 netns {b.pid}")
        for name, machine in machines.items():
            machine.type(f"ip addr add {ADDRESSES[name]}/24 dev eth0 && ip link set eth0 up")
        for name, command, shown in steps_of(TUTORIAL):
            machines[name].type(command, shown)
    assert (tmp_path / "state/dave/key").exists()


@pytest.mark.slow
def test_the_readme_runs_outside_the_checkout(venv, tmp_path):
    run_page(ROOT / "README.md", {"python", "sh"}, tmp_path, venv / "bin")


@pytest.mark.slow
def test_the_wheel_holds_the_scenarios_the_dashboard_and_the_types(venv, tmp_path):
    options = ["swarm", "mixed", "--peers", "6", "--rounds", "3", "--json", "--report", "run.html"]
    summary = subprocess.check_output([venv / "bin/sectrust", *options], cwd=tmp_path, env={})
    assert json.loads(summary)["transactions"] == 9
    assert list(venv.glob("lib/*/site-packages/sectrust_node/py.typed"))


@pytest.mark.parametrize(
    ("printed", "shown", "matches"),
    [
        ("at http://127.0.0.1:35001", "at http://127.0.0.1:40213", True),
        ("at http://127.0.0.1:35001", "at http://127.0.0.1:7700", False),
        ("trust 0.21  own transactions  1", "trust 0.19  own transactions  1", True),
        ("trust 0.50  own transactions  1", "trust 0.19  own transactions  1", False),
        ("trust 0.19  own transactions  2", "trust 0.19  own transactions  1", False),
        ("", "status 0", False),
    ],
)
def test_only_free_ports_and_small_differences_of_trust_are_excused(printed, shown, matches):
    assert same(printed, shown) == matches
