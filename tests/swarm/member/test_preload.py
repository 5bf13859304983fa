"""What members inherit from the parent that they are forked from. `scale.py` measures the gain."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PARENT = """
import asyncio, json, os, sys, threading
import psutil
from sectrust_node.adversary.behaviour import Honest
from sectrust_node.swarm.member.host import Host
from sectrust_node.wire.encryption import DecryptionKeys, encrypt_request

async def trade():
    async with Host(Honest(), {}) as one, Host(Honest(), {"join": one.node.url}) as other:
        await other.node.wait_for_peers(1)
        return (await other.take_turn()).result

def held():
    return psutil.Process().num_fds(), threading.active_count()

before, code = held(), Host.take_turn.__code__
import sectrust_node.swarm.member.preload
facts = {"left": held() != before, "moved": Host.take_turn.__code__ is not code}
modules, key = set(sys.modules), DecryptionKeys(60).current(0)
for _ in range(2):
    if not os.fork():
        facts["keys"] = [DecryptionKeys(60).current(0).hex(), encrypt_request(key, "", b"").hex()]
        facts["result"] = asyncio.run(trade())
        print(json.dumps(facts | {"imported": list(set(sys.modules) - modules)}), flush=True)
        os._exit(0)
    os.wait()
"""


@pytest.fixture(scope="module")
def children():
    lines = subprocess.check_output([sys.executable, "-c", PARENT]).splitlines()
    return list(map(json.loads, lines))


def test_a_forked_member_trades_on_the_packed_code_and_imports_nothing(children):
    assert [(x["result"], x["moved"], x["imported"]) for x in children] == [("good", True, [])] * 2


def test_the_rehearsal_leaves_no_socket_or_thread(children):
    assert not children[0]["left"]


def test_members_draw_different_keys_although_their_parent_has_used_openssl(children):
    assert len({secret for child in children for secret in child["keys"]}) == 4
