"""The local API. Every answer that these tests get is checked against protocol/openapi.yaml."""

import asyncio

import pytest
from yarl import URL

from sectrust_node import Opinion, Report
from sectrust_node.sidecar import bodies
from sectrust_node.sidecar.api import MAX_BODY_BYTES
from sectrust_node.sidecar.guard import ApiError, ApiGuard
from sectrust_node.trust.engine import ledger_of
from tests.peer.rig import both_models
from tests.sidecar.rig import PATHS, SPEC, resolved
from tests.support import ROOT, until

TOKEN = "correct-horse-battery"


async def test_the_file_has_every_route_and_its_examples_work(sidecar):
    call = await sidecar()
    served = {(path, method.lower()) for path, (method, _) in call.api.routes.items()}
    assert served == {(path, method) for path in PATHS for method in PATHS[path]}
    for path, method in served:
        operation = PATHS[path][method]
        query = "&".join(f"{x['name']}={x['example']}" for x in operation.get("parameters", ()))
        content = operation.get("requestBody", {}).get("content", {})
        body = content["application/json"]["example"] if content else None
        if path == "/v1/done":
            body = body | {
                "ticket": (await call("/v1/pick", {"candidates": ["ann"]})).body["ticket"]
            }
        assert (await call(f"{path}?{query}", body)).status in (200, 204)


@pytest.mark.parametrize(
    "name", ["About", "Outcome", "Concealment", "Candidates", "Pick", "Ban", "Done"]
)
def test_the_file_has_the_fields_and_bounds_that_the_server_checks(name):
    def rules(schema):
        if "anyOf" in schema:
            number, null = schema["anyOf"]
            schema = number | {"type": [number["type"], null["type"]]}
        return {
            key: rules(value) if isinstance(value, dict) else value
            for key, value in schema.items()
            if key not in ("title", "description", "oneOf")
        }

    served = getattr(bodies, f"{name}Body").model_json_schema()
    assert rules(served) == rules(resolved(SPEC["components"]["schemas"][name]))


@both_models
async def test_outcomes_posted_to_one_change_the_choice_of_another(sidecar, model):
    first = await sidecar(model=model)
    second = await sidecar(first.node, model=model)
    for subject, satisfaction in [("a b&c=ü+", 1), ("dave", 0.1)] * 3:
        outcome = {"subject": subject, "satisfaction": satisfaction}
        assert await first("/v1/outcomes", outcome) == (204, None)
    _, chosen = await second("/v1/choose", {"candidates": ["dave", "a b&c=ü+", "dave"]})
    assert chosen["choice"] == "a b&c=ü+"
    assert [row["subject"] for row in chosen["ranking"]] == ["a b&c=ü+", "dave"]

    _, why = await second("/v1/trust?subject=a+b%26c%3D%C3%BC%2B")
    assert why["trust"] == pytest.approx(chosen["ranking"][0]["trust"], rel=0.05)
    assert [(x["issuer"], x["count"], x["kept"]) for x in why["witnesses"]] == [
        (first.node.id, 3, True)
    ]
    _, status = await second("/v1/status")
    assert (status["id"], status["peers"], status["model"]) == (second.node.id, 1, model)
    _, listed = await second("/v1/peers")
    assert [(x["id"], x["answered_lately"]) for x in listed["peers"]] == [(first.node.id, True)]
    _, listed = await first("/v1/peers")
    assert [(x["subject"], x["deals"]) for x in listed["subjects"]] == [
        ("a b&c=ü+", 3),
        ("dave", 3),
    ]


async def test_nobody_is_chosen_under_the_least_trust_or_from_the_block_list(sidecar):
    call = await sidecar(min_trust=0.99, block=["eve"])
    for subject in ("bob", "eve"):
        await call("/v1/outcomes", {"subject": subject, "satisfaction": 1})
    _, answer = await call("/v1/choose", {"candidates": ["bob", "eve"]})
    assert (answer["choice"], [row["subject"] for row in answer["ranking"]]) == (None, ["bob"])
    _, answer = await call("/v1/choose", {"candidates": ["bob", "eve"], "min_trust": 0})
    assert answer["choice"] == "bob"
    _, answer = await call("/v1/choose", {"candidates": ["eve"], "min_trust": 0})
    assert (answer["choice"], answer["ranking"]) == (None, [])
    wish = {"candidates": ["bob", "new"], "min_trust": 0, "explore": 1}
    assert (await call("/v1/choose", wish)).body["choice"] == "new"


