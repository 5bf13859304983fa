"""A quick seeded pass over the fuzzers' targets. `make fuzz` runs the real thing."""

import subprocess
import sys
from random import Random

import pytest

from tests.cli.processes import Nodes
from tests.fuzz.targets import TARGETS
from tests.support import ROOT


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_and_random_edits_of_them(name):
    target, seeds = TARGETS[name]
    rng, seeds = Random(1), [seed for seed in seeds() if len(seed) < 8192]
    for seed in seeds:
        target(seed)
    for _ in range(1000):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) or 1)
            data[at : at + rng.choice([0, 1, 1, 1, 1, 9])] = rng.randbytes(1)
        target(bytes(data))


@pytest.mark.slow
@pytest.mark.extras
def test_schemathesis_finds_nothing_in_the_local_api(tmp_path):
    pytest.importorskip("schemathesis", reason="no schemathesis here: make test-extras")
    with Nodes(tmp_path) as nodes:
        node = nodes.start("--model", "hardened", "--api-token", "sesame")
        command = [sys.executable, "-m", "schemathesis.cli", "run", ROOT / "protocol/openapi.yaml"]
        command += ["--url", node.api, "--header", "Authorization: Bearer sesame"]
        command += ["--checks", "all", "--max-examples", "100", "--seed", "1"]
        run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert run.returncode == 0, run.stdout + run.stderr
        assert node.stop() == 0
        assert "error" not in node.log()
