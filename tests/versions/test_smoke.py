"""Each dependency is put to work once, for `make test-lowest` and `make test-newest`."""

import json
import pkgutil
import re
from importlib import import_module

import pytest
import yaml

import sectrust_node
from tests.support import ROOT, sectrust

pytestmark = pytest.mark.versions

LISTED = (ROOT / "tests" / "interface.txt").read_text()
COMMANDS = re.findall(r"^sectrust (\S+)", LISTED, re.MULTILINE)


def output_of(*args):
    """A warning or a traceback is a failure too, even one that a child process survives."""
    done = sectrust(*args)
    assert done.returncode == 0, done.stderr
    assert not re.search(r"Warning:|Traceback", done.stderr), done.stderr
    return done.stdout


def test_every_module_imports():
    modules = [it.name for it in pkgutil.walk_packages(sectrust_node.__path__, "sectrust_node.")]
    assert len(modules) > len(COMMANDS) > 0
    for name in modules:
        import_module(name)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_gives_its_help(command):
    assert output_of(command, "--help").startswith(f"Usage: sectrust {command}")


def test_a_swarm_runs_and_its_report_opens(tmp_path):
    report = tmp_path / "report.html"
    size = "--peers", 6, "--malicious", 0.5, "--rounds", 5
    assert "liar" in output_of("swarm", *size, "--report", report)
    (run,) = json.loads(output_of("compare", report, "--json"))["runs"]
    assert (run["peers"], run["down"], run["transactions"]) == (6, 0, 3 * 5)
    assert run["success_rate"] > 0
    assert run["honest"]["recommenders_kept"] > 0


def test_an_experiment_runs_in_workers_and_is_plotted(tmp_path):
    output_of("reproduce", "oscillation", "--quick", "--jobs", 2, "--out", tmp_path)
    assert (tmp_path / "oscillation.png").read_bytes().startswith(b"\x89PNG")


def test_deployment_files_are_written(tmp_path):
    output_of("deploy", "--out", tmp_path / "out")
    (path,) = (tmp_path / "out").glob("*compose.y*ml")
    assert "observer" in yaml.safe_load(path.read_text())["services"]
