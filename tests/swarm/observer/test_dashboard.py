import asyncio
import pickle
from random import Random
from types import SimpleNamespace

import aiohttp
import pytest
from yarl import URL

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.results import totals
from sectrust_node.results.samples import Turn, View
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import Observer
from sectrust_node.swarm.observer.server import serve
from sectrust_node.swarm.observer.watch import Watch
from tests.support import Clock
from tests.swarm.observer.rigs import check_in

OPERATOR = {"Authorization": "Bearer operator"}
OFF = {"group": "liar", "active": False}


@pytest.fixture
async def site():
    observer = Observer(lock_step=False)
    for member, group in ("a", "honest"), ("b", "liar"), ("c", "liar"):
        await observer.check_in(check_in(member, group))
    guard = DashboardGuard("operator", URL("https://swarm.example"))
    serving = serve(Watch(observer, "trial"), "members", guard)
    async with serving as url, aiohttp.ClientSession(url) as session:

        async def status(method, path, **options):
            async with session.request(method, path, **options) as response:
                return response.status

        async def get(path):
            async with session.get(path) as response:
                return await response.json()

        yield SimpleNamespace(observer=observer, status=status, get=get, session=session)


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Host": "localhost:18700", "Origin": "http://localhost:18700"},
        {"Host": "[::1]:9", "Origin": "http://[::1]:9"},
        {"Host": "swarm.example", "Origin": "https://swarm.example"},
    ],
)
async def test_the_operator_switches_a_group_under_any_published_port(site, headers):
    held = asyncio.create_task(site.observer.check_in(check_in("b", "liar", wait_s=10)))
    assert (await site.get("/api/run"))["switched_off"] == []
    assert await site.status("POST", "/api/switch", json=OFF, headers=OPERATOR | headers) == 204
    assert (await held).active is False
    run = await site.get("/api/run")
    assert run["switched_off"] == ["liar"]
    assert run["marks"] == [{"round": 0, "group": "liar", "action": "off"}]


@pytest.mark.parametrize(
    ("headers", "body", "status"),
    [
        ({}, OFF, 401),
        ({"Authorization": "Bearer members"}, OFF, 401),
        ({"Authorization": "Bearer é"}, OFF, 401),
        (OPERATOR | {"Origin": "http://other.example"}, OFF, 403),
        (OPERATOR | {"Origin": "null"}, OFF, 403),
        (OPERATOR | {"Host": "localhost:1", "Origin": "http://localhost:2"}, OFF, 403),
        (OPERATOR | {"Host": "other.example", "Origin": "http://other.example"}, OFF, 403),
        (OPERATOR | {"Sec-Fetch-Site": "cross-site"}, OFF, 403),
        (OPERATOR, {"group": "liar", "active": "no"}, 400),
        (OPERATOR, [], 400),
        (OPERATOR, {"group": "nobody", "active": False}, 404),
        (OPERATOR, {"group": "honest", "active": False}, 404),
    ],
)
async def test_nobody_else_switches_anything(site, headers, body, status):
    assert await site.status("POST", "/api/switch", json=body, headers=headers) == status
    assert not site.observer.switched_off


@pytest.mark.parametrize("host", ["", "localhost.example", "127.0.0.1.example", "[", "a:b", "a b"])
def test_a_name_that_could_be_rebound_is_not_mine(host):
    assert not DashboardGuard("operator").is_known_host(host)


async def test_other_containers_get_the_summary_by_name_but_not_the_page(site):
    by_name = {"headers": {"Host": "observer:8700"}}
    for path, status in ("/api/summary", 200), ("/healthz", 200), ("/", 403), ("/api/run", 403):
        assert await site.status("GET", path, **by_name) == status


async def test_the_page_cannot_be_framed_and_nothing_served_holds_an_id_or_a_token(site):
    for path in "/", "/api/run", "/api/series.csv":
        async with site.session.get(path) as response:
            text = await response.text()
        assert response.headers["X-Frame-Options"] == "DENY"
        assert "id of a" not in text and "Bearer operator" not in text and '"members"' not in text


async def test_an_explanation_comes_from_the_peer_and_uses_the_pages_names(site):
    engine = TrustEngine("id of a")
    engine.record("id of b", 0.0)
    for issuer in "id of c", "an outsider":
        engine.hear(Report(issuer, {"id of b": Opinion(1.0, 0.8, 4)}))
    asking = asyncio.create_task(site.get("/api/explain?viewer=0&subject=1"))
    [subject] = (await site.observer.check_in(check_in("a", wait_s=10))).explain
    answers = {subject: engine.explain(subject).to_dict()}
    await site.observer.check_in(check_in("a", explanations=answers))
    found = await asking
    assert found["score"]["trust"] == round(engine.score("id of b").trust, 3) > 0
    assert (found["deals"], found["kept"], found["heard"]) == (1, 2, 2)
    assert found["witnesses"] == [
        ["an outsider", None, 1.0, 0.8, 4, 0.85, "credible"],
        ["liar-2", "liar", 1.0, 0.8, 4, 0.85, "credible"],
    ]


@pytest.mark.parametrize("viewer", ["", "-1", "3", "1", "²", "9" * 5000], ids=lambda text: text[:4])
async def test_only_an_honest_peer_explains(site, viewer):
    assert await site.status("GET", "/api/explain", params={"viewer": viewer, "subject": 1}) == 400


async def test_a_peer_that_is_down_is_not_waited_for(site):
    site.observer.members["a"].due_at = 0
    site.observer.mark_overdue()
    assert "is down" in (await site.get("/api/explain?viewer=0&subject=1"))["absent"]
    assert (await site.get("/api/run"))["down"] == {"honest": 1, "liar": 0}


async def test_the_observers_state_stops_growing(monkeypatch):
    """Under ever new keys, restarts, switches and classes of refusal."""
    monkeypatch.setattr(totals, "MAX_IDS", 200)
    clock, rng = Clock(), Random(1)
    observer = Observer(lock_step=False, clock=clock)
    watch = Watch(observer, "trial")

    async def size_after(steps):
        for _ in range(steps):
            clock.now += 20
            observer.mark_overdue()
            liar = f"{rng.getrandbits(64):016x}"
            await observer.check_in(check_in(liar, "liar", quality=rng.random()))
            view = View([(f"id of {liar}", 0.5)], [], [f"id of {liar}"])
            turn = Turn(0, view, f"id of {liar}", "bad", 9, 0.01)
            await observer.check_in(check_in("a", turns=[turn], refusals={liar: 1}))
            observer.switch("liar", bool(observer.switched_off))
        watch.run_data()
        assert len(observer.members) == 2
        # Part by part: in one pickle, a fuller table makes every later back-reference longer.
        parts = *vars(observer.totals).values(), observer.switches
        return sum(len(pickle.dumps(part)) for part in parts)

    early = await size_after(800)
    assert await size_after(7 * 800) < 1.1 * early


async def test_a_summary_follows_a_turn_that_comes_late_and_a_group_that_joins():
    observer = Observer(lock_step=True)
    watch = Watch(observer, "trial")
    for result, rate in ("good", 1.0), ("bad", 0.5):
        await observer.check_in(
            check_in("a", turns=[Turn(0, View([], [], []), None, result, 1, 0)])
        )
        assert watch.summary()["series"][0]["success_rate"] == rate
    await observer.check_in(check_in("b", "liar"))
    assert list(watch.summary()["series"][0]["groups"]) == ["honest", "liar"]
