"""Past a bound the refusal is clear and costs little memory, in both directions."""

import asyncio
import gzip
import logging
import re
import tracemalloc
from contextlib import contextmanager

import pytest

from sectrust_node import DealError, Identity
from sectrust_node.peer.limits import MIB, Limits
from sectrust_node.peer.local import now
from sectrust_node.peer.server.throttle import Throttle
from sectrust_node.trust.model import Parameters
from sectrust_node.wire.codec import sign_message
from tests.peer.rig import book, both_models, counters, hang, record_at, request_to
from tests.support import ROOT, Clock, model_of, runtime_of, until

BOMB = gzip.compress(bytes(32 * MIB), 1)
NESTED = b"\xdc\x04\x00" * 20_000
CHUNK = b"10000\r\n" + bytes(2**16) + b"\r\n"


@contextmanager
def memory_cap(most_bytes=6 * MIB):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most_bytes
    finally:
        tracemalloc.stop()


async def pour(writer):
    while True:
        writer.write(CHUNK)
        await writer.drain()
        await asyncio.sleep(0)


def test_the_manual_has_every_limit_with_its_default():
    rows = re.findall(
        r"^\| `(\w+)` \| ([\d,.]+) ", (ROOT / "docs/reference/limits.md").read_text(), re.M
    )
    stated = {name: float(default.replace(",", "")) for name, default in rows}
    assert stated == vars(Limits()) | vars(Parameters())


# Requests to me


@pytest.mark.parametrize(
    ("kind", "body", "headers", "refusal"),
    [
        ("ask", bytes(2**16 + 1), {}, "too-large"),
        ("transact", b"", {"Content-Length": 10**12}, "too-large"),
        ("transact", BOMB, {"Content-Encoding": "gzip"}, "compressed"),
        ("ask", NESTED, {}, "malformed"),
        ("ask", b"", {}, "malformed"),
    ],
    ids=["oversized", "promised oversized", "compressed", "nested", "empty"],
)
async def test_a_hostile_request(rig, kind, body, headers, refusal):
    me = await rig.node()
    with memory_cap():
        assert (await (await rig.connect(me)).post(kind, body, headers)).refusal == refusal
    assert counters(me).requests_refused == {refusal: 1}


async def test_an_endless_request(rig):
    me = await rig.node()
    sender = await rig.connect(me)
    with memory_cap():
        sender.send("transact", b"", {"Content-Length": None, "Transfer-Encoding": "chunked"})
        with pytest.raises(ConnectionError):
            await pour(sender.writer)
    assert counters(me).requests_refused == {"too-large": 1}


async def test_slow_senders_are_cut_off(rig):
    me = await rig.node(limits={"body_timeout_s": 0.05, "idle_timeout_s": 1})
    slow_body = await rig.connect(me)
    assert (await slow_body.post("ask", b"x", {"Content-Length": 100})).refusal == "too-slow"
    mute, slow_headers = await rig.connect(me), await rig.connect(me)
    slow_headers.writer.write(b"POST /sectrust/v1/ask HTTP/1.1\r\nHost")
    await asyncio.gather(slow_body.closed(), mute.closed(), slow_headers.closed())


async def test_a_client_that_never_reads_is_cut_off(rig):
    limits = {"idle_timeout_s": 1, "max_data_bytes": 16 * MIB}
    me = await rig.node(handler=lambda *_: bytes(16 * MIB), limits=limits)
    request = request_to(me, "transact")
    deaf = await rig.connect(me)
    deaf.send("transact", request)
    await until(lambda: counters(me).served)
    with pytest.raises(ConnectionError):  # a reset shows only on writing, while nothing is read
        while True:
            deaf.writer.write(b"\r\n")
            await deaf.writer.drain()
            await asyncio.sleep(0.05)


async def test_bad_http_leaves_no_traceback_in_the_log(rig, caplog):
    me = await rig.node()
    chunked = b"POST /sectrust/v1/ask HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n"
    for noise in (
        b"\x16\x03\x01\r\n\r\n",
        b"GET / HTTP/1.1\r\nX: " + b"x" * 9999,
        chunked + b"z\n",
    ):
        sender = await rig.connect(me)
        sender.writer.write(noise)
        await sender.closed()
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


