"""One test or more for each row of the specification's "Who is blamed"."""

import asyncio
import errno
import time

import pytest

from sectrust_node import Busy, DealError, Identity
from sectrust_node.peer.deadline import Deadline
from sectrust_node.peer.local import now
from tests.peer.rig import book, counters, hang, request_to, resolve_by, stop
from tests.support import runtime_of, until

LONG_PAUSES = {"first_backoff_s": 200}


def busy(*_):
    raise Busy


async def failure(node, provider, request=b"hi"):
    with pytest.raises(DealError) as caught:
        await node.send(provider.id, request)
    return caught.value.reason


def backed_off(node, peer):
    """From asks, and from transactions."""
    rules = runtime_of(node).local.rules
    return rules.asking.holds(peer.id, now()), rules.transacting.holds(peer.id, now())


@pytest.mark.parametrize("handler", [busy, None, lambda *_: 1 / 0, lambda *_: "text"])
async def test_a_refusal_costs_no_outcome_but_the_next_deal(rig, handler):
    refuser, other = await rig.node(handler=handler), await rig.node()
    me = await rig.client(refuser, other, limits=LONG_PAUSES)
    for _ in range(5):
        me.engine.record(refuser.id, 1)
    assert await me.choose([refuser.id, other.id]) == refuser.id
    assert await failure(me, refuser) == "refused"
    assert await me.ask(refuser.id)  # which must not clear the other back-off
    assert (me.engine.explain(refuser.id).deals, backed_off(me, refuser)) == (5, (False, True))
    assert await me.choose([refuser.id, other.id]) == other.id
    assert await me.choose([refuser.id]) == refuser.id


async def test_a_refused_report_backs_off_only_asking(rig):
    reticent = await rig.node(reporter=lambda asker, report: None)
    me = await rig.client(reticent, limits=LONG_PAUSES)
    assert await me.consult() == 1
    await me.send(reticent.id, b"hi")
    assert backed_off(me, reticent) == (True, False)
    assert await me.consult() == 0


@pytest.mark.parametrize("fault", ["cut", "altered", "stopped"])
async def test_nothing_usable_from_a_peer_that_answered_lately_is_an_outcome_of_0(rig, fault):
    provider, relay = await rig.relayed_node()
    me = await rig.client(provider, await rig.node(), limits=LONG_PAUSES, encryption="off")
    await me.send(provider.id, b"hi")
    if fault == "altered":
        relay.alter = lambda reply: reply.replace(b"genuine", b"forgery")
    elif fault == "cut":
        relay.cut()
    else:
        await stop(provider)
    assert await failure(me, provider, b"genuine") == "silent"
    opinion = me.engine.report().opinions[provider.id]
    assert (opinion.satisfaction, opinion.count, backed_off(me, provider)) == (0, 1, (True, True))
    assert counters(me).replies_refused == ({"bad-signature": 1} if fault == "altered" else {})


async def test_a_time_out_is_an_outcome_of_0(rig):
    staller = await rig.node(handler=hang)
    me = await rig.client(staller, await rig.node(), limits={"transact_timeout_s": 0.4})
    await me.ask(staller.id)
    while await failure(me, staller) == "local":  # this machine was too busy to tell
        pass
    assert counters(me).blamed == 1


@pytest.mark.parametrize(
    ("encryption", "refusal"), [("off", "wrong-request"), ("prefer", "undecryptable")]
)
async def test_a_replayed_reply_is_discarded(rig, encryption, refusal):
    provider, relay = await rig.relayed_node()
    me, seen = await rig.client(provider, await rig.node(), encryption=encryption), []
    relay.alter = lambda reply: seen.append(reply) or reply
    await me.send(provider.id, b"hi")
    relay.alter = lambda reply: b"".join(seen) if reply.startswith(b"HTTP") else b""
    assert await failure(me, provider) == "silent"
    assert counters(me).replies_refused == {refusal: 1}


async def test_silence_at_an_address_that_never_answered_is_only_backed_off(rig):
    provider, relay = await rig.relayed_node()
    me = await rig.client(provider, await rig.node(), limits=LONG_PAUSES)
    relay.cut()
    assert await failure(me, provider) == "silent"
    assert (me.engine.report().opinions, backed_off(me, provider)) == ({}, (True, True))


@pytest.mark.parametrize(("also_silent", "blamed"), [(1, 1), (2, 0)])
async def test_silence_is_no_outcome_if_most_probes_go_unanswered_too(rig, also_silent, blamed):
    provider, *others = [await rig.node() for _ in range(4)]
    me = await rig.client(provider, *others, limits=LONG_PAUSES)
    await me.send(provider.id, b"hi")
    for node in provider, *others[:also_silent]:
        await stop(node)
    assert await failure(me, provider) == "silent"
    assert (counters(me).blamed, backed_off(me, provider)) == (blamed, (True, True))


