"""`sectrust conformance`: what it prints, and its bounds whatever answers at the URL."""

import asyncio
import json
from random import Random

import pytest
from aiohttp import web

from sectrust_node import Identity
from sectrust_node.cli import main
from sectrust_node.conformance import link, run
from sectrust_node.conformance.checks import CHECKS
from sectrust_node.conformance.run import examine
from sectrust_node.peer.discovery import networks
from sectrust_node.wire.records import sign_record
from tests.conformance.faulty_peer import FaultyPeer
from tests.peer.rig import hang, resolve_by

ESCAPE = "\x1b]0;title\x07\x1b[2J"


@pytest.fixture
def conformance(capsys):
    async def command(*args):
        status = await asyncio.to_thread(main, ["conformance", *args])
        return status, *capsys.readouterr()

    return command


class Changing(FaultyPeer):
    """A correct peer for its first ten requests. `then` answers the rest."""

    def __init__(self, then):
        super().__init__()
        self.then = then

    async def handle(self, http):
        if len(self.bodies) < 10:
            return await super().handle(http)
        self.bodies.append(await http.read())
        return await self.then(http)


def answering(rig, response):
    async def serve(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(response)
        await reader.read()

    return rig.server(serve)


async def test_a_departure_is_shown_with_its_section_and_gives_status_1(rig, conformance):
    peer = await FaultyPeer("replay").start(rig)
    status, output, errors = await conformance(peer.url)
    assert (status, errors) == (1, "")
    assert output.startswith(
        f"{peer.url}: {peer.identity.id}\n\n"
        "MUST    replay  (protocol/README.md#tokens)\n"
        "        sent      a transact that was served, byte for byte\n"
        "        expected  status 409, refused as `replayed`\n"
        "        received  status 200: it was served\n"
    )
    assert "1 skipped: `replay` must pass first\n" in output
    assert output.endswith("Departures: 1 from a MUST and 0 from a SHOULD.\n")


async def test_a_should_only_warns_and_the_json_holds_every_check(rig, conformance):
    peer = await FaultyPeer("max-data").start(rig)
    status, output, _ = await conformance(peer.url.removeprefix("http://"), "--json")
    found = json.loads(output)
    assert (status, found["ok"], found["id"]) == (0, True, peer.identity.id)
    assert [check["name"] for check in found["checks"]] == [check.name for check in CHECKS]
    (failed,) = (check for check in found["checks"] if check["verdict"] == "failed")
    assert (failed["name"], failed["level"]) == ("max-data", "SHOULD")
    assert bytes.fromhex(failed["request"]["body"]) in peer.bodies
    assert found["requests"] == len(peer.bodies) <= 110
    assert sum(map(len, peer.bodies)) < 200_000


async def test_an_unreachable_url_is_named(rig, conformance):
    _, url = rig.reserve()
    assert await conformance(url) == (2, "", f"sectrust: cannot reach {url}: connection refused\n")


@pytest.mark.parametrize(
    "url, options, cause",
    [
        ("ftp://127.0.0.1", [], "must be a URL such as"),
        ("http://127.0.0.1", [], "no peer dials 127.0.0.1"),
        ("http://barred.test", [], "outside the allowed networks"),
        ("http://nowhere.test", [], "does not resolve"),
        ("http://nowhere.test", ["--swarm-id", "\n"], "swarm_id must be"),
    ],
)
async def test_bad_input_is_refused_before_anything_is_dialled(
    rig, conformance, monkeypatch, url, options, cause
):
    """Here the test's own server stands for an address that is never dialled."""
    peer = await FaultyPeer().start(rig)
    monkeypatch.setattr(networks, "kind_of", lambda address: None)
    resolve_by(monkeypatch, lambda host: ["127.0.0.1"] if host == "barred.test" else [])
    status, output, errors = await conformance(f"{url}:{peer.url.rpartition(':')[2]}", *options)
    assert (status, output, errors.count("\n"), peer.bodies) == (2, "", 1, [])
    assert cause in errors


@pytest.mark.parametrize(
    "response, cause",
    [
        (f"HTTP/1.1 404 No\r\nContent-Length: 14\r\n\r\n{ESCAPE}", "status 404, with '\\x1b]0;"),
        ("HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n<html>", "status 200, with '<html>'"),
        (f"SSH-2.0-{ESCAPE}\r\n\r\n", "something that is not HTTP"),
        ("HTTP/1.1 200 OK\r\n\r\n" + "x" * 2**21, "a body of more than 1,114,112 bytes"),
    ],
    ids=["404", "page", "not HTTP", "endless"],
)
async def test_what_is_no_peer_is_named(rig, conformance, response, cause):
    url = await answering(rig, response.encode())
    status, output, errors = await conformance(url)
    assert (status, output) == (2, "")
    assert errors.startswith(f"sectrust: {url} does not answer as a peer: ")
    assert cause in errors
    assert errors[:-1].isprintable()


async def test_https_to_a_plain_peer_is_named(rig, conformance):
    node = await rig.node()
    status, _, errors = await conformance(node.url.replace("http", "https"))
    assert (status, errors.endswith("the TLS handshake failed\n")) == (2, True)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"swarm_id": "a"}, "--swarm-id must be"),
        ({"allow": [Identity.generate().id]}, "admits only some keys"),
    ],
)
async def test_a_peer_that_admits_no_stranger_is_not_blamed(rig, conformance, options, cause):
    status, output, errors = await conformance((await rig.node(**options)).url)
    assert (status, output, cause in errors) == (2, "", True)


