"""Saved addresses and reports, when the next run has another network or other options."""

import ipaddress

import pytest

from sectrust_node import Identity, Node, Opinion, Report
from sectrust_node.peer.discovery.exchange import Discovery
from sectrust_node.peer.local import now
from sectrust_node.peer.storage import addresses
from sectrust_node.wire.identity import work_of
from tests.peer.rig import book, both_models, record_at, resolve_by
from tests.support import runtime_of

SOMEBODY = "a" * 26
LAN = [f"http://10.0.0.{number}:7700" for number in range(1, 5)]


@pytest.fixture(autouse=True)
def dial_nobody(monkeypatch):
    monkeypatch.setattr(Discovery, "start", lambda self: None)
    resolve_by(monkeypatch, lambda host: [])


@pytest.fixture
def run(tmp_path):
    async def urls_known(**options):
        async with Node(state=tmp_path, **options) as node:
            return sorted(peer.url for peer in node.peers())

    return urls_known


@pytest.fixture
async def saved(tmp_path):
    """The ids of four peers on a private network, which a node has joined and saved."""
    async with Node(state=tmp_path, join=LAN[0]) as node:
        for url in LAN:
            book(node).learn(record_at(url), 0, now())
        return [peer.id for peer in node.peers()]


@pytest.mark.parametrize("listen", [None, "127.0.0.1:0"])
async def test_without_a_join_address_the_last_runs_networks_hold(saved, run, listen):
    assert [await run(listen=listen) for _ in range(2)] == [LAN, LAN]


@pytest.mark.parametrize(
    ("options", "usable"),
    [
        ({"networks": "loopback"}, 0),
        ({"join": "http://seed.invalid:7700"}, 0),
        ({"join": "http://127.0.0.1:1"}, 0),
        ({"advertise": "http://1.2.3.4:7700"}, 0),
        ({"advertise": LAN[0]}, 3),
        ({"allow": [SOMEBODY]}, 0),
        ({"swarm_id": "new"}, 0),
        ({"limits": {"max_peers": 2}}, 2),
    ],
)
async def test_an_address_that_one_run_cannot_use_serves_the_next(saved, run, options, usable):
    assert [len(await run(**options)) for _ in range(2)] == [usable, usable]
    assert await run() == LAN


async def test_a_node_that_can_use_none_warns(saved, run, caplog):
    await run(block=saved[:3])
    assert not caplog.messages
    await run(block=saved)
    (warning,) = caplog.messages
    assert "4; they are kept" in warning


async def test_they_are_used_as_soon_as_their_network_is_allowed(saved, tmp_path):
    async with Node(state=tmp_path, join="http://seed.invalid:7700") as node:
        assert not node.peers()
        runtime_of(node).local.networks.adopt(ipaddress.ip_address("10.0.0.9"))
        assert len(node.peers()) == len(LAN)


async def test_a_peer_that_stopped_answering_is_still_looked_for(saved, tmp_path):
    async with Node(state=tmp_path) as node:
        while contact := book(node).get(saved[0]):
            book(node).no_response(contact, now())
    for block in [], saved[:1], []:
        async with Node(state=tmp_path, block=block) as node:
            assert [peer.id for peer in node.peers()] == saved[1:]
            assert [record.id for record in book(node).lost()] == ([] if block else saved[:1])


async def test_unused_addresses_are_bounded(saved, run, monkeypatch):
    monkeypatch.setattr(addresses, "MAX_DORMANT", 3)
    await run(networks="loopback")
    assert len(await run()) == 3


@both_models
@pytest.mark.parametrize("rule", ["block", "allow", "work_bits", "swarm_id"])
async def test_the_saved_advice_of_a_peer_that_is_kept_out_does_not_count(tmp_path, model, rule):
    liar = next(x for x in iter(Identity.generate, None) if work_of(x.public_key) == 0)
    async with Node(state=tmp_path, model=model, identity=Identity.generate(1)) as node:
        book(node).learn(record_at("http://127.0.0.1:1", liar), 0, now())
        for context in None, "storage":
            node.engine.hear(Report(liar.id, {"friend": Opinion(1, 1, 10)}, context=context))
    option = {
        rule: {"block": [liar.id], "allow": [SOMEBODY], "work_bits": 1, "swarm_id": "new"}[rule]
    }
    for options, counts in (option, False), ({}, True):
        async with Node(state=tmp_path, model=model, **options) as node:
            for context in None, "storage":
                trust = dict(node.engine.rank(["friend", "stranger"], context=context))
                assert (trust["friend"] > trust["stranger"]) == counts
