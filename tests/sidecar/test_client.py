"""The typed clients, against a real local API and against servers that misbehave."""

import asyncio
import inspect
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from sectrust_node import (
    AsyncSidecarClient,
    NoChoiceError,
    Opinion,
    Report,
    SidecarClient,
    SidecarError,
    Ticket,
)
from sectrust_node.sidecar import async_client
from tests.support import until

TOKEN = "open-sesame"


async def refusal(call):
    with pytest.raises(SidecarError) as caught:
        await call
    assert TOKEN not in repr(caught.value)
    return pickle.loads(pickle.dumps(caught.value)).reason


@pytest.fixture
async def pair(sidecar):
    api = await sidecar(token=TOKEN, model="hardened")
    return api.node, AsyncSidecarClient(api.url, TOKEN)


@pytest.fixture
def fake(rig):
    """A server that answers every request with the same bytes, or with None never."""

    async def start(answer):
        requests = []

        async def serve(reader, writer):
            requests.append(await reader.readuntil(b"\r\n\r\n"))
            if answer is not None:
                writer.write(answer)
                writer.write_eof()
            await reader.read()

        return await rig.server(serve), requests

    return start


def http(status, body, *headers):
    lines = [f"HTTP/1.1 {status} X", f"Content-Length: {len(body)}", *headers, "", body]
    return "\r\n".join(lines).encode()


def test_both_clients_have_the_same_methods():
    def methods(client):
        return {x: inspect.signature(f) for x, f in vars(client).items() if not x.startswith("_")}

    assert methods(AsyncSidecarClient) == methods(SidecarClient) != {}


async def test_every_route_of_the_api_has_a_method(sidecar):
    source, api = inspect.getsource(SidecarClient), await sidecar()
    assert [route for route in api.api.routes if f'"{route}"' not in source] == ["/healthz"]


async def test_status_readiness_and_metrics(pair):
    node, client = pair
    status = await client.status()
    assert (status.id, status.url, status.model, status.peers) == (node.id, node.url, "hardened", 0)
    assert await client.is_ready()
    assert "sectrust_peers 0" in await client.metrics()


async def test_a_sidecar_that_is_down_or_has_not_joined_is_not_ready(rig, sidecar):
    _, nowhere = rig.reserve()
    lonely = await sidecar(join=[nowhere])
    assert not await AsyncSidecarClient(lonely.url).is_ready()
    assert not await AsyncSidecarClient(nowhere).is_ready()
    assert await refusal(AsyncSidecarClient(nowhere).status()) == "unreachable"


async def test_each_ending_of_a_pick(pair):
    _, client = pair
    tickets = {name: await client.pick([name], "storage") for name in ("good", "down", "unused")}
    await client.done(tickets["good"], True)
    await client.failed(tickets["down"])
    await client.cancel(tickets["unused"])
    await client.cancel(tickets["good"])
    assert await refusal(client.done(tickets["good"], 0)) == "no-ticket"
    await client.record_many([("down", 0.5), ("unused", 0.25)], context="storage")
    good, down, unused = await client.subjects(context="storage")
    assert (good.subject, good.deals, good.availability) == ("good", 1, 1)
    assert good.latency_s > 0
    assert (down.availability, unused.availability, unused.in_flight) == (0.9, None, 0)


async def test_an_explanation_is_the_engines_own(pair):
    node, client = pair
    name = "https://a.example/?x=1&y=é #"
    node.engine.hear(Report("carol", {name: Opinion(0.25, 0.5, 3, 7)}, context="a&b"))
    await client.record(name, 1, value=0.5, context="a&b")
    await client.ban(name, math.inf)
    told, own = await client.explain(name, context="a&b"), node.engine.explain(name, context="a&b")
    assert (told.subject, told.deals, told.context) == (name, 1, "a&b")
    assert (told.witnesses, told.banned_for_s) == (own.witnesses, math.inf)
    assert told.score.expected == pytest.approx(own.score.expected, abs=0.01)


async def test_choosing_and_the_operators_calls(pair):
    node, client = pair
    await client.record_many([("ann", 1), ("bob", 0)])
    assert await client.choose(iter(["bob", "ann"])) == "ann"
    assert [name for name, _ in await client.rank({"bob", "ann", "new"})] == ["ann", "new", "bob"]
    await client.ban("ann", 60)
    states = await client.check(["ann", "bob", "new"], below=0.4)
    assert states == {"ann": "banned", "bob": "distrusted", "new": "ok"}
    assert (await client.check([]), await client.rank([])) == ({}, [])
    for call in client.pick(["ann"]), client.pick([]), client.choose(["bob"], min_trust=0.5):
        with pytest.raises(NoChoiceError):
            await call
    await client.unban("ann")
    await client.forget("bob")
    await client.conceal("ann")
    assert await client.check(["ann", "bob"], below=0.4) == {"ann": "ok", "bob": "ok"}
    assert not node.engine.report().opinions