async def test_a_flood_of_connections_displaces_only_idle_ones(rig):
    release, held = asyncio.Event(), []

    async def handler(asker, request):
        held.append(request)
        await release.wait()
        return request

    me = await rig.node(handler=handler, limits={"max_incoming": 8})
    honest = await rig.client(me)
    sending = asyncio.create_task(honest.send(me.id, b"hi"))
    await until(lambda: held)
    flood = [await rig.connect(me) for _ in range(60)]
    await asyncio.gather(*(connection.closed() for connection in flood[:53]))
    assert await honest.ask(me.id)
    release.set()
    assert await sending == b"hi"


@pytest.mark.parametrize("size", [101, 200_000])
async def test_a_request_too_large_for_its_provider_is_a_refusal(rig, size):
    provider = await rig.node(limits={"max_data_bytes": 100})
    with pytest.raises(DealError, match=r"refused \(too-large\)"):
        await (await rig.client(provider)).send(provider.id, bytes(size))


async def test_a_noisy_peer_and_a_flood_of_keys_starve_nobody_known(rig, monkeypatch):
    monkeypatch.setattr("sectrust_node.peer.server.responder.now", Clock(now()))
    me = await rig.node(limits={"requests_per_s": 3, "strangers_per_s": 5})
    partner, noisy, connection = await rig.client(me), Identity.generate(), await rig.connect(me)
    me.engine.record(partner.id, 1)

    async def refusals(identities):
        return [
            (await connection.post("ask", request_to(me, "ask", identity))).refusal
            for identity in identities
        ]

    assert await refusals([noisy] * 10) == [None] * 6 + ["rate-limited"] * 4
    assert await refusals([None] * 12) == [None] * 9 + ["rate-limited"] * 3
    assert await partner.ask(me.id)


async def test_a_search_of_a_large_address_book_costs_more_of_the_allowance(rig, monkeypatch):
    monkeypatch.setattr("sectrust_node.peer.server.responder.now", Clock(now()))
    me = await rig.node(limits={"requests_per_s": 3, "strangers_per_s": 3})
    runtime_of(me).discovery.exchange = hang
    _, url = rig.reserve()
    for number in range(512):
        book(me).learn(record_at(f"{url}/{number}"), 0, now())
    connection, noisy = await rig.connect(me), Identity.generate()
    refusals = [
        (await connection.post("hello", request_to(me, "hello", identity, want=1))).refusal
        for identity in (noisy, noisy, noisy, None, None)
    ]
    assert refusals == [None, None, "rate-limited", None, "rate-limited"]


@both_models
async def test_no_request_or_decision_goes_through_all_my_subjects(rig, model):
    class Counted(dict):
        visits = 0

        def __iter__(self):
            for key in super().__iter__():
                self.visits += 1
                yield key

    me = await rig.node(await rig.node(), model=model)
    partners = model_of(me.engine).partners = Counted()
    for number in range(1000):
        me.engine.record(f"mirror {number}", 1)
    me.engine.conceal("mirror 9")
    asker = await rig.client(me)
    for number in range(5):
        me.engine.record(f"mirror {number}", 0)
        report = await asker.ask(me.id, ["mirror 9", "mirror 500"])
        assert list(report.opinions)[:2] == ["mirror 500", f"mirror {number}"]
        assert await me.choose([f"mirror {number}", "mirror 500"]) == "mirror 500"
    assert partners.visits == 1000  # once, to put them in order


async def test_nobody_spends_anothers_allowance(rig):
    me, victim = await rig.node(limits={"requests_per_s": 1}), Identity.generate()
    connection, request = await rig.connect(me), request_to(me, "ask", victim)
    for _ in range(5):
        assert (await connection.post("ask", request[:-64] + bytes(64))).refusal == "bad-signature"
    assert (await connection.post("ask", request)).status == 200


def test_allowances_grow_back_and_their_table_is_bounded():
    throttle = Throttle(Limits(requests_per_s=1), 0)
    for _ in range(2):
        throttle.charge("noisy", True, 0)
    assert [throttle.allows("noisy", True, at) for at in (0.5, 1)] == [False, True]
    for number in range(5000):
        throttle.charge(str(number), True, 1)
    assert len(throttle._askers) == 4096


