"""examples/peer.js among this package's peers. tests/conformance holds it to the protocol."""

import os
import shutil
import subprocess
from random import Random

import pytest

from sectrust_node.peer import workload
from tests.example_peer import COMMAND, example_peer
from tests.peer.rig import book
from tests.support import until


@pytest.fixture(autouse=True)
def node_js(need):
    need(shutil.which("node"), "Node.js is not installed")


async def test_it_joins_on_loopback_serves_the_workload_and_ends_on_sigterm(rig):
    node = await rig.node()
    async with example_peer(node.url) as peer:
        assert peer.url.startswith("http://127.0.0.1:")
        await until(lambda: peer.id in book(node))
        request = workload.make_request(Random(1))
        assert workload.check(request, await node.send(peer.id, request))
        peer.process.terminate()
        assert await peer.process.wait() == 0
        assert await peer.process.stdout.read() == b""


async def test_peers_find_each_other_through_it(rig):
    async with example_peer() as peer:
        first, second = [await rig.node(join=[peer.url]) for _ in range(2)]
        await until(lambda: second.id in book(first) and first.id in book(second))


async def test_it_keeps_trying_a_join_address_that_is_not_up_yet(rig):
    held, url = rig.reserve()
    async with example_peer(url) as peer:
        assert b"cannot join through" in await peer.process.stderr.readline()
        held.close()
        node = await rig.node(listen=url.removeprefix("http://"))
        await until(lambda: peer.id in book(node))


def test_it_names_a_join_address_that_is_no_url():
    env = os.environ | {"SECTRUST_JOIN": "ftp://127.0.0.1"}
    run = subprocess.run(COMMAND, env=env, capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (1, "")
    assert run.stderr.startswith("SECTRUST_JOIN must be a URL such as")
