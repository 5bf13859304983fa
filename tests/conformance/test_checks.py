"""Correct peers pass, and each check fails for the one fault that it is about."""

import shutil

import pytest
from aiohttp import web

from sectrust_node import Node
from sectrust_node.conformance.checks import CHECKS, responses
from sectrust_node.conformance.run import examine
from sectrust_node.peer import workload
from tests.conformance.faulty_peer import FaultyPeer
from tests.example_peer import example_peer
from tests.support import ROOT
from tests.test_docs import anchors_of

NAMES = [check.name for check in CHECKS]
WITHOUT_A_KEY = {"cannot-decrypt", "can-encrypt"}
IN_A_SWARM = {"own-swarm", "no-swarm", "swarm-signature"}
WITH_A_KEY = set(NAMES[NAMES.index("encrypted") : NAMES.index("encryption-required") + 1])


def verdicts(findings):
    """The names of the checks that did not pass, by verdict."""
    found = {}
    for result in findings.results:
        found.setdefault(result.verdict, set()).add(result.check.name)
    del found["passed"]
    return found


def test_names_are_unique_and_each_check_cites_a_heading_and_follows_what_it_needs():
    assert len(set(NAMES)) == len(NAMES)
    for at, check in enumerate(CHECKS):
        page, anchor = check.section.split("#")
        assert anchor in anchors_of(ROOT / page), check.name
        assert set(check.needs) <= set(NAMES[:at]), check.name


@pytest.mark.parametrize(
    "options, skipped",
    [
        ({}, WITHOUT_A_KEY | IN_A_SWARM),
        pytest.param({"encryption": "off"}, WITH_A_KEY | IN_A_SWARM, marks=pytest.mark.slow),
        pytest.param(
            {"encryption": "require", "swarm_id": "a"}, WITHOUT_A_KEY, marks=pytest.mark.slow
        ),
    ],
    ids=["default", "plain", "closed"],
)
async def test_a_node_passes_every_check_of_what_its_record_claims(rig, options, skipped):
    node = await rig.node(handler=workload.serve, **options)
    node.engine.record("a", 1.0), node.engine.record("b", 0.0)
    findings = await examine(node.url, options.get("swarm_id"))
    assert (findings.ok, findings.peer, verdicts(findings)) == (True, node.id, {"skipped": skipped})


async def test_the_example_passes(need):
    need(shutil.which("node"), "Node.js is not installed")
    async with example_peer() as peer:
        findings = await examine(peer.url)
    assert (findings.peer, verdicts(findings)) == (peer.id, {"skipped": WITH_A_KEY | IN_A_SWARM})


@pytest.mark.slow
async def test_a_node_that_changes_its_token_all_the_time_passes(rig):
    node = await rig.node(handler=workload.serve, limits={"max_served": 2})
    assert verdicts(await examine(node.url)).keys() == {"skipped"}


@pytest.mark.slow
async def test_a_mounted_node_that_declines_everything_breaks_no_must(rig):
    (sock, url), app, part = rig.reserve(), web.Application(), web.Application()
    node = Node(advertise=f"{url}/peer", listen=None, reporter=lambda asker, report: None)
    node.mount(part)
    app.add_subapp("/peer", part)
    await rig.site(app, sock)
    await rig.enter_async_context(node)
    findings = await examine(node.url)
    assert (findings.ok, verdicts(findings)["failed"]) == (True, {"not-post"})
    assert {"ask", "transact", "replay"} < verdicts(findings)["skipped"]


@pytest.mark.slow
@pytest.mark.parametrize("encrypts, skipped", [(True, WITHOUT_A_KEY), (False, WITH_A_KEY)])
async def test_the_faulty_peer_passes_without_its_fault(rig, encrypts, skipped):
    peer = await FaultyPeer(None, encrypts, "a").start(rig)
    assert verdicts(await examine(peer.url, "a")) == {"skipped": skipped}


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS, ids=NAMES)
async def test_one_fault_fails_its_check_and_no_other(rig, monkeypatch, check):
    if check.name == "deadline":
        monkeypatch.setattr(responses, "ASK_TIMEOUT_S", 0.05)
    peer = await FaultyPeer(check.name, check.name not in WITHOUT_A_KEY, "a").start(rig)
    findings = await examine(peer.url, "a")
    assert [result.check.name for result in findings.having("failed")] == [check.name]
    assert (findings.ok, findings.having("undecided")) == (check.level == "SHOULD", [])
    assert findings.having("failed")[0].exchange.request.body in peer.bodies