async def test_excusing_concealing_and_forgetting(sidecar):
    call = await sidecar()
    engine = call.node.engine
    await call("/v1/outcomes", {"subject": "bob", "satisfaction": 1})
    await call("/v1/outcomes", {"subject": "bob", "satisfaction": 0, "their_fault": False})
    assert (engine.score("bob").satisfaction, engine.explain("bob").deals) == (1, 1)
    await call("/v1/conceal", {"subject": "bob"})
    assert "bob" not in engine.report().opinions
    await call("/v1/conceal", {"subject": "bob", "concealed": False})
    assert "bob" in engine.report().opinions
    await call("/v1/forget", {"subject": "bob"})
    assert engine.explain("bob").deals == 0


GOOD = b'{"subject": "bob", "satisfaction": 1}'

BAD_REQUESTS = [
    *[
        ("/v1/outcomes", b'{"subject": "bob", "satisfaction": %b}' % value, {}, 400)
        for value in (b"NaN", b"1e999", b"1.01", b"-1", b"true", b"null", b'"1"', b"9" * 5000)
    ],
    ("/v1/outcomes", b'{"subject": "bob", "satisfaction": %b}' % (b"9" * 400), {}, 400),
    ("/v1/outcomes", b'{"subject": "\\ud800", "satisfaction": 1}', {}, 400),
    ("/v1/outcomes", b'{"subject": "bob", "satisfaction": 1, "\\ud800": 1}', {}, 400),
    ("/v1/outcomes", b'{"subject": "bob", "satisfaction": 1, "satisfaction": 0}', {}, 400),
    ("/v1/outcomes", {"subject": "bob", "satisfaction": 0, "thier_fault": False}, {}, 400),
    ("/v1/outcomes", {"subject": "bob", "satisfaction": 1, "value": 0}, {}, 400),
    ("/v1/outcomes", {"subject": "é" * 257, "satisfaction": 1}, {}, 400),
    ("/v1/outcomes", {"subject": "", "satisfaction": 1}, {}, 400),
    *[("/v1/outcomes", body, {}, 400) for body in (b"", b"[]", b"\xff", b"[" * 100_000)],
    ("/v1/outcomes", GOOD + b" " * MAX_BODY_BYTES, {}, 413),
    ("/v1/outcomes", GOOD, {"Content_Type": "text/plain"}, 415),
    ("/v1/outcomes", GOOD, {"Content_Encoding": "gzip"}, 415),
    ("/v1/outcomes", GOOD, {"Origin": "https://evil.example"}, 403),
    ("/v1/outcomes", GOOD, {"Origin": "http://localhost:3000"}, 403),
    ("/v1/outcomes", GOOD, {"Origin": "null"}, 403),
    ("/v1/outcomes", None, {}, 405),
    ("/v1/peers", None, {"Sec_Fetch_Site": "cross-site"}, 403),
    ("/v1/peers", None, {"Host": "127.0.0.1.evil.example:7701"}, 403),
    *[("/v1/choose", {"candidates": x}, {}, 400) for x in ([], "bob", [1], ["x"] * 1025)],
    *[
        (f"/v1/trust{query}", None, {}, 400)
        for query in ("", "?subject=", "?subject=%ff", "?subject=a&subject=b")
    ],
    ("/v1/trust?subject=" + "x" * 20_000, None, {}, 400),
    ("/v2/status", None, {}, 404),
]


@pytest.mark.filterwarnings("ignore:Sending a large body")
async def test_a_bad_request_gets_its_reason_and_changes_nothing(sidecar, caplog):
    call = await sidecar()
    for path, body, headers, status in BAD_REQUESTS:
        assert (await call(path, body, **headers)).status == status, (path, body, headers)
    assert not ledger_of(call.node.engine).changes
    assert not caplog.records


