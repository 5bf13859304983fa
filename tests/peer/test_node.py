"""The Node as an application sees it."""

import asyncio
import json
import re
from random import Random

import pytest
from aiohttp import web

from sectrust_node import (
    Deal,
    DealError,
    Identity,
    NoChoiceError,
    Node,
    Opinion,
    Report,
    TrustEngine,
)
from sectrust_node.common.errors import InputError
from sectrust_node.peer import workload
from sectrust_node.peer.local import now
from sectrust_node.wire.identity import work_of
from tests.peer.rig import book, counters, echo, hang, request_to, stop
from tests.support import runtime_of, until


def corrupt(asker, request):
    return b"corrupt"


def prefer(node, *peers):
    """Make the node trust these peers, the first most."""
    for rank, peer in enumerate(peers):
        for _ in range(9 - 3 * rank):
            node.engine.record(peer.id, 1)


async def test_advice_steers_a_newcomer_past_a_cheat(rig):
    honest, cheat = await rig.node(handler=workload.serve), await rig.node(handler=corrupt)
    veteran = await rig.node(honest, cheat, judge=workload.check)
    request = workload.make_request(Random(1))
    assert (await veteran.transact(request, candidates=[honest.id])).outcome == 1
    with pytest.raises(DealError, match="the judge rejected") as caught:
        await veteran.transact(request, candidates=[cheat.id])
    assert caught.value.deals == (Deal(cheat.id, b"corrupt", 0),)

    newcomer = await rig.node(join=[veteran.url], judge=workload.check)
    await newcomer.wait_for_peers(3)
    deal = await newcomer.transact(request, candidates=[cheat.id, honest.id])
    assert (deal.provider, deal.outcome) == (honest.id, 1)
    assert newcomer.engine.recommenders(cheat.id) == {veteran.id}


async def test_a_transaction_falls_back_to_the_next_best(rig):
    peers = [await rig.node(handler=handler) for handler in (corrupt, None, echo)]

    async def judge(request, reply):
        return 0.9 if reply == request else 0.2

    me = await rig.client(*peers, judge=judge)
    prefer(me, *peers)
    assert await me.transact(b"hi", attempts=3) == Deal(peers[2].id, b"hi", 0.9)
    assert [me.engine.explain(peer.id).deals for peer in peers] == [10, 6, 4]
    assert counters(me).sent == {"ask": 3, "transact": 3}


async def test_not_their_fault_records_nothing_and_tries_another(rig):
    lacking, having = await rig.node(handler=lambda *_: b""), await rig.node()
    me = await rig.client(lacking, having, judge=lambda request, reply: True if reply else None)
    prefer(me, lacking, having)
    assert await me.transact(b"hi", attempts=2) == Deal(having.id, b"hi", 1)
    assert counters(lacking).served["transact"] == 1
    assert await me.transact(b"hi", candidates=[lacking.id]) == Deal(lacking.id, b"", None)
    assert me.engine.explain(lacking.id).deals == 9


async def test_nobody_to_choose(rig):
    with pytest.raises(DealError, match="no candidate is in the address book"):
        await (await rig.client()).transact(b"hi")
    stranger = await rig.node()
    wary = await rig.client(stranger, min_trust=0.9)
    with pytest.raises(DealError, match=r"no candidate has a trust of 0\.9"):
        await wary.transact(b"hi")
    with pytest.raises(NoChoiceError):
        await wary.choose([])
    assert "transact" not in counters(stranger).served


async def test_a_decision_costs_nine_requests_even_with_a_provider_never_met(rig):
    peers = [await rig.node() for _ in range(16)]
    me = await rig.client(*peers, judge=bytes.__eq__)
    for peer in peers[:5]:
        await me.transact(b"hi", candidates=[peer.id])
    assert (counters(me).sent, counters(me).decisions) == ({"ask": 40, "transact": 5}, 5)


async def test_a_report_leads_with_the_subjects_named_and_hides_the_concealed(rig):
    witness = await rig.node()
    for number in range(200):
        witness.engine.record(f"s{number}", 1)
    me = await rig.client(witness)
    assert "s0" not in (await me.ask(witness.id)).opinions
    witness.engine.conceal("s1")
    witness.engine.conceal("s199")
    opinions = (await me.ask(witness.id, ["s0", "s1", "x" * 600, "\udc80", "unheard"])).opinions
    assert set(opinions) == {"s0", *(f"s{number}" for number in range(72, 199))}


