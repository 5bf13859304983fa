"""A peer behind NAT hands in its report."""

import pytest

from sectrust_node import Identity, Opinion, Report
from sectrust_node.peer.local import now
from sectrust_node.peer.server import intake
from sectrust_node.trust.contexts import MAX_OVERHEARD
from sectrust_node.wire.compact_reports import encode_compact
from sectrust_node.wire.messages import Ask
from tests.peer.rig import both_models, counters, request_to
from tests.support import Clock, runtime_of, until

PRAISE = {"bob": Opinion(1, 1, 5)}


def witnesses(node, subject="bob", context=None):
    return {x.issuer: x for x in node.engine.explain(subject, context=context).witnesses}


def fields_for(node, opinions=PRAISE, context=None):
    return {
        "report": encode_compact(Report("any", opinions), context, 1024, 24_576),
        "token": runtime_of(node).local.replay_guard.current(now()),
        "context": context,
    }


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(intake, "now", clock := Clock(now()))
    return clock


def hand_in(node, issuer, opinions=PRAISE, context=None):
    """Pass the intake an ask whose signature has been checked. Return whether it is heard."""
    local = runtime_of(node).local
    fields = fields_for(node, opinions, context)
    fields["token"] = local.replay_guard.current(intake.now())
    ask = Ask.model_construct(nonce=local.rng.randbytes(16), **fields)
    before = local.ledger.contexts.reports_heard
    runtime_of(node)._responder.reporting.intake.take(issuer, ask)
    return local.ledger.contexts.reports_heard > before


async def test_its_last_outcome_reaches_a_third_peer_without_another_decision(rig):
    cheat, hub = await rig.node(), await rig.node()
    hidden = await rig.client(cheat, hub, ask="auto", judge=lambda *_: 0.6)
    await hidden.transact(b"hi", candidates=[cheat.id])
    await until(lambda: witnesses(hub, cheat.id))
    assert witnesses(hub, cheat.id)[hidden.id].opinion.satisfaction == 0.6


@both_models
async def test_it_is_judged_exactly_as_the_same_report_from_a_peer_that_was_asked(rig, model):
    asker, hub = await rig.node(model=model), await rig.node(model=model)
    listening, hidden = await rig.node(model=model), await rig.client(hub, model=model)
    asker.meet(listening)
    for liar in listening, hidden:
        for subject in "abcdefgh":
            liar.engine.record(subject, 1)
    await asker.ask(listening.id)
    await hidden.ask(hub.id)
    first = hub.engine.credibility(hidden.id)
    for node in asker, hub:
        for subject in "abcdefg":
            node.engine.record(subject, 0)
    expected = asker.engine.credibility(listening.id), asker.engine.score("h").trust
    got = hub.engine.credibility(hidden.id), hub.engine.score("h").trust
    assert got == pytest.approx(expected, abs=0.01)
    assert got[0] < first


async def test_it_hands_in_a_report_only_when_it_has_changed(rig):
    hub = await rig.node()
    hidden, heard = await rig.client(hub), []
    for outcome in None, 1, None, 0:
        if outcome is not None:
            hidden.engine.record("bob", outcome)
        await hidden.ask(hub.id)
        heard.append(hub.ledger.reports_heard)
    assert heard == [0, 1, 1, 2]


async def test_it_hands_in_again_if_its_token_was_out_of_date(rig):
    hub = await rig.node()
    hidden = await rig.client(hub)
    hidden.engine.record("bob", 1)
    hidden.address_book.get(hub.id).token = bytes(16)
    for expected in [], [hidden.id]:
        await hidden.ask(hub.id)
        assert list(witnesses(hub)) == expected


async def test_its_report_keeps_to_its_context_and_hides_the_concealed(rig):
    hub = await rig.node()
    hidden = await rig.client(hub)
    for subject in "bob", "secret":
        hidden.engine.record(subject, 1, context="storage")
    hidden.engine.conceal("secret")
    await hidden.ask(hub.id, context="storage")
    assert list(witnesses(hub, "bob", "storage")) == [hidden.id]
    assert witnesses(hub, "bob") == witnesses(hub, "secret", "storage") == {}


async def test_its_reporter_can_keep_its_experience_private(rig):
    hub = await rig.node()
    hidden = await rig.client(hub, reporter=lambda *_: None)
    hidden.engine.record("bob", 1)
    assert await hidden.ask(hub.id) is not None
    assert witnesses(hub) == {}


async def test_a_replayed_report_does_not_replace_a_later_one(rig):
    hub, issuer = await rig.node(), Identity.generate()
    old, new = (
        request_to(hub, "ask", issuer, **fields_for(hub, {"bob": Opinion(said, said, 1)}))
        for said in (1, 0)
    )
    connection = await rig.connect(hub)
    for request in old, new, old:
        await connection.post("ask", request)
    assert witnesses(hub)[issuer.id].opinion.satisfaction == 0


async def test_too_many_opinions_are_dropped_and_the_ask_is_served(rig):
    hub = await rig.node()
    many = {str(number): Opinion(1, 1, 1) for number in range(128)} | PRAISE
    request = request_to(hub, "ask", **fields_for(hub, many))
    assert (await (await rig.connect(hub)).post("ask", request)).status == 200
    assert (witnesses(hub), counters(hub).replies_refused) == ({}, {"too-large": 1})


async def test_whose_reports_are_not_taken(rig):
    listening = await rig.node()
    hub, deaf = await rig.node(listening), await rig.node(ask=0)
    hub.engine.ban("banned")
    assert [hand_in(hub, issuer) for issuer in ("banned", listening.id)] == [False, False]
    assert [hand_in(hub, "stranger"), hand_in(deaf, "stranger")] == [True, False]


async def test_a_flood_of_keys_gets_few_places_slowly_and_displaces_nobody(rig, clock):
    hub = await rig.node()
    assert hand_in(hub, "early")
    assert sum(hand_in(hub, f"at once {number}") for number in range(100)) == 15
    for number in range(100):
        clock.now += 1
        hand_in(hub, f"later {number}")
    assert len(witnesses(hub)) == 32
    assert hand_in(hub, "early")


async def test_a_report_not_renewed_gives_way_unless_it_is_trusted(rig, clock):
    hub = await rig.node()
    hub.ledger.add_trusted(["friend", "late friend"])
    for issuer in "friend", *map(str, range(31)):
        clock.now += 1
        assert hand_in(hub, issuer)
    assert [hand_in(hub, "newcomer"), hand_in(hub, "late friend")] == [False, True]
    clock.now += 600
    assert hand_in(hub, "newcomer")
    assert {"0", "1", "friend"} & set(witnesses(hub)) == {"1", "friend"}


async def test_reports_are_bounded_from_one_issuer_and_from_all(rig, clock):
    hub = await rig.node()
    assert sum(hand_in(hub, "one") for _ in range(100)) == 12
    assert sum(hand_in(hub, str(number % 10)) for number in range(100)) == 30 - 12


async def test_made_up_contexts_displace_none_that_was_asked_about(rig, clock):
    hub = await rig.node()
    hub.engine.hear(Report("carol", PRAISE, context="storage"))
    taken = {}
    for issuer in "abc":
        for number in range(MAX_OVERHEARD):
            clock.now += 1
            taken[issuer] = taken.get(issuer, 0) + hand_in(hub, issuer, context=f"{issuer}{number}")
    assert taken == {"a": 8, "b": MAX_OVERHEARD - 9, "c": 0}
    assert list(witnesses(hub, context="storage")) == ["carol"]
