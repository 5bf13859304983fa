"""Runs to look at."""

import json
import re
import subprocess
from contextlib import contextmanager

from sectrust_node.cli import main
from sectrust_node.swarm.checkin import CheckIn, Metadata
from tests.support import ROOT, SECTRUST

VERSION_1 = ROOT / "tests/results/report-v1.html"
MARKUP = "</script><img src=x onerror=alert(1)>$data"


def scenario_file(folder, attackers="liar", honest=5, liars=3, rounds=12):
    path = folder / "trial.toml"
    path.write_text(
        f"name = {json.dumps(attackers + ' trial')}\nseed = 7\n"
        f"[workload]\nrounds = {rounds}\ndeals_per_s = 10.0\ncandidates = 3\nask = 3\n"
        f'[[groups]]\nname = {json.dumps(attackers)}\nsize = {liars}\nbehaviour = "liar"\n'
        f'[[groups]]\nname = "honest"\nsize = {honest}\n'
    )
    return path


def run(capsys, *args):
    """The command, in this process: its status, output and errors."""
    capsys.readouterr()
    return main(list(map(str, args))), *capsys.readouterr()


@contextmanager
def started(*args):
    """Yields the running command and its dashboard's link."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*SECTRUST, *map(str, args)], text=True, **pipes) as process:
        try:
            line = process.stderr.readline()
            match = re.fullmatch(r"Dashboard: (\S+)\n", line)
            assert match, line
            yield process, match[1]
        finally:
            process.kill()  # its peers follow it


def check_in(member, group="honest", **changes):
    behaviour = "honest" if group == "honest" else "liar"
    metadata = Metadata(
        member=member,
        group=group,
        behaviour=behaviour,
        model="sectrust",
        malicious=behaviour == "liar",
        deals_per_s=1,
    )
    fields = {"ids": (f"id of {member}",), "url": None, "ready": True, "round": 0, "wait_s": 0}
    fields |= {"quality": float(not metadata.malicious), "active": True}
    return CheckIn(nonce="1", metadata=metadata, **fields | changes)