async def test_hanging_hooks_are_bounded_for_each_asker_and_in_all(rig):
    held = []
    limits = {"max_hooks": 4, "hook_timeout_s": 200}
    me = await rig.node(handler=lambda *_: held.append(1) or hang(), limits=limits)
    askers = [Identity.generate() for _ in range(5)]
    connections = [await rig.connect(me) for _ in askers]
    for number in range(4):
        connections[number].send("transact", request_to(me, "transact", askers[number]))
        await until(lambda number=number: len(held) > number)
        again = request_to(me, "transact", askers[number])
        assert (await connections[4].post("transact", again)).refusal == "busy"
    last = request_to(me, "transact", askers[4])
    assert (await connections[4].post("transact", last)).refusal == "busy"
    connections[0].writer.close()
    await until(lambda: len(runtime_of(me)._responder.hooks._tasks) == 3)


async def test_a_hook_that_overruns_becomes_a_refusal(rig):
    me = await rig.node(handler=hang, limits={"hook_timeout_s": 0.02})
    with pytest.raises(DealError, match=r"refused \(busy\)"):
        await (await rig.client(me)).send(me.id, b"hi")


# Replies to me


def http(body, headers="", status="200 OK", length=None):
    return (
        f"HTTP/1.1 {status}\r\nContent-Length: {length or len(body)}\r\n{headers}\r\n".encode()
        + body
    )


async def asked(rig, serve, **limits):
    """A client that has asked a server of the test's making for its report."""
    me, identity = await rig.client(limits=limits, encryption="off"), Identity.generate()

    async def after_the_headers(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        await serve(writer, identity)
        await reader.read()

    book(me).learn(record_at(await rig.server(after_the_headers), identity), 0, now())
    with memory_cap():
        assert await me.ask(identity.id) is None
    return counters(me)


@pytest.mark.parametrize(
    ("reply", "refusal"),
    [
        (http(b"x", length=10**12), "too-large"),
        (http(BOMB, "Content-Encoding: gzip\r\n"), "compressed"),
        (http(NESTED), "malformed"),
        (http(b"<html>", status="502 Bad Gateway"), "malformed"),
        (http(b"", "Sectrust-Refusal: busy\r\n", status="429 busy"), "malformed"),
        (b"HTTP/1.1 200 OK\r\n" + b"X: y\r\n" * 100_000, None),
        (b"SSH-2.0-OpenSSH\r\n\r\n", None),
    ],
    ids=["oversized", "compressed", "nested", "502", "unsigned refusal", "headers", "not HTTP"],
)
async def test_a_hostile_reply(rig, reply, refusal):
    async def serve(writer, identity):
        writer.write(reply)

    counted = await asked(rig, serve)
    assert (counted.unanswered, list(counted.replies_refused)) == (1, [refusal] if refusal else [])


async def test_a_signed_reply_may_not_nest_either(rig):
    async def serve(writer, identity):
        nested = []
        for _ in range(200):
            nested = [nested]
        writer.write(http(sign_message(identity, "ask-reply", {"opinions": nested})))

    assert (await asked(rig, serve)).replies_refused == {"too-large": 1}


async def test_an_endless_reply(rig):
    async def serve(writer, identity):
        writer.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
        await pour(writer)

    assert (await asked(rig, serve)).replies_refused == {"too-large": 1}


async def test_a_dripping_reply(rig):
    async def serve(writer, identity):
        writer.write(http(b"", length=10**6))
        while True:
            writer.write(b"x")
            await writer.drain()
            await asyncio.sleep(0.01)

    counted = await asked(rig, serve, ask_timeout_s=0.2)
    assert counted.unanswered + counted.local_errors == 1


async def test_a_redirect_is_not_followed(rig):
    target = await rig.node()

    async def serve(writer, identity):
        writer.write(http(b"", f"Location: {target.url}/sectrust/v1/ask\r\n", "307 Moved"))

    assert (await asked(rig, serve)).replies_refused == {"malformed": 1}
    assert not counters(target).requests_refused


async def test_one_staller_cannot_take_all_my_connections(rig):
    held = []
    staller, honest = await rig.node(handler=lambda *_: held.append(1) or hang()), await rig.node()
    me = await rig.client(staller, honest, limits={"max_outgoing": 4})
    for _ in range(8):
        rig.callback(asyncio.create_task(me.send(staller.id, b"hi")).cancel)
    await until(lambda: len(held) == 2)
    assert (await me.send(honest.id, b"hi"), len(held)) == (b"hi", 2)