async def test_a_reporter_speaks_as_its_own_node(rig):
    async def reporter(asker, report):
        return Report("somebody else", {asker: Opinion(1, 1, 1), **report.opinions}, {"k": 0.5})

    witness = await rig.node(reporter=reporter)
    me = await rig.client(witness)
    assert await me.ask(witness.id) == Report(witness.id, {me.id: Opinion(1, 1, 1)}, {"k": 0.5})


async def test_a_peer_behind_nat_transacts_but_is_never_advertised(rig):
    provider = await rig.node(tag=b"blue")
    hidden = await rig.node(listen=None, join=[provider.url])
    await hidden.wait_for_peers(1)
    assert (await hidden.transact(b"hi")).provider == provider.id
    assert (hidden.url, provider.peers()) == (None, [])
    assert [(peer.tag, peer.answered_lately) for peer in hidden.peers()] == [(b"blue", True)]


@pytest.mark.parametrize("rule", ["allow", "block", "work_bits"])
async def test_an_outsider_is_neither_served_nor_known(rig, rule):
    member = await rig.node(identity=Identity.generate(work_bits=4))
    cheap = next(key for key in iter(Identity.generate, None) if work_of(key.public_key) < 4)
    outsider = await rig.node(identity=cheap)
    value = {"allow": [member.id], "block": [outsider.id], "work_bits": 4}[rule]
    me = await rig.node(member, outsider, **{rule: value})
    assert me.candidates() == [member.id]
    reason = "too-little-work" if rule == "work_bits" else "not-allowed"
    answer = await (await rig.connect(me)).post("ask", request_to(me, "ask", cheap))
    assert answer.refusal == reason
    if rule != "work_bits":
        prefer(me, outsider)
        assert await me.choose([outsider.id, "a mirror"]) == "a mirror"


async def test_a_node_mounts_on_an_applications_server(rig):
    bodies = []

    @web.middleware
    async def watch(request, handler):
        response = await handler(request)
        bodies.append(response.body)
        return response

    sock, url = rig.reserve()
    app, inner = web.Application(middlewares=[watch]), web.Application()
    mounted = Node(advertise=url + "/inner", handler=echo)
    mounted.mount(inner)
    app.add_subapp("/inner", inner)
    await rig.site(app, sock)
    await rig.enter_async_context(mounted)
    me = await rig.node(join=[mounted.url])
    await me.wait_for_peers(1)
    assert await me.send(mounted.id, b"through the app") == b"through the app"
    assert len(bodies) >= 3  # the key, the hello and the transaction

    for headers, refusal in [
        ({"Content-Encoding": "gzip"}, "compressed"),
        ({"Content-Length": 10**9}, "too-large"),
    ]:
        connection = await rig.connect(mounted)
        answer = await connection.post("ask", b"", headers, "/inner/sectrust/v1/ask")
        assert answer.refusal == refusal
    with pytest.raises(InputError, match="needs advertise"):
        Node().mount(web.Application())


async def test_a_hook_that_will_not_stop_does_not_hold_up_shutdown(rig):
    started, release = asyncio.Event(), asyncio.Event()

    async def stubborn(asker, request):
        started.set()
        while not release.is_set():
            try:
                await release.wait()
            except asyncio.CancelledError:
                continue

    rig.callback(release.set)
    provider = await rig.node(handler=stubborn)
    me = await rig.client(provider)
    sending = asyncio.create_task(me.send(provider.id, b"hi"))
    await started.wait()
    (await rig.connect(provider)).send("ask", b"", {"Content-Length": 100})
    await stop(provider)
    with pytest.raises(DealError):
        await sending


async def test_a_stopping_peer_refuses_its_work_in_hand_and_leaves_no_task(rig):
    before, held = asyncio.all_tasks(), []
    provider = await rig.node(handler=lambda *_: held.append(1) or hang())
    me = await rig.client(provider)
    sending = asyncio.create_task(me.send(provider.id, b"hi"))
    await until(lambda: held)
    await stop(provider)
    with pytest.raises(DealError, match=r"it refused \(busy\)"):
        await sending
    await stop(me)
    await until(lambda: asyncio.all_tasks() <= before)