async def test_bodies_as_ordinary_tools_send_them(sidecar):
    call = await sidecar()
    await call("/v1/outcomes", GOOD, Content_Type="application/x-www-form-urlencoded")
    await call("/v1/outcomes", GOOD, Content_Type="Application/JSON; charset=utf-8")
    await call("/v1/outcomes", GOOD, Expect="100-continue")
    await call("/v1/outcomes", GOOD, Host="LOCALHOST:1", Sec_Fetch_Site="none")
    for encoding in ("utf-8-sig", "utf-16"):
        await call("/v1/outcomes", GOOD.decode().encode(encoding))
    assert call.node.engine.explain("bob").deals == 6


async def test_a_body_that_never_ends_is_given_up(sidecar):
    call = await sidecar(limits={"body_timeout_s": 0.05})
    reader, writer = await asyncio.open_connection("127.0.0.1", URL(call.url).port)
    writer.write(b"POST /v1/outcomes HTTP/1.1\r\nHost: [::1]\r\nContent-Length: 99\r\n\r\n{")
    assert b" 408 " in await reader.readline()
    writer.close()


async def test_a_token_guards_every_route_but_the_probes(sidecar):
    call = await sidecar(token=TOKEN)
    for path, (method, _) in call.api.routes.items():
        for wrong in ("", "Bearer", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer é"):
            answer = await call(path, method=method, Authorization=wrong)
            assert answer.status == (200 if path in ("/healthz", "/readyz") else 401)
    right = f"bearer {TOKEN}"
    assert (await call("/v1/status", Authorization=right)).status == 200
    assert (await call("/v1/status", Authorization=right, Origin="null")).status == 403


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "sidecar", "localhost.example"])
def test_off_loopback_it_needs_a_good_token(host):
    for token in (None, "short"):
        with pytest.raises(ValueError, match="needs --api-token"):
            ApiGuard(host, token)
    guard = ApiGuard(host, TOKEN)
    guard.check_source({"Host": "sidecar:7701"})
    with pytest.raises(ApiError):
        guard.check_token({})


async def test_metrics_count_and_no_stranger_adds_a_series(sidecar):
    other = await sidecar()
    call = await sidecar(other.node)
    before = await call.metrics()
    call.node.engine.hear(Report('x"}', {"y": Opinion(1, 1, 1)}))
    await call("/v1/outcomes", {"subject": "bob", "satisfaction": 0.2})
    await call("/v1/choose", {"candidates": ["bob"]})
    after = await call.metrics()
    assert after.keys() == before.keys()
    assert after["sectrust_outcomes_total", "bad"] == 1
    assert after["sectrust_requests_sent_total", "ask"] == 1
    assert after["sectrust_decision_seconds_count",] == 1
    assert (after["sectrust_partners",], after["sectrust_reports",]) == (1, 2)

    manual = (ROOT / "docs/reference/metrics.md").read_text()
    for name, *_ in after:
        if name.startswith("sectrust_"):
            assert f"`{name.removesuffix('_count').removesuffix('_sum')}" in manual


async def test_it_is_ready_once_a_peer_has_answered_and_stays_so(sidecar, rig):
    seed, relay = await rig.relayed_node()
    relay.cut()
    call = await sidecar(join=seed.url)
    assert [(await call(path)).status for path in ("/healthz", "/readyz")] == [200, 503]
    relay.mode = "pass"
    await call.node.wait_for_peers()
    relay.cut()
    assert await call.node.ask(seed.id) is None
    assert (await call("/readyz")).status == 200


async def test_status_and_metrics_say_when_the_node_is_isolated(sidecar, rig):
    peer, relay = await rig.relayed_node()
    call = await sidecar(peer, listen=None, limits={"ask_timeout_s": 0.2})
    assert (await call("/v1/status")).body["isolated"] is False
    relay.cut()
    await call("/v1/choose", {"candidates": ["bob"]})
    await until(lambda: call.node.isolated)
    assert (await call("/v1/status")).body["isolated"] is True
    assert (await call.metrics())[("sectrust_isolated",)] == 1
