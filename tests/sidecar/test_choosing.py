"""The local API's picks, bans, contexts and batches."""

import asyncio
import math

import pytest

from sectrust_node import Opinion, Report
from sectrust_node.sidecar import tickets
from sectrust_node.sidecar.bodies import MAX_BATCH
from sectrust_node.trust.contexts import MAX_CONTEXTS
from tests.peer.rig import both_models
from tests.support import until

INSIDER, OUTSIDER = "a" * 26, "b" * 26


def outcome(subject, satisfaction=1, **more):
    return {"subject": subject, "satisfaction": satisfaction, **more}


async def pick(call, *candidates, **more):
    return (await call("/v1/pick", {"candidates": candidates, **more})).body


async def choose(call, *candidates, **more):
    return (await call("/v1/choose", {"candidates": candidates, **more})).body


async def test_a_ticket_records_one_outcome_in_the_context_of_its_pick(sidecar):
    call = await sidecar()
    picked = await pick(call, "bob", context="storage")
    assert (picked["subject"], bool(picked["reason"])) == ("bob", True)
    assert (await call("/v1/trust?subject=bob&context=storage")).body["in_flight"] == 1
    done = {"ticket": picked["ticket"], "satisfaction": 0.75}
    assert (await call("/v1/done", done)).status == 204
    status, refusal = await call("/v1/done", done)
    assert (status, refusal["reason"]) == (404, "no-ticket")

    (row,) = (await call("/v1/peers?context=storage")).body["subjects"]
    assert (row["deals"], row["availability"], row["in_flight"]) == (1, 1, 0)
    assert row["latency_s"] > 0
    assert call.node.engine.score("bob", context="storage").satisfaction == 0.75
    assert (await call("/v1/peers?_=1")).body["subjects"] == []


async def test_no_answer_costs_availability_and_not_trust(sidecar):
    call = await sidecar()
    await call("/v1/done", {"ticket": (await pick(call, "bob"))["ticket"], "answered": False})
    _, bob = await call("/v1/trust?subject=bob")
    assert (bob["deals"], bob["latency_s"]) == (0, None)
    assert bob["availability"] < 1


@pytest.mark.parametrize(
    "ending",
    [{}, {"answered": True}, {"answered": False, "satisfaction": 1}, {"satisfaction": 2}],
)
async def test_a_malformed_ending_does_not_spend_the_ticket(sidecar, ending):
    call = await sidecar()
    ticket = (await pick(call, "bob"))["ticket"]
    assert (await call("/v1/done", {"ticket": ticket, **ending})).status == 400
    assert (await call("/v1/done", {"ticket": ticket, "satisfaction": 0})).status == 204


@pytest.mark.parametrize(("bound", "value", "kept"), [("MAX_TICKETS", 2, 2), ("LIFETIME_S", 0, 0)])
async def test_unreturned_tickets_are_bounded_and_expire(sidecar, monkeypatch, bound, value, kept):
    monkeypatch.setattr(tickets, bound, value)
    call = await sidecar()
    issued = [(await pick(call, "bob"))["ticket"] for _ in range(5)]
    figures = await call.metrics()
    assert figures["sectrust_tickets_expired_total",] == 5 - kept
    assert figures["sectrust_picks_in_flight",] == kept
    ends = [await call("/v1/done", {"ticket": x, "satisfaction": 1}) for x in issued]
    assert [end.status for end in ends] == [404] * (5 - kept) + [204] * kept


@both_models
async def test_each_context_has_its_own_choice(sidecar, model):
    first = await sidecar(model=model)
    second = await sidecar(first.node, model=model)
    skills = {"storage": "ann", "compute": "bob"}
    batch = [outcome(x, int(x == skills[y]), context=y) for x in ("ann", "bob") for y in skills]
    assert (await first("/v1/outcomes", {"outcomes": batch * 3})).status == 204
    for context, best in skills.items():
        assert (await pick(first, "ann", "bob", context=context))["subject"] == best
        assert (await choose(second, "ann", "bob", context=context))["choice"] == best


async def test_a_batch_is_recorded_whole_or_not_at_all(sidecar):
    call = await sidecar()
    too_many_contexts = [outcome("bob", context=str(x)) for x in range(MAX_CONTEXTS + 1)]
    for batch, status in (
        ([outcome("bob"), outcome("bob", 2)], 400),
        ([outcome("bob"), outcome("bob", context="é" * 33)], 400),
        ([outcome("bob")] * (MAX_BATCH + 1), 400),
        (too_many_contexts, 409),
        ([], 204),
    ):
        assert (await call("/v1/outcomes", {"outcomes": batch})).status == status
    assert not call.node.ledger.contexts.changes
    assert (await call.metrics())["sectrust_contexts",] == 1

    await call("/v1/outcomes", {"outcomes": too_many_contexts[1:]})
    assert (await call.metrics())["sectrust_partners",] == MAX_CONTEXTS
    assert (await pick(call, "bob", context="0"))["reason"] == "full"
    assert (await choose(call, "bob", context="0"))["choice"] == "bob"


