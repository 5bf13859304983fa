"""The address book, the dialling rule, and how addresses spread. No address here is dialled
unless a test opened it."""

import threading
from ipaddress import ip_address
from random import Random

import pytest

from sectrust_node import Identity
from sectrust_node.peer.client.resolver import Resolver
from sectrust_node.peer.discovery import address_book as book_module
from sectrust_node.peer.discovery.address_book import AddressBook
from sectrust_node.peer.discovery.networks import (
    Networks,
    kind_of,
    parse_listen,
    parse_url,
)
from sectrust_node.peer.limits import Limits
from sectrust_node.peer.local import now
from sectrust_node.wire.identity import Admission
from tests.peer.rig import book, counters, record_at, request_to, resolve_by, stop
from tests.support import runtime_of, until

EVERYWHERE = ["loopback", "private", "public", "0.0.0.0/0", "::/0"]


def new_book(**limits):
    return AddressBook("me", Limits(**limits), Admission(), Networks(["loopback"]), Random(1))


def add(book, port, at=0):
    identity = Identity.generate()
    book.learn(record_at(f"http://127.0.0.1:{port}", identity), 0, at)
    return identity


def passed_on(book, at, known=b""):
    return {contact.id for contact in book.missing_from(known, "asker", 512, at)}


# The dialling rule


@pytest.mark.parametrize(
    ("kind", "addresses"),
    [
        ("loopback", "127.0.0.1 127.9.9.9 ::1 ::ffff:127.0.0.1 64:ff9b::7f00:1 2002:7f00:1::"),
        ("private", "10.1.2.3 172.17.0.2 192.168.1.1 100.64.0.1 fd12::1 ::ffff:10.0.0.1 fec0::1"),
        ("public", "93.184.216.34 2606:4700::1"),
        (None, "169.254.169.254 ::ffff:169.254.169.254 64:ff9b::a9fe:a9fe fe80::1 fd00:ec2::254"),
        (None, "0.0.0.0 0.1.2.3 :: ::ffff:0.0.0.0 ::127.0.0.1 224.0.0.1 ff02::1 255.255.255.255"),
    ],
)
def test_kinds_of_address(kind, addresses):
    for address in map(ip_address, addresses.split()):
        assert kind_of(address) == kind, address
        assert Networks(EVERYWHERE).allows(address) == (kind is not None)


def test_by_default_only_my_own_kinds_are_allowed():
    default, chosen = Networks(), Networks(["10.1.0.0/16"])
    for networks in (default, chosen):
        networks.adopt(ip_address("172.17.0.2"))
    urls = ["http://10.1.0.9", "http://10.2.0.9", "http://127.0.0.1:22", "http://93.184.216.34"]
    assert [default.allows_url(url) for url in urls] == [True, True, False, False]
    assert [chosen.allows_url(url) for url in urls] == [True, False, False, False]


async def test_a_name_is_held_to_the_rule_when_it_is_resolved(monkeypatch):
    names = {"mixed": ["10.0.0.1", "127.0.0.1"], "inward": ["127.0.0.1", "169.254.1.1"]}
    names["join"] = ["10.0.0.2", "169.254.1.1"]
    resolve_by(monkeypatch, names.get)
    resolver = Resolver(Networks(), {"join"})
    assert [found["host"] for found in await resolver.resolve("join")] == ["10.0.0.2"]
    assert [found["host"] for found in await resolver.resolve("mixed")] == ["10.0.0.1"]
    with pytest.raises(OSError, match="outside the allowed networks"):
        await resolver.resolve("inward")


async def test_a_look_up_that_hangs_cannot_hold_up_the_exit(rig, monkeypatch):
    threads, release = [], threading.Event()
    rig.callback(release.set)

    def never(host):
        threads.append(threading.current_thread())
        release.wait()
        return []

    resolve_by(monkeypatch, never)
    node = await rig.node(join=["slow.test:7700"])
    await until(lambda: threads)
    await stop(node)
    assert threads[0].daemon


@pytest.mark.parametrize("host", ["xn--", "xn--a.xn--0", "-", "_._", "a." * 120 + "a"])
async def test_an_odd_name_is_only_a_silent_peer(rig, monkeypatch, host):
    resolve_by(monkeypatch, lambda host: [])
    me, identity = await rig.client(), Identity.generate()
    assert book(me).learn(record_at(f"http://{host}", identity), 0, now())
    assert (await me.ask(identity.id), counters(me).unanswered) == (None, 1)


def test_addresses_as_operators_spell_them():
    assert parse_url("join", " Seed:7700/ ") == "http://seed:7700"
    assert parse_url("join", "HTTPS://[::1]/App") == "https://[::1]/App"
    assert [parse_listen(text) for text in (":80", "[::]:0")] == [("0.0.0.0", 80), ("::", 0)]


# The book


def test_an_address_outside_my_networks_is_not_learned():
    assert not new_book().learn(record_at("http://10.0.0.1"), 0, 0)


def test_an_older_or_forged_record_never_replaces_a_newer():
    book, identity = new_book(), Identity.generate()
    old, new, newest = (record_at(f"http://127.0.0.1:{n}", identity, n) for n in (1, 2, 3))
    forged = newest[:-64] + bytes(64)
    for signed in (forged, new, old, forged):  # a forgery that comes first must not block either
        book.learn(signed, 0, 0)
    assert [contact.record.signed for contact in book] == [new]


