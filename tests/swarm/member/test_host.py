"""Behaviours on real sockets, as an honest peer meets them."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from sectrust_node.adversary.registry import make_behaviour
from sectrust_node.common.options import split_spec
from sectrust_node.peer.server import reporting
from sectrust_node.swarm.member.host import Host
from tests.support import runtime_of, until


@pytest.fixture
async def start():
    """Starts hosts, and returns each once it and the earlier ones know each other."""
    hosts = []

    async def start(spec, **options):
        options["join"] = [host.node.url for host in hosts]
        host = Host(make_behaviour(*split_spec(spec)), options, "secret")
        hosts.append(await stack.enter_async_context(host))
        others = sum(len(host.ids) for host in hosts) - 1
        async with asyncio.timeout(60):
            for each in hosts:
                await each.node.wait_for_peers(others)
        return host

    async with AsyncExitStack() as stack:
        yield start


@pytest.mark.parametrize(
    ("spec", "result"),
    [("honest", "good"), ("front", "good"), ("liar", "bad"), ("free-rider", "none")],
)
async def test_what_an_honest_peer_gets(start, spec, result):
    me, other = await start("honest"), await start(spec)
    turn = await me.take_turn()
    assert (turn.provider, turn.result, turn.requests) == (other.node.id, result, 2)


async def test_attackers_know_each_other_and_honest_peers_know_nobody(start):
    me, liar, colluder = await start("honest"), await start("liar"), await start("colluder")
    partner = await start("colluder")
    assert [liar.behaviour.cabal.is_ally(h.node.id) for h in (me, colluder)] == [False, True]
    assert not me.behaviour.cabal.is_ally(liar.node.id)
    assert colluder.behaviour.cabal.ring() == [partner.node.id]
    assert len({len(peer.tag) for peer in liar.node.peers()}) == 1


async def test_a_liar_slanders_until_it_is_switched_off(start):
    me, liar = await start("honest"), await start("liar")
    for active, said, result in (True, 0, "bad"), (False, 1, "good"):
        liar.switch(active)
        await liar.take_turn()
        assert (await me.node.ask(liar.node.id)).opinions[me.node.id].satisfaction == said
        assert (await me.take_turn()).result == result


async def test_a_mirror_echoes_whoever_asks(start):
    me, mirror = await start("honest"), await start("mirror")
    me.node.engine.record("bob", 0.37)
    assert (await me.node.ask(mirror.node.id)).opinions["bob"].satisfaction == 0.37


async def test_a_whitewasher_returns_as_a_stranger_at_the_same_address(start):
    me, washer = await start("honest"), await start("whitewasher")
    old_id, url = washer.node.id, washer.node.url
    assert (await me.take_turn()).result == "bad"
    await until(lambda: washer.node.id != old_id)
    await until(lambda: [peer.id for peer in me.node.peers()] == [washer.node.id])
    assert washer.node.url == url


async def test_a_sybil_answers_under_every_identity_with_one_voice(start):
    me, sybil = await start("honest"), await start("sybil:identities=3")
    await sybil.take_turn()
    assert {peer.id for peer in me.node.peers()} == set(sybil.ids)
    for identity in sybil.ids:
        opinions = (await me.node.ask(identity)).opinions
        assert [opinions[other].satisfaction for other in sybil.ids] == [1, 1, 1]


async def test_a_staller_never_answers(start):
    me = await start("honest", limits={"ask_timeout_s": 0.5})
    staller = await start("staller")
    assert await me.node.ask(staller.node.id) is None
    assert runtime_of(me.node).local.counters.unanswered


@pytest.mark.parametrize(
    ("kind", "refusal"),
    [
        ("altered", "bad-signature"),
        ("replayed", "wrong-request"),
        ("misattributed", "wrong-signer"),
    ],
)
async def test_each_forgery_is_refused_for_its_own_reason(start, kind, refusal):
    me, forger = await start("honest"), await start(f"forger:kind={kind}")
    assert [await me.node.ask(forger.node.id) for _ in range(2)] == [None, None]
    assert me.refusals()[refusal] >= 1


def said_by(me, issuer, subject):
    held = me.node.ledger.reports.reports.get(issuer.node.id)
    return held and held.opinions[subject]


@pytest.mark.parametrize(
    "spec", ["liar:field=satisfaction", "camouflage:until=0", "hedger:share=1"]
)
async def test_an_attacker_lies_on_a_transaction_and_from_behind_nat_as_when_asked(start, spec):
    asker, customer, liar = await start("honest"), await start("honest"), await start(spec)
    options = {"listen": None, "join": [asker.node.url]}
    async with Host(make_behaviour(*split_spec(spec)), options, "secret") as hidden:
        await hidden.node.wait_for_peers(3)
        for host in liar, hidden:
            host.node.engine.record("bob", 1)
        await asker.node.ask(liar.node.id)
        await customer.node.send(liar.node.id, b"")
        await hidden.node.ask(asker.node.id)
    heard = (asker, liar), (customer, liar), (asker, hidden)
    assert [said_by(*pair, "bob").satisfaction for pair in heard] == [0, 0, 0]


async def test_a_mirror_echoes_on_a_transaction_however_long_its_spying_takes(start, monkeypatch):
    monkeypatch.setattr(reporting, "_PROMPT_S", 0.2)  # for a loaded machine
    me, mirror = await start("honest"), await start("mirror")
    me.node.engine.record("bob", 0.37)
    ask = mirror.node.ask

    async def ask_slowly(*args, **options):
        await asyncio.sleep(0.25)
        return await ask(*args, **options)

    mirror.node.ask = ask_slowly
    await me.node.send(mirror.node.id, b"")
    assert said_by(me, mirror, "bob").satisfaction == 0.37


async def test_a_turn_counts_the_asks_sent_in_the_background(start):
    me, other = await start("honest"), await start("honest")
    turns = [await me.take_turn() for _ in range(20)]
    await until(lambda: other.node.counters.served["ask"] > 1)
    turns.append(await me.take_turn())
    assert 21 + 1 < sum(turn.requests for turn in turns) <= 21 + me.node.counters.sent["ask"]


@pytest.mark.parametrize(
    ("spec", "result", "deals", "paused"),
    [("honest", "good", 1, False), ("liar", "bad", 1, False), ("free-rider", "none", 0, True)],
)
async def test_a_turn_by_the_balancer_tells_it_how_it_went(start, spec, result, deals, paused):
    me, other = await start("honest"), await start(spec)
    assert (await me.take_turn(rule="balancer")).result == result
    standing = me.node.standing(other.node.id, None)
    assert me.node.engine.explain(other.node.id).deals == deals
    assert (standing.in_flight, standing.availability < 1) == (0, paused)