async def test_a_ban_holds_on_every_route_until_it_is_lifted(sidecar):
    call = await sidecar()
    await call("/v1/outcomes", outcome("eve"))
    call.node.engine.hear(Report("eve", {"bob": Opinion(1, 1, 1)}))
    await call("/v1/ban", {"subject": "eve", "for_s": 3600})
    await call("/v1/ban", {"subject": "mallory"})

    picked = await pick(call, "eve", context="storage")
    assert (picked["subject"], picked["ticket"], "ban" in picked["reason"]) == (None, None, True)
    assert (await choose(call, "eve", "new"))["choice"] == "new"
    assert "ban" in (await choose(call, "eve"))["reason"]
    assert "ban" in (await call("/v1/trust?subject=eve")).body["passed_over"]
    assert (await call("/v1/trust?subject=bob")).body["witnesses"][0]["reason"] == "banned"
    rows = (await call("/v1/peers")).body["subjects"]
    assert {x["subject"]: (x["banned"], x["banned_for_s"]) for x in rows} == {
        "eve": (True, pytest.approx(3600, abs=600)),
        "mallory": (True, None),
    }
    assert (await call.metrics())["sectrust_bans",] == 2

    await call("/v1/unban", {"subject": "eve"})
    assert (await choose(call, "eve", "new"))["choice"] == "eve"
    assert (await call("/v1/trust?subject=eve")).body["passed_over"] is None


async def test_it_says_why_the_best_ranked_was_passed_over(sidecar, rig):
    good, relay = await rig.relayed_node()
    call = await sidecar(good, await rig.node(), model="hardened", limits={"first_backoff_s": 200})
    await call("/v1/outcomes", {"outcomes": [outcome(good.id), outcome("bob", 0.6)] * 3})
    assert (await choose(call, good.id, "bob"))["choice"] == good.id
    relay.cut()
    while (answer := await choose(call, good.id, "bob"))["choice"] != "bob":
        pass
    assert answer["ranking"][0]["subject"] == good.id
    assert "backed off" in answer["reason"]
    assert "backed off" in (await call(f"/v1/trust?subject={good.id}")).body["passed_over"]


@pytest.mark.parametrize("ask", ["auto", 8])
async def test_a_pick_fetches_reports_without_waiting_for_them(sidecar, rig, ask):
    released = asyncio.Event()

    async def late(asker, report):
        await released.wait()
        return report

    witness = await rig.node(reporter=late)
    witness.engine.record("bob", 1)
    call = await sidecar(witness, ask=ask, min_trust=0.01)
    assert (await pick(call, "bob"))["subject"] is None
    released.set()
    await until(lambda: call.node.engine.explain("bob").witnesses)
    assert (await pick(call, "bob"))["subject"] == "bob"


async def test_a_pick_that_was_not_their_fault_teaches_nothing(sidecar):
    call = await sidecar()
    for ending in {"answered": False}, {}:
        ticket = (await pick(call, "bob"))["ticket"]
        done = await call("/v1/done", {"ticket": ticket, "their_fault": False, **ending})
        assert done.status == 204
    _, bob = await call("/v1/trust?subject=bob")
    assert (bob["deals"], bob["availability"], bob["in_flight"]) == (0, None, 0)


async def test_an_excused_answer_counts_against_availability_alone(sidecar):
    call = await sidecar()
    ticket = (await pick(call, "bob"))["ticket"]
    await call("/v1/done", {"ticket": ticket, "their_fault": False, "satisfaction": 0})
    _, bob = await call("/v1/trust?subject=bob")
    assert (bob["deals"], bob["availability"]) == (0, 0.9)


async def test_it_says_when_the_least_trust_is_the_obstacle(sidecar):
    call = await sidecar(min_trust=0.9)
    await call("/v1/outcomes", outcome("bob", 0.5))
    assert "0.9" in (await choose(call, "bob"))["reason"]
    assert "0.9" in (await call("/v1/trust?subject=bob")).body["passed_over"]


@pytest.mark.parametrize("candidates", [[OUTSIDER], [OUTSIDER, INSIDER]])
@pytest.mark.parametrize("min_trust", [0, 1])
async def test_a_peer_outside_the_allow_list_is_never_ranked(sidecar, candidates, min_trust):
    call = await sidecar(allow=[INSIDER])
    await call("/v1/outcomes", outcome(OUTSIDER))
    answer = await choose(call, *candidates, min_trust=min_trust)
    assert [row["subject"] for row in answer["ranking"]] == candidates[1:]
    assert OUTSIDER not in (answer["choice"], (await pick(call, *candidates))["subject"])
    assert (await call(f"/v1/trust?subject={OUTSIDER}")).body["passed_over"]


async def test_the_metrics_summarise_latency_and_availability(sidecar):
    call = await sidecar()
    assert math.isnan((await call.metrics())["sectrust_provider_latency_seconds", "median"])
    for subject, ending in ("ann", {"satisfaction": 1}), ("bob", {"answered": False}):
        await call("/v1/done", {"ticket": (await pick(call, subject))["ticket"], **ending})
    figures = await call.metrics()
    assert figures["sectrust_provider_latency_seconds", "median"] > 0
    least, most = (figures["sectrust_provider_availability", x] for x in ("min", "max"))
    assert least < most == 1
    assert [figures["sectrust_outcomes_total", x] for x in ("good", "none")] == [1, 1]