async def test_polling_alone_brings_other_peers_warnings(rig, sidecar):
    witness = await rig.node(model="hardened")
    witness.engine.record("bob", 0)
    client = AsyncSidecarClient((await sidecar(witness, model="hardened")).url)
    async with asyncio.timeout(60):
        while (state := (await client.check(["bob"], below=0.45))["bob"]) == "ok":
            await asyncio.sleep(0.01)
    assert state == "distrusted"
    [peer] = await client.subjects()
    assert (peer.subject, peer.url) == (witness.id, witness.url)


async def test_threads_share_a_client_and_each_call_counts_once(sidecar):
    api = await sidecar()
    client = SidecarClient(api.url.removeprefix("http://"))

    def work(number):
        client.done(client.pick([f"subject {number % 4}"]), 1)

    with ThreadPoolExecutor(8) as pool:
        await asyncio.to_thread(lambda: list(pool.map(work, range(80))))
    assert [api.node.engine.explain(f"subject {x}").deals for x in range(4)] == [20] * 4


async def test_refusals_keep_their_reason(pair, sidecar):
    node, client = pair
    guarded = await sidecar(token=TOKEN)
    assert await refusal(AsyncSidecarClient(guarded.url).status()) == "bad-token"
    assert await refusal(client.record("x" * 513, 1)) == "invalid"
    assert await refusal(client.explain("\ud800")) == "invalid"
    assert await refusal(client.record_many([("bob", 1)] * 1001)) == "invalid"
    assert await refusal(AsyncSidecarClient(node.url).status()) == "not-a-node"


async def test_the_token_goes_to_no_proxy_and_follows_no_redirect(fake, monkeypatch):
    elsewhere, leaked = await fake(http(200, "{}"))
    for name in "http_proxy", "HTTP_PROXY", "all_proxy":
        monkeypatch.setenv(name, elsewhere)
    for name in "no_proxy", "NO_PROXY":
        monkeypatch.delenv(name, raising=False)
    url, requests = await fake(http(307, "", f"Location: {elsewhere}/v1/status"))
    assert await refusal(AsyncSidecarClient(url, TOKEN).status()) == "not-a-node"
    assert (TOKEN.encode() in requests[0], leaked) == (True, [])


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (b"", "no-answer"),
        (http(200, '{"ticket": "1"}')[:-3], "no-answer"),
        (b"SSH-2.0\r\n", "not-a-node"),
        (http(200, "<html>"), "not-a-node"),
        (http(200, '{"ticket": "1"}'), "not-a-node"),
        (http(502, '{"reason": "x"}'), "not-a-node"),
    ],
)
async def test_a_bad_answer_is_an_error_and_the_request_is_not_repeated(fake, answer, reason):
    url, requests = await fake(answer)
    assert await refusal(AsyncSidecarClient(url).pick(["bob"])) == reason
    assert len(requests) == 1


async def test_another_servers_200_is_not_taken_for_a_recorded_outcome(fake):
    url, _ = await fake(http(200, "{}"))
    assert await refusal(AsyncSidecarClient(url).record("bob", 1)) == "not-a-node"


async def test_both_clients_time_out(fake):
    url, _ = await fake(None)
    blocking = asyncio.to_thread(SidecarClient(url, timeout_s=0.2).status)
    calls = map(refusal, [blocking, AsyncSidecarClient(url, timeout_s=0.2).status()])
    assert await asyncio.gather(*calls) == ["no-answer"] * 2


async def test_a_waiting_call_sends_its_arguments_as_they_were_or_nothing_if_cancelled(
    sidecar, monkeypatch
):
    monkeypatch.setattr(async_client, "CALLS_AT_ONCE", 1)
    api, connected = await sidecar(), {"bob"}
    client = AsyncSidecarClient(api.url)
    work = client.status(), client.ban("eve"), client.check(connected)
    first, cancelled, last = map(asyncio.create_task, work)
    await asyncio.sleep(0)  # the sidecar is on this loop, so it has answered nothing yet
    connected.clear()
    cancelled.cancel()
    await until(first.done)
    assert await last == {"bob": "ok"}
    assert not api.node.engine.explain("eve").banned


@pytest.mark.parametrize(
    "call",
    [
        lambda client: client.pick("bob"),
        lambda client: client.rank([1]),
        lambda client: client.record("bob", math.nan),
        lambda client: client.record(b"bob", 1),
        lambda client: client.record_many({"bob": 1}),
        lambda client: client.done("ticket", 1),
        lambda client: client.done(Ticket("bob", "", "1"), 2),
        lambda client: client.explain(None),
    ],
)
async def test_a_bad_argument_is_caught_before_anything_is_sent(rig, call):
    with pytest.raises(ValueError, match=r"must be|cannot be sent|expected"):
        call(SidecarClient(rig.reserve()[1]))


@pytest.mark.parametrize(
    "bad",
    [
        {"address": 7701},
        {"address": "ftp://127.0.0.1"},
        {"address": "127.0.0.1:x"},
        {"address": "127.0.0.1:1/a b"},
        {"address": "a..b:1"},
        {"token": "a\r\nb"},
        {"token": b"bytes"},
        {"timeout_s": 0},
        {"timeout_s": math.inf},
    ],
)
def test_a_bad_setting_is_refused_at_once(bad):
    with pytest.raises(ValueError, match="must be"):
        SidecarClient(**bad)
