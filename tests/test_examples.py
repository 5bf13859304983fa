import re
import subprocess
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from random import Random

import pytest

from tests.support import ROOT

FILE_SHARING = [sys.executable, ROOT / "examples/file_sharing.py"]
CHUNKS = 60


def test_a_download_is_intact_although_half_the_peers_corrupt_it(tmp_path):
    content = Random(1).randbytes((CHUNKS - 1) * 256 * 1024 + 5)
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/film.bin").write_bytes(content)

    def share(*options):
        command = [*FILE_SHARING, "share", tmp_path / "folder", *options]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        _, peer, _, _, url = process.stdout.readline().split()
        return peer, url, process.stdout.readline().split()[0]

    with ExitStack() as stack:
        cheat, url, file_id = share("--corrupt", "1")
        cheats = {cheat, share("--join", url, "--corrupt", "1")[0]}
        honest = {share("--join", url)[0] for _ in range(2)}
        options = [file_id, tmp_path / "copy", "--join", url, "--least-peers", "4"]
        run = subprocess.run([*FILE_SHARING, "get", *options], capture_output=True, text=True)

    assert run.returncode == 0, run.stderr
    assert (tmp_path / "copy").read_bytes() == content
    intact, corrupt = map(int, re.search(r"(\d+) replies intact, (\d+)", run.stdout).groups())
    assert intact == CHUNKS + 1
    assert corrupt <= 12  # a blind choice would meet about 40
    ranking = [line.split()[0] for line in run.stdout.splitlines()[1:]]
    assert set(ranking) == honest | cheats
    assert ranking[0] in honest


@pytest.mark.slow
@pytest.mark.extras
@pytest.mark.skipif(not find_spec("libp2p"), reason="no py-libp2p here: make test-extras")
def test_a_gossipsub_host_shuns_a_peer_that_only_others_have_met_but_not_the_news_it_relays():
    command = [sys.executable, ROOT / "examples/libp2p_gossip.py"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    before, after = map(float, re.findall(r"scores her (-?\d\.\d+)", run.stdout))
    assert after < -0.2 < before == 0
    assert "Carol reads: from Erin.\nCarol's deals with Mallory: 0." in run.stdout
