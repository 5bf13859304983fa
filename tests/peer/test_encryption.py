"""What somebody between two peers can read, alter or force, and peers that cannot encrypt."""

import asyncio
from itertools import product
from typing import NamedTuple

import pytest

from sectrust_node import DealError, Identity
from sectrust_node.peer.local import now
from sectrust_node.wire.codec import read_envelope, unpack
from sectrust_node.wire.encryption import is_encrypted
from sectrust_node.wire.records import sign_record
from tests.peer.rig import Answer, Connection, book, counters, introduce, request_to, stop
from tests.support import runtime_of, until

MODES = "prefer", "require", "off"
SECRET = b"the secret request"
UNTHROTTLED = {"requests_per_s": 1e9, "strangers_per_s": 1e9}


class Exchange(NamedTuple):
    kind: str
    request: bytes
    reply: bytes


class Proxy:
    """An HTTP proxy that records every body. A test may replace `relay`."""

    def __init__(self):
        self.seen, self.port = [], None
        self.relay = self.forward

    async def forward(self, kind, body):
        far = Connection(*await asyncio.open_connection("127.0.0.1", self.port))
        try:
            return await far.post(kind, body)
        finally:
            far.writer.close()

    async def serve(self, reader, writer):
        while True:
            first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
            length = int(dict(line.split(": ", 1) for line in lines)["Content-Length"])
            kind, body = first.split()[1].rpartition("/")[2], await reader.readexactly(length)
            answer = await self.relay(kind, body)
            self.seen.append(Exchange(kind, body, answer.body))
            head = f"HTTP/1.1 {answer.status} X\r\nContent-Length: {len(answer.body)}\r\n\r\n"
            writer.write(head.encode() + answer.body)

    def saw(self, text):
        return any(text in one.request or text in one.reply for one in self.seen)


async def behind_proxy(rig, **options):
    proxy = Proxy()
    node = await rig.node(advertise=await rig.server(proxy.serve), **options)
    proxy.port = runtime_of(node).listen[1]
    return node, proxy


async def restarted(rig, node, proxy, **options):
    await stop(node)
    again = await rig.node(identity=runtime_of(node).local.identity, advertise=node.url, **options)
    proxy.port = runtime_of(again).listen[1]
    return again


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :]


@pytest.mark.parametrize(("encryption", "readable"), [("prefer", False), ("off", True)])
async def test_a_recording_proxy_reads_nothing_unless_encryption_is_off(rig, encryption, readable):
    third = await rig.node()
    provider, proxy = await behind_proxy(rig, handler=lambda *_: b"the secret reply")
    introduce(provider, third)
    provider.engine.record("a rated subject", 1.0)
    me = await rig.node(join=[provider.url], encryption=encryption)
    await me.wait_for_peers(2)
    assert "a rated subject" in (await me.ask(provider.id, ["a named candidate"])).opinions
    await me.ask(provider.id, context="a context")
    assert (await me.transact(SECRET, candidates=[provider.id])).reply == b"the secret reply"
    secrets = SECRET, b"the secret reply", b"a rated subject", b"a named candidate", b"a context"
    for secret in *secrets, third.url.encode(), me.url.encode():
        assert proxy.saw(secret) == readable, secret


async def test_the_only_plain_request_is_a_bare_hello(rig):
    provider, proxy = await behind_proxy(rig, swarm_id="ours")
    me = await rig.node(join=[provider.url], swarm_id="ours")
    await me.wait_for_peers(1)
    await me.send(provider.id, SECRET)
    (bare,) = (one.request for one in proxy.seen if not is_encrypted(one.request))
    assert set(unpack(read_envelope(bare, len(bare)).payload)) == {"to", "nonce", "swarm"}


@pytest.mark.parametrize("altered", ["request", "reply"])
async def test_any_altered_byte_gets_the_message_refused(rig, altered):
    served = []
    provider, proxy = await behind_proxy(
        rig, handler=lambda *_: served.append(1) or b"reply", limits=UNTHROTTLED
    )
    me = await rig.client(provider)
    await me.send(provider.id, SECRET)
    size = len(getattr(proxy.seen.pop(), altered))

    async def alter(kind, body):
        if altered == "request":
            return await proxy.forward(kind, flipped(body, at))
        answer = await proxy.forward(kind, body)
        return answer._replace(body=flipped(answer.body, at))

    proxy.relay = alter
    for at in range(size):  # noqa: B007
        with pytest.raises(DealError, match="unusable"):
            await me.send(provider.id, SECRET)
    assert counters(me).replies_refused.total() == len(proxy.seen) == size
    assert len(served) == (1 if altered == "request" else 1 + size)
    assert not proxy.saw(SECRET)


@pytest.mark.parametrize(("mine", "theirs"), list(product(MODES, MODES)))
async def test_every_pair_of_modes(rig, mine, theirs):
    provider, proxy = await behind_proxy(rig, encryption=theirs)
    me = await rig.client(provider, encryption=mine)
    if {mine, theirs} == {"require", "off"}:
        with pytest.raises(DealError, match="requires encryption") as refused:
            await me.send(provider.id, SECRET)
        assert refused.value.reason == "refused"
        assert await me.ask(provider.id) is None
        assert set(counters(provider).served) <= {"hello"}
        assert proxy.saw(SECRET) == (mine == "off")
    else:
        assert await me.send(provider.id, SECRET) == SECRET
        assert proxy.saw(SECRET) == ("off" in (mine, theirs))


