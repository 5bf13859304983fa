"""What joining costs, in records and bytes, and how fair the sample is that it gives."""

import asyncio
from collections import Counter

import pytest

from sectrust_node.peer.client.transport import Response, Transport
from sectrust_node.peer.discovery import address_book, exchange
from sectrust_node.peer.discovery.exchange import SAMPLE_PEERS, Discovery
from sectrust_node.peer.local import now
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.wire.messages import Hello
from tests.peer.rig import book, counters, hang, introduce, record_at
from tests.support import runtime_of, until

LONG = {"exchange_interval_s": 3600}  # so that no hello is sent merely because time has passed
PLAIN = {"networks": ["loopback"], "encryption": "off"}


class Swarm:
    """Peers that only answer hellos, without sockets. The first is the join address."""

    def __init__(self, monkeypatch):
        self.peers, self.cost = {}, Counter()
        verify = address_book.verify_record

        def count_check(record):
            self.cost["signature checks"] += 1
            verify(record)

        monkeypatch.setattr(address_book, "verify_record", count_check)
        monkeypatch.setattr(Transport, "post", self._post)

    def grow(self, count):
        for _ in range(count):
            url = f"http://127.0.0.1:1/{len(self.peers)}"
            peer = self.peers[url] = ManagedNode(advertise=url, seed=1, **PLAIN)
            introduce(self.first, peer)
        return list(self.peers.values())[-count:]

    @property
    def first(self):
        return next(iter(self.peers.values()))

    async def _post(self, url, kind, request, *_):
        peer = self.peers[url]
        if not book(peer):  # filled when first needed, to keep the tests quick
            introduce(peer, *self.peers.values())
        reply = await runtime_of(peer)._responder.answer(Hello, request)
        self.cost["bytes"] += len(request) + len(reply)
        return Response(200, reply, False)


@pytest.fixture
def swarm(monkeypatch):
    return Swarm(monkeypatch)


async def join(rig, swarm, seed=1):
    node = await rig.node(listen=None, join=[swarm.first.url], limits=LONG, seed=seed, **PLAIN)
    await until(runtime_of(node).discovery._settled)
    return node


async def test_joining_costs_the_same_among_200_peers_and_among_1600(rig, swarm):
    costs = []
    for size in 200, 1600:
        swarm.grow(size - len(swarm.peers))
        swarm.cost.clear()
        node = await join(rig, swarm)
        costs.append(swarm.cost.copy())
        assert SAMPLE_PEERS <= len(book(node).usable()) < 1.5 * SAMPLE_PEERS
        assert counters(node).sent == {"hello": 2}
    small, large = costs
    assert large["bytes"] < 1.05 * small["bytes"] < 45_000
    assert large["signature checks"] < 1.5 * SAMPLE_PEERS


def test_a_reply_looks_at_no_more_of_a_large_book_than_of_a_small_one(swarm):
    class Counting(dict):
        def __getitem__(self, peer):
            looked_at[len(self)] += 1
            return super().__getitem__(peer)

    looked_at, full = Counter(), book(swarm.grow(1)[0])
    full._contacts = Counting()
    for size in 200, 1600:
        while len(full) < size:
            full.learn(record_at(f"http://127.0.0.1:1/{len(full)}-"), 0, now())
        assert len(full.missing_from(b"", "asker", 32, now())) == 32
    assert looked_at[200] == looked_at[1600] > 0


async def test_a_join_address_is_within_reach_but_not_among_everybodys_candidates(rig, swarm):
    swarm.grow(1000)
    nodes = await asyncio.gather(*(join(rig, swarm, seed) for seed in range(12)))
    assert all(swarm.first.id in book(node) for node in nodes)
    assert sum(swarm.first.id in node.candidates(1000) for node in nodes) <= 3


async def test_a_new_sample_gives_late_starters_their_share(rig, swarm):
    early = {peer.id for peer in swarm.grow(200)}
    node = await join(rig, swarm)
    known = {peer.id for peer in node.peers()}
    swarm.grow(800)
    await node.resample()
    candidates = set(book(node).usable())
    assert len(candidates) == SAMPLE_PEERS
    assert len(candidates & early) / SAMPLE_PEERS == pytest.approx(0.2, abs=0.1)
    assert known < {peer.id for peer in node.peers()}
    await node.resample(everybody=True)
    assert len(book(node)) == 1000