async def test_a_long_wait_is_probed_although_one_neighbour_answers_meanwhile(rig):
    staller, neighbour = await rig.node(handler=hang), await rig.node()
    me = await rig.client(staller, neighbour, limits={"transact_timeout_s": 2})
    await me.ask(staller.id)
    waiting = asyncio.create_task(failure(me, staller))
    while not (counters(me).sent["hello"] or waiting.done()):
        await me.ask(neighbour.id)
    assert not counters(me).unanswered
    waiting.cancel()


async def test_a_failed_ask_changes_no_score(rig):
    witness, relay = await rig.relayed_node()
    me = await rig.client(witness, await rig.node(), limits=LONG_PAUSES)
    await me.send(witness.id, b"hi")
    relay.cut()
    assert await me.consult() == 2
    assert (me.engine.report().opinions, backed_off(me, witness)) == ({}, (True, True))
    assert (await me.consult(), counters(me).sent["hello"]) == (1, 0)


async def test_a_bad_request_changes_nothing(rig):
    me, sender = await rig.node(), await rig.node()
    inside = runtime_of(sender).local
    request = request_to(me, "transact", inside.identity, record=inside.record(), data=b"genuine")
    connection = await rig.connect(me)
    answer = await connection.post("transact", request.replace(b"genuine", b"forgery"))
    assert (answer.refusal, me.peers(), me.engine.report().opinions) == ("bad-signature", [], {})
    assert (await connection.post("transact", request)).status == 200


async def test_a_restarted_peer_is_not_blamed_and_serves_no_replay(rig):
    identity = Identity.generate()
    provider, relay = await rig.relayed_node(identity=identity)
    me = await rig.client(provider, await rig.node())
    await me.send(provider.id, b"hi")
    recorded = request_to(provider, "transact")
    assert (await (await rig.connect(provider)).post("transact", recorded)).status == 200

    reborn = await rig.node(identity=identity, advertise=provider.url)
    relay.reboot(runtime_of(reborn).listen[1])
    assert await me.send(provider.id, b"hi") == b"hi"
    assert (counters(me).sent["transact"], counters(me).unanswered) == (3, 0)
    assert (await (await rig.connect(reborn)).post("transact", recorded)).refusal == "stale-token"


async def test_a_peer_whose_address_another_has_taken_is_dropped_unblamed(rig):
    old = await rig.node()
    me = await rig.client(old, await rig.node())
    await me.send(old.id, b"hi")
    await stop(old)
    new = await rig.node(listen=old.url.removeprefix("http://"))
    assert await failure(me, old) == "replaced"
    assert (old.id in book(me), new.id in book(me), counters(me).blamed) == (False, True, 0)


async def test_running_out_of_descriptors_is_my_own_fault(rig, monkeypatch):
    provider = await rig.node()
    me = await rig.client(provider, await rig.node(), limits={"max_idle": 0})
    await me.send(provider.id, b"hi")

    async def exhausted(*_, **__):
        raise OSError(errno.EMFILE, "Too many open files")

    monkeypatch.setattr("aiohappyeyeballs.start_connection", exhausted)
    assert await failure(me, provider) == "local"
    assert (counters(me).blamed, backed_off(me, provider)) == (0, (False, False))


async def test_a_name_that_stops_resolving_is_only_backed_off(rig, monkeypatch):
    addresses, port = ["127.0.0.1"], rig.reserve()[0].getsockname()[1]
    resolve_by(monkeypatch, lambda host: addresses)
    provider = await rig.node(listen=f"127.0.0.1:{port}", advertise=f"peer.test:{port}")
    me = await rig.client(provider, await rig.node(), limits={"max_idle": 0, **LONG_PAUSES})
    await me.send(provider.id, b"hi")
    addresses.clear()
    assert await failure(me, provider) == "silent"
    assert (counters(me).blamed, backed_off(me, provider)) == (0, (True, True))


async def test_cancelling_or_stopping_blames_nobody(rig):
    held = []
    staller = await rig.node(handler=lambda *_: held.append(1) or hang())
    me = await rig.client(staller, await rig.node())
    await me.ask(staller.id)
    cancelled = asyncio.create_task(me.send(staller.id, b"hi"))
    stopped = asyncio.create_task(failure(me, staller))
    await until(lambda: len(held) == 2)
    cancelled.cancel()
    await stop(me)
    assert await stopped == await failure(me, staller) == "local"
    assert (counters(me).blamed, backed_off(me, staller)) == (0, (False, False))


async def test_my_own_stalled_loop_does_not_time_a_peer_out(rig):
    provider = await rig.node(handler=lambda asker, request: time.sleep(1) or request)
    me = await rig.client(provider, limits={"transact_timeout_s": 0.5})
    assert await me.send(provider.id, b"hi") == b"hi"


async def test_a_wait_that_stalls_throughout_still_ends_and_says_so():
    with pytest.raises(TimeoutError):
        async with Deadline(0.004) as deadline:
            while True:
                time.sleep(0.02)
                await asyncio.sleep(0)
    assert deadline.stalled
