"""Cases that change the machine's addresses. test_moving.py runs each in a namespace of its own.

The namespace has no way out: both ends of its one cable are inside it.
"""

import asyncio
import socket
import subprocess
import sys

from sectrust_node import DealError, Node
from tests.support import until

QUICK = {"exchange_interval_s": 0.05}
SLOW = {"exchange_interval_s": 3600}  # so that no hello is sent merely because time has passed
ANYWHERE = ["loopback", "private", "public"]
WAIT_S = 20


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def take_address(address):
    ip("addr flush dev eth0", f"addr add {address}/24 dev eth0", "route add default dev eth0")


def urls(node):
    return [peer.url for peer in node.peers()]


async def a_new_address_reaches_peers_without_waiting_for_an_exchange():
    take_address("10.9.0.2")
    async with (
        Node(networks=ANYWHERE, limits=SLOW) as seed,
        Node(join=seed.url, networks=ANYWHERE, limits=SLOW) as other,
        Node(listen="0.0.0.0:7800", join=seed.url, limits=SLOW, handler=lambda *_: b"ok") as mover,
        Node(listen="0.0.0.0:7801", advertise="http://10.9.0.2:7801", limits=QUICK) as fixed,
    ):
        await until(lambda: "http://10.9.0.2:7800" in urls(other), WAIT_S)
        await until(lambda: len(mover.peers()) == 2, WAIT_S)
        take_address("10.9.0.3")
        await until(lambda: "http://10.9.0.3:7800" in set(urls(seed)) & set(urls(other)), WAIT_S)
        assert await other.send(mover.id, b"") == b"ok"
        assert (mover.url, fixed.url) == ("http://10.9.0.3:7800", "http://10.9.0.2:7801")


async def a_node_that_starts_before_its_network_follows_it_and_outlasts_it():
    async with Node(listen="0.0.0.0:7800", limits=QUICK) as node:
        assert node.url == "http://127.0.0.1:7800"
        take_address("10.9.0.2")
        await until(lambda: node.url == "http://10.9.0.2:7800", WAIT_S)
        ip("addr flush dev eth0")
        await asyncio.sleep(6 * QUICK["exchange_interval_s"])
        assert node.url == "http://10.9.0.2:7800"


async def a_node_that_gets_a_public_address_is_no_longer_led_to_loopback():
    async with (
        Node(listen="0.0.0.0:7800", limits=QUICK) as node,
        Node(join="127.0.0.1:7800", limits=QUICK) as neighbour,
    ):
        await until(lambda: urls(node) == [neighbour.url], WAIT_S)
        take_address("11.0.0.2")
        await until(lambda: node.url == "http://11.0.0.2:7800", WAIT_S)
        await neighbour.ask(node.id)
        assert urls(node) == []


async def a_request_that_a_move_cuts_off_is_not_the_providers_fault():
    async def move_and_hang(*_):
        take_address("10.9.0.3")
        await until(lambda: me.url == "http://10.9.0.3:7800", WAIT_S)
        await asyncio.Event().wait()

    take_address("10.9.0.2")
    limits = QUICK | {"transact_timeout_s": 1}
    async with (
        Node(handler=move_and_hang) as provider,
        Node() as witness,
        Node(listen="0.0.0.0:7800", join=[provider.url, witness.url], limits=limits) as me,
    ):
        await me.wait_for_peers(2)
        [error] = await asyncio.gather(me.send(provider.id, b""), return_exceptions=True)
        assert isinstance(error, DealError)
        assert "address has changed" in str(error)
        assert not me.engine.report().opinions


async def listening_on_all_of_ipv6_serves_both_families():
    take_address("10.9.0.2")
    async with Node(listen="[::]:7800", limits=QUICK) as node:
        assert node.url == "http://10.9.0.2:7800"
        for join in "127.0.0.1:7800", "10.9.0.2:7800", "[::1]:7800":
            async with Node(listen=None, join=join) as visitor, asyncio.timeout(WAIT_S):
                await visitor.wait_for_peers()
        ip("addr add fd00:9::2/64 dev eth0 nodad", "route add ::/0 dev eth0")
        await until(lambda: node.url == "http://[fd00:9::2]:7800", WAIT_S)
        async with Node(listen="[::]:7801", join="10.9.0.2:7800") as joiner:
            assert joiner.url == "http://10.9.0.2:7801"  # the family that its swarm is known to use


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex() if name.startswith("e")] == []
    ip(
        "link set lo up",
        "link add eth0 type veth peer eth1",
        "link set eth0 up",
        "link set eth1 up",
    )
    socket.gethostname = lambda: "127.0.0.1"  # whatever the machine's name would resolve to
    asyncio.run(globals()[sys.argv[1]]())