def test_a_forged_record_is_neither_used_nor_passed_on():
    for use in (list, lambda book: passed_on(book, 0), lambda book: book.news(0)):
        book = new_book()
        book.learn(record_at("http://127.0.0.1:1")[:-64] + bytes(64), 0, 0)
        assert (len(use(book)), len(book)) == (0, 0)


def test_a_record_is_verified_once_and_only_when_used(monkeypatch):
    verified, book, signed = [], new_book(), record_at("http://127.0.0.1:1")
    monkeypatch.setattr(book_module, "verify_record", verified.append)
    book.learn(signed, 0, 0)
    assert not verified
    for _ in range(3):
        book.learn(signed, 0, 0)
        assert len(list(book)) == 1
    assert len(verified) == 1


def test_only_living_peers_that_the_asker_lacks_are_passed_on():
    book = new_book(vouch_s=100)
    add(book, 1, at=50)
    known = book.fingerprints()
    old, young, silent = add(book, 2, at=0), add(book, 3, at=50), add(book, 4, at=50)
    book.no_response(book.get(silent.id), 60)
    assert passed_on(book, 99, known) == {old.id, young.id}
    assert passed_on(book, 101, known) == {young.id}


def test_gossip_brings_a_dropped_peer_back_only_with_a_later_sign_of_life():
    book = new_book()
    contact = book.get(add(book, 1).id)
    for _ in range(2):
        book.no_response(contact, 10)
    book.hear_news([contact.record.signed], 20)
    assert not book.learn(contact.record.signed, 15, 20)
    assert book.learn(contact.record.signed, 5, 20)


def test_claiming_a_peers_address_does_not_displace_it():
    book = new_book()
    owner, squatter = add(book, 1), add(book, 1)
    signed = book.get(squatter.id).record.signed
    assert (len(book), list(book.contested)) == (2, ["http://127.0.0.1:1"])
    book.answered(owner.id, "http://127.0.0.1:1", 1)
    book.learn(signed, 0, 2)
    assert (book.usable(), book.contested) == ([owner.id], {})


def test_a_flood_of_addresses_displaces_only_its_own_kind():
    book = new_book(max_peers=40)
    working = {add(book, port).id for port in range(1, 6)}
    for contact in book:
        book.answered(contact.id, contact.url, 0)
    not_yet_tried = {add(book, port).id for port in range(6, 11)}
    for port in range(100, 400):
        add(book, port)
    assert len(book) == 40
    assert working | not_yet_tried < set(book.usable())
    for peer in book.untried()[-10:]:
        book.no_response(book.get(peer), 1)
    assert set(book.usable()) == passed_on(book, 1) == working


# On sockets


async def test_a_swarm_converges_outlives_its_first_peer_and_spreads_a_newcomer(rig):
    first = await rig.node()
    nodes = [first] + [await rig.node(join=[first.url]) for _ in range(11)]
    await until(lambda: all(len(book(node)) == 11 for node in nodes))
    await stop(first)
    newcomer = await rig.node(join=[nodes[5].url])
    await until(lambda: all(newcomer.id in book(node) for node in nodes[1:]))
    await newcomer.wait_for_peers(11)


async def test_a_converged_exchange_carries_no_records(rig):
    first = await rig.node(*[await rig.node() for _ in range(3)])
    me = await rig.client(first)
    discovery, contact = runtime_of(me).discovery, book(me).get(first.id)
    assert await discovery._greet(contact, 512) == 3
    known = book(me).fingerprints()
    _, reply = await discovery._rpc.hello(first.url, first.id, want=512, known=known)
    assert reply.records == ()


async def test_news_rides_on_reports(rig):
    newcomer = await rig.node()
    witness = await rig.node(newcomer)
    me = await rig.client(witness)
    await me.ask(witness.id)
    assert (newcomer.id in book(me), counters(me).sent) == (True, {"ask": 1})


async def test_made_up_addresses_do_not_stop_the_trading(rig):
    honest = await rig.node()
    me = await rig.node(honest, limits={"max_peers": 32})
    await me.send(honest.id, b"hi")
    (_, nowhere), connection = rig.reserve(), await rig.connect(me)
    for batch in range(20):
        news = [record_at(f"{nowhere}/{batch}-{number}") for number in range(4)]
        assert (await connection.post("hello", request_to(me, "hello", news=news))).status == 200
    await me.consult()
    await until(lambda: book(me).flooded)
    assert len(book(me)) <= 32
    assert (await me.transact(b"hi")).provider == honest.id


async def test_a_join_address_serves_for_a_peer_that_advertises_another_network(rig):
    advertised = rig.reserve()[1]
    first = await rig.node(advertise=advertised)
    url = f"http://127.0.0.1:{runtime_of(first).listen[1]}"
    me = await rig.node(join=[url], networks=["private"])
    await me.wait_for_peers(1)
    assert [peer.url for peer in me.peers()] == [url]
    assert await me.send(first.id, b"hi") == b"hi"
    assert not book(me).learn(record_at(advertised), 0, now())