async def test_no_address_that_the_peer_names_is_dialled(rig):
    dialled = []

    async def trap(reader, writer):
        dialled.append(await reader.readline())

    class Luring(FaultyPeer):
        def record(self):
            return sign_record(self.identity, 1, elsewhere, self.token, b"")

        def refuse(self, reason, request):
            return web.Response(status=307, headers={"Location": elsewhere})

    elsewhere = await rig.server(trap)
    findings = await examine((await Luring(encrypts=False).start(rig)).url)
    assert any("status 307" in result.received for result in findings.having("failed"))
    assert dialled == []


async def test_the_peers_text_stays_text(rig, conformance):
    async def shout(http):
        return web.Response(status=400, headers={"Sectrust-Refusal": "\u202e\x9b2J" + "x" * 999})

    _, output, _ = await conformance((await Changing(shout).start(rig)).url)
    assert "refused as `\\u202e\\x9b2Jxxx" in output
    assert all(map(str.isprintable, output.splitlines()))
    assert "x" * 100 not in output


@pytest.mark.slow
async def test_a_peer_that_hangs_is_left_alone_after_two_requests(rig, monkeypatch):
    class Hasty(Changing):
        def refuse(self, reason, request):
            if len(self.bodies) == 10:
                monkeypatch.setattr(link, "WAIT_S", 0.2)
            return super().refuse(reason, request)

    peer = await Hasty(hang).start(rig)
    findings = await examine(peer.url)
    assert findings.requests == 12
    first, second = (result.received for result in findings.having("failed"))
    assert "no complete response in 0.2 s" in first
    assert "no complete response in 0.2 s" in second
    assert findings.results[-1].received == "the peer has stopped answering"


@pytest.mark.slow
async def test_a_busy_peer_neither_passes_nor_fails(rig, conformance):
    async def busy(http):
        return web.Response(status=429)

    peer = await Changing(busy).start(rig)
    status, output, errors = await conformance(peer.url)
    assert (status, output.endswith("Departures: none.\n")) == (2, True)
    assert errors == f"sectrust: cannot finish checking {peer.url}: status 429, refused as `busy`\n"
    assert len(peer.bodies) <= 300


@pytest.mark.slow
async def test_the_whole_run_has_a_deadline(rig, monkeypatch):
    monkeypatch.setattr(run, "RUN_S", 0.3)
    findings = await examine((await Changing(hang).start(rig)).url)
    assert not findings.ok
    assert findings.results[-1].received == "the checks have taken their 0.3 s"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
async def test_whatever_a_peer_signs_gets_a_verdict(rig, seed):
    rng = Random(seed)
    junk = None, -1, 0.5, "", ESCAPE, b"", b"\x80", bytes(16), [b""], {"a": 1}, "stale-key"

    class Erratic(FaultyPeer):
        def sign(self, kind, request, fields):
            if len(self.bodies) > 3 and rng.random() < 0.3:
                fields = {**fields, rng.choice([*fields, "token"]): rng.choice(junk)}
            return super().sign(kind, request, fields)

    findings = await examine((await Erratic().start(rig)).url)
    assert findings.having("failed")
    assert all(result.received.isprintable() for result in findings.results)