async def test_a_peer_without_a_key_is_asked_for_one_only_once(rig):
    provider, proxy = await behind_proxy(rig, encryption="off")
    me = await rig.client(provider)
    for _ in range(2):
        await me.send(provider.id, SECRET)
    assert [one.kind for one in proxy.seen] == ["hello", "transact", "transact"]


async def test_require_draws_only_candidates_that_can_encrypt(rig):
    able, unable = await rig.node(), await rig.node(encryption="off")
    me = await rig.client(able, unable, encryption="require")
    assert me.candidates() == [able.id]


# Forcing plain text


@pytest.mark.parametrize("sequence", [1, 2**62])
async def test_an_old_record_without_a_key_does_not_bring_plain_text(rig, sequence):
    provider, proxy = await behind_proxy(rig)
    me, identity = await rig.client(), runtime_of(provider).local.identity
    book(me).learn(sign_record(identity, sequence, provider.url, bytes(16), b""), 0, now())
    for _ in range(2):
        assert await me.send(provider.id, SECRET) == SECRET
    assert not proxy.saw(SECRET)


@pytest.mark.parametrize(
    "trick", ["an error page", "an old reply", "another's refusal", "another path", "a cut"]
)
async def test_nothing_that_the_path_answers_brings_plain_text(rig, trick):
    earlier, proxy = await behind_proxy(rig, encryption="off")
    old_reply = await proxy.forward("hello", request_to(earlier, "hello"))
    provider = await restarted(rig, earlier, proxy)
    keyless = await rig.connect(await rig.node(encryption="off"))
    me, sent = await rig.client(provider), []

    async def answer(kind, body):
        sent.append(body)
        match trick:
            case "an error page":
                return Answer(400, "malformed", b"")
            case "an old reply":
                return old_reply
            case "another's refusal":
                return await keyless.post(kind, body)
            case "another path":
                return await proxy.forward("ask", body)
        raise ConnectionResetError

    proxy.relay = answer
    for _ in range(3):
        with pytest.raises(DealError):
            await me.send(provider.id, SECRET)
    assert sent
    assert all(map(is_encrypted, sent))


async def test_hiding_that_a_peer_can_now_encrypt_exposes_one_request_at_most(rig):
    provider, proxy = await behind_proxy(rig, encryption="off")
    me = await rig.client(provider)
    await me.send(provider.id, b"before")
    await restarted(rig, provider, proxy)

    async def hide_refusals(kind, body):
        answer = await proxy.forward(kind, body)
        return answer if answer.status == 200 else Answer(502, None, b"")

    proxy.relay = hide_refusals
    with pytest.raises(DealError):
        await me.send(provider.id, b"exposed")
    assert await me.send(provider.id, SECRET) == SECRET
    assert not proxy.saw(SECRET)


# Keys that change


@pytest.mark.parametrize(("before", "after"), list(product(["prefer", "off"], repeat=2)))
async def test_a_restart_costs_no_transaction(rig, before, after):
    provider, proxy = await behind_proxy(rig, encryption=before)
    me = await rig.client(provider)
    await me.send(provider.id, b"before")
    provider = await restarted(rig, provider, proxy, encryption=after)
    assert await me.send(provider.id, b"after") == b"after"
    assert counters(provider).served["transact"] == 1
    proxy.seen.clear()
    await me.send(provider.id, SECRET)
    assert (len(proxy.seen), proxy.saw(SECRET)) == (1, after == "off")


async def test_a_new_key_comes_with_a_reply_and_costs_no_round_trip(rig):
    provider, proxy = await behind_proxy(rig)
    me, keys = await rig.client(provider), runtime_of(provider).local.keys
    for _ in range(3):
        keys._drawn_at -= 3600
        await me.send(provider.id, SECRET)
    assert len({one.request[:9] for one in proxy.seen}) == len(proxy.seen) == 3


async def test_a_recorded_request_cannot_be_read_after_two_hours(rig):
    provider, proxy = await behind_proxy(rig)
    await (await rig.client(provider)).ask(provider.id)
    (recorded,), refusals = proxy.seen, []
    for _ in range(2):
        runtime_of(provider).local.keys._drawn_at -= 3600
        refusals.append((await proxy.forward("ask", recorded.request)).refusal)
    assert refusals == [None, "stale-key"]


async def test_nothing_is_sent_to_a_key_of_small_order(rig):
    me, identity, proxy = await rig.client(), Identity.generate(), Proxy()
    url = await rig.server(proxy.serve)
    book(me).learn(sign_record(identity, 1, url, bytes(16), b"", bytes(32)), 0, now())
    with pytest.raises(DealError, match="weak-key"):
        await me.send(identity.id, SECRET)


async def test_gossip_spreads_that_a_peer_has_begun_to_encrypt(rig):
    earlier, proxy = await behind_proxy(rig, encryption="off")
    me, informed = await rig.client(earlier), await rig.node()
    provider = await restarted(rig, earlier, proxy)
    introduce(informed, provider)
    introduce(me, informed)
    await runtime_of(me).discovery._hello(informed.url, informed.id, want=8)
    assert book(me).get(provider.id).encryption_key


async def test_a_join_address_cannot_spend_a_newcomers_allowance_elsewhere(rig):
    joined, proxy = await behind_proxy(rig)
    third = await rig.node(limits={"requests_per_s": 2})
    me = await rig.node(join=[joined.url], listen=None)
    await until(lambda: len(proxy.seen) >= 2)
    replayer = await rig.connect(third)
    for hello in proxy.seen[:2]:
        while not (await replayer.post("hello", hello.request)).refusal:
            pass
    introduce(me, third)
    assert await me.ask(third.id) is not None