async def test_the_address_book_survives_as_plain_data(rig):
    provider, me = await rig.node(), await rig.client()
    book(me).learn(runtime_of(provider).local.record(), 1e18, now())  # the oldest age allowed
    saved = json.loads(json.dumps(runtime_of(me).export_addresses()))
    restored = Node()
    runtime_of(restored).import_addresses(saved, down_s=3600)
    async with restored:
        assert list(book(restored).usable()) == [provider.id]
    for damaged in ({}, {**saved, "sequence": -1}, {**saved, "records": [["zz", 0]]}, None):
        with pytest.raises(InputError, match="damaged"):
            runtime_of(Node()).import_addresses(damaged)


async def test_a_port_in_use(rig):
    address = (await rig.node()).url.removeprefix("http://")
    with pytest.raises(InputError, match=f"^cannot listen on {address}: address already in use$"):
        await rig.node(listen=address)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"listen": "7700"}, "listen must be HOST:PORT"),
        ({"listen": "localhost:99999"}, "listen must be HOST:PORT"),
        ({"join": ["ftp://peer"]}, "join must be a URL"),
        ({"join": 7700}, "join must be a list of strings"),
        ({"advertise": "http://0.0.0.0:7700"}, "no peer dials 0.0.0.0"),
        ({"limits": {"max_peer": 5}}, "did you mean 'max_peers'?"),
        ({"limits": {"ask_timeout_s": 0}}, "ask_timeout_s must be a number from"),
        ({"networks": ["privat"]}, "did you mean 'private'?"),
        ({"allow": ["bob"]}, "allow must list peers' ids"),
        ({"tag": bytes(33)}, "tag must be 32 bytes at most"),
        ({"ask": -1}, "ask must be a whole number"),
        ({"spread": 2}, "spread must be a number"),
        ({"work_bits": 99}, "work_bits must be a whole number"),
        ({"identity": Identity(bytes(32)), "work_bits": 30}, "but work_bits is 30"),
        ({"engine": TrustEngine("me")}, "named after the identity"),
        ({"handler": b"reply"}, "handler must be a function"),
    ],
)
def test_a_bad_option_gets_one_clear_line(options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Node(**options)


async def test_misuse_is_named(rig):
    with pytest.raises(RuntimeError, match="async with"):
        await Node().transact(b"hi")
    me = await rig.client(await rig.node(), limits={"max_data_bytes": 10})
    with pytest.raises(InputError, match="must be bytes"):
        await me.transact("hi")
    with pytest.raises(InputError, match="max_data_bytes is 10"):
        await me.transact(bytes(11))
    with pytest.raises(InputError, match="a list of strings"):
        await me.choose("bob")
    with pytest.raises(DealError, match="not in the address book"):
        await me.send("bob", b"hi")
    assert not counters(me).sent


async def test_naming_a_concealed_partner_is_like_naming_a_stranger(rig):
    me = await rig.node()
    for subject in "first", "secret", "last":
        me.engine.record(subject, 1)
    me.engine.conceal("secret")
    asker = await rig.client(me)
    for guess in "stranger", "secret":
        assert list((await asker.ask(me.id, [guess, "last"])).opinions) == ["first", "last"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"model": "hardened"}, "model is 'hardened', but the engine runs 'sectrust'"),
        ({"params": {"decay": 0.3}}, "decay is 0.3, but the engine's is 0.2"),
        ({"model": "sectrust:decay=0.3"}, "decay is 0.3, but the engine's is 0.2"),
        ({"params": {"dekay": 0.2}}, "unknown option"),
        ({"params": 3}, "must map names to values"),
    ],
)
def test_a_model_that_is_not_the_engines_is_refused(options, complaint):
    identity = Identity.generate()
    engine = TrustEngine(identity.id, params={"decay": 0.2})
    with pytest.raises(ValueError, match=complaint):
        Node(identity=identity, engine=engine, **options)


@pytest.mark.parametrize("options", [{}, {"model": "hardened"}, {"params": {}}])
def test_an_engine_may_be_given_with_its_own_model(options):
    identity = Identity.generate()
    engine = TrustEngine(identity.id, "hardened")
    assert Node(identity=identity, engine=engine, **options).engine is engine


async def test_waiting_for_peers_ends_when_the_node_stops():
    async with Node(limits={"max_peers": 10}) as node:
        with pytest.raises(ValueError, match="max_peers is 10"):
            await asyncio.wait_for(node.wait_for_peers(11), 60)
        waiting = asyncio.create_task(node.wait_for_peers())
        await asyncio.sleep(0)
    for wait in waiting, node.wait_for_peers():
        with pytest.raises(RuntimeError, match="has stopped"):
            await asyncio.wait_for(wait, 60)