async def test_drawing_candidates_brings_more_addresses_and_news_does_not(rig, swarm):
    swarm.grow(400)
    node = await join(rig, swarm)
    discovery = runtime_of(node).discovery
    book(node).hear_news([runtime_of(swarm.grow(1)[0]).local.record()], now())
    known = len(book(node))
    node.candidates(35)
    assert not discovery._wake.is_set()
    node.candidates(5)
    await until(lambda: len(book(node)) > known)
    assert (len(book(node)) - known, counters(node).sent) == (32, {"hello": 3})


async def test_an_idle_peer_asks_for_few_addresses(rig, swarm):
    swarm.grow(400)
    node = await join(rig, swarm)
    assert await runtime_of(node).discovery.exchange() == 4
    node.candidates(10)
    assert await runtime_of(node).discovery.exchange() == 10


async def test_a_caller_gets_as_many_peers_as_it_waits_for(rig, swarm):
    swarm.grow(700)
    node = await join(rig, swarm)
    async with asyncio.timeout(60):
        await node.wait_for_peers(500)
        await node.wait_for_peers(700)


async def test_peers_that_were_set_aside_are_passed_on_last(swarm):
    first, *others = swarm.grow(4)
    book(first).set_aside([others[0].id])
    for want, expected in (2, others[1:]), (3, others):
        passed_on = book(first).missing_from(b"", "asker", want, now())
        assert {contact.id for contact in passed_on} == {peer.id for peer in expected}


async def test_a_sample_of_dead_addresses_does_not_end_the_search(rig, monkeypatch):
    monkeypatch.setattr(exchange, "SAMPLE_PEERS", 4)
    first, (_, nowhere) = await rig.node(limits=LONG), rig.reserve()
    runtime_of(first).discovery.exchange = asyncio.Event().wait
    for number in range(8):
        book(first).learn(record_at(f"{nowhere}/{number}"), 0, now())
    node = await rig.node(listen=None, join=[first.url], limits=LONG)
    await until(lambda: counters(node).unanswered >= 3)


async def test_a_small_swarm_that_is_trading_still_passes_news_on(rig):
    first = await rig.node(limits=LONG)
    node = await rig.node(first, limits=LONG)
    await node.ask(first.id)
    discovery = runtime_of(node).discovery
    discovery._exchanged_at -= 5
    discovery._wake.clear()
    introduce(node, await rig.node())
    assert discovery._wake.is_set()


async def test_a_caller_finds_everybody_though_no_peer_knows_them_all(rig, monkeypatch):
    monkeypatch.setattr(exchange, "SAMPLE_PEERS", 3)
    monkeypatch.setattr(exchange, "_EAGER_PAUSE_S", 0.005)
    line = [await rig.node(limits=LONG, **PLAIN) for _ in range(16)]
    for number, node in enumerate(line):
        runtime_of(node).discovery.exchange = hang
        introduce(node, *line[max(0, number - 2) : number + 3])
    node = await rig.node(listen=None, join=[line[0].url], limits=LONG, **PLAIN)
    await until(runtime_of(node).discovery._settled)
    assert len(book(node)) < len(line)
    async with asyncio.timeout(60):
        await node.wait_for_peers(len(line))


async def test_a_new_address_goes_first_to_the_peers_that_use_the_old_one(rig, monkeypatch):
    monkeypatch.setattr(exchange, "SAMPLE_PEERS", 1)
    provider, customer, me = [await rig.node(limits=LONG, **PLAIN) for _ in range(3)]
    for node in provider, customer, me:
        runtime_of(node).discovery.exchange = hang
    introduce(me, provider)
    introduce(customer, me)
    await me.send(provider.id, b"")
    await customer.send(me.id, b"")
    runtime_of(me).discovery.announce()
    await until(lambda: counters(customer).served["hello"] + counters(provider).served["hello"])
    assert counters(customer).served["hello"] == 1


async def test_every_join_address_is_greeted_before_any_is_greeted_again(rig):
    strangers = [await rig.node() for _ in range(12)]
    me = await rig.client(join=[peer.url for peer in strangers])
    for _ in range(4):
        await Discovery.exchange(runtime_of(me).discovery)
    assert len(me.peers()) == 12
