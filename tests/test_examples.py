import asyncio
import re
import subprocess
import sys
from contextlib import ExitStack
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from random import Random

import pytest

from tests.support import ROOT

FILE_SHARING = [sys.executable, ROOT / "examples/file_sharing.py"]


def test_a_download_is_intact_and_the_next_hears_from_the_peer_that_stayed(tmp_path):
    content = Random(1).randbytes(3 * 256 * 1024 + 5)
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/film.bin").write_bytes(content)

    def start(*args):
        command = [*FILE_SHARING, *args]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        return process.stdout

    with ExitStack() as stack:
        said = start("share", tmp_path / "folder", "--corrupt", "1")
        (_, cheat, *_, url), (file_id, _) = said.readline().split(), said.readline().split()
        honest = start("share", tmp_path / "folder", "--join", url).readline().split()[1]
        first = start("get", file_id, tmp_path / "first", "--join", url, "--stay", "127.0.0.1:0")
        assert any(line.startswith("Staying") for line in first)
        second = start("get", file_id, tmp_path / "second", "--join", url, "--least-peers", "3")
        summary, *rows = second.read().splitlines()

    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes() == content
    assert "5 replies intact" in summary
    ranking = [row.split()[0] for row in rows]
    assert ranking.index(honest) < ranking.index(cheat)
    assert rows[ranking.index(honest)].endswith("witnesses 1")


async def test_reports_spare_a_download_the_cheats_and_the_balancer_the_slow_peer(rig, tmp_path):
    example = module_from_spec(spec := spec_from_file_location("file_sharing", FILE_SHARING[1]))
    spec.loader.exec_module(example)
    example.CHUNK_BYTES, chunks, out = 64, 40, tmp_path / "copy"
    (tmp_path / "film.bin").write_bytes(content := Random(1).randbytes(64 * chunks))
    honest, corrupt = example.Library(tmp_path, 0), example.Library(tmp_path, 1)

    async def slowly(asker, wanted):
        await asyncio.sleep(0.2)
        return await honest.serve(asker, wanted)

    async def peer(*known, handler=None, ask="auto"):
        return await rig.node(*known, model="hardened", handler=handler, ask=ask)

    async def corrupt_replies(node):
        replies = await example.download(node, bytes.fromhex(*honest.file_ids.values()), out)
        assert out.read_bytes() == content
        return replies[False]

    slow = await peer(handler=slowly)
    sharers = [slow] + [await peer(handler=x.serve) for x in [honest] + [corrupt] * 5]
    veteran = await peer(*sharers)
    for _ in range(2):  # one download may not meet every cheat
        await corrupt_replies(veteran)
    informed = [await peer(*sharers, veteran) for _ in range(2)]
    with_reports = sum([await corrupt_replies(node) for node in informed])
    # An even share of the honest peers' work would be half.
    assert sum(node.engine.explain(slow.id).deals for node in informed) < 2 * chunks / 4
    without_reports = sum([await corrupt_replies(await peer(*sharers, ask=0)) for _ in range(2)])
    assert with_reports < without_reports - 2  # usually 0 against 10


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
