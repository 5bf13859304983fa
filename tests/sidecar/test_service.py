"""The systemd unit in deploy/."""

import re
import shutil
import subprocess
import sys

import pytest

from sectrust_node.cli import main, node
from tests.support import ROOT

UNIT = (ROOT / "deploy/sectrust.service").read_text()
PROGRAM = "/opt/sectrust/bin/sectrust"
MOST_EXPOSURE = 15  # of 100, on systemd's scale; a unit without any protection has 96


@pytest.mark.parametrize(
    "check", [["verify"], ["security", "--offline=true", f"--threshold={MOST_EXPOSURE}"]]
)
def test_systemd_accepts_it(tmp_path, check):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    unit = tmp_path / "sectrust.service"
    unit.write_text(UNIT.replace(PROGRAM, sys.executable))  # it checks that the program exists
    run = subprocess.run(["systemd-analyze", *check, unit], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert unit.name not in run.stderr  # a misspelt key is only a warning


def test_its_command_runs_a_node(tmp_path, monkeypatch):
    monkeypatch.setattr(node, "start_logging", lambda style, level: None)
    (tmp_path / "node.toml").write_text("duration_s = 0")
    (command,) = re.findall(rf"^ExecStart={PROGRAM} (.*)", UNIT, re.MULTILINE)
    assert main([re.sub(r"\$\{\w+\}", str(tmp_path), word) for word in command.split()]) == 0
    assert (tmp_path / "state").exists()
