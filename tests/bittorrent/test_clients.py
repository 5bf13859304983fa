"""Real libtorrent sessions, each at its own 127.0.0.x."""

import asyncio
import json
from importlib.util import find_spec
from random import Random

import pytest

from sectrust_node import Node, Opinion, Report, TrustEngine
from sectrust_node.bittorrent import TorrentGuard, bindings, guard
from sectrust_node.cli import main
from sectrust_node.lab.bittorrent.loopback import PIECE_BYTES, Host, Torrent
from tests.manual import blocks_of
from tests.support import ROOT

pytestmark = [
    pytest.mark.extras,
    pytest.mark.skipif(not find_spec("libtorrent"), reason="no libtorrent here: make test-extras"),
]

TORRENT = Torrent.draw(4, Random(1))


@pytest.fixture
def lt():
    return bindings.import_libtorrent()


@pytest.fixture
def seed(tmp_path):
    def start(number, poisoned=0.0, info=None):
        host = Host(number, disable_hash_checks=True)
        copy = TORRENT.write(tmp_path / host.address, Random(number), poisoned)
        host.add(info or TORRENT.info(), copy, seeding=True)
        return host

    return start


class Client(Host):
    def __init__(self, number, folder, engine=None, info=None, **options):
        super().__init__(number)
        self.engine = engine or TrustEngine("me", "hardened")
        self.guard = TorrentGuard(self.session, self.engine, **options)
        self.handle = self.add(info or TORRENT.info(), folder / self.address)
        self.seen = set()

    def connect(self, *hosts):
        for host in hosts:
            self.handle.connect_peer(host.endpoint)

    async def until(self, condition):
        async with asyncio.timeout(30):
            while not condition():
                alerts = self.session.pop_alerts()
                self.seen.update(type(alert).__name__ for alert in alerts)
                self.guard.update(alerts)
                await asyncio.sleep(0.02)

    async def finish(self):
        await self.until(lambda: "torrent_finished_alert" in self.seen)

    def filters(self, address):
        return bool(self.session.get_ip_filter().access(address) & 1)


def test_a_session_is_confined_to_loopback():
    host = Host(2, enable_dht=True)
    settings = host.session.get_settings()
    assert not any(settings[f"enable_{name}"] for name in ("dht", "lsd", "upnp", "natpmp"))
    assert not host.session.is_dht_running()
    assert settings["dht_bootstrap_nodes"] == settings.get("webtorrent_stun_server", "") == ""
    assert settings["listen_interfaces"] == "127.0.0.2:0"
    assert settings["outgoing_interfaces"] == "127.0.0.2"
    rules = host.session.get_ip_filter()
    assert [rules.access(x) for x in ("10.0.0.1", "192.0.2.1", "::1", "127.0.0.9")] == [1, 1, 1, 0]


def test_a_torrent_has_no_way_to_find_peers(lt, tmp_path):
    host, flags = Host(2), lt.torrent_flags
    handle = host.add(TORRENT.info(), tmp_path)
    wanted = flags.disable_dht | flags.disable_lsd | flags.disable_pex | flags.apply_ip_filter
    assert handle.flags() & wanted == wanted
    assert (handle.trackers(), list(handle.url_seeds())) == ([], [])


def test_the_reasons_for_a_disconnection_are_libtorrents(lt):
    codes = bindings.FILTERED, *bindings.BANS
    messages = [lt.error_code(code, lt.libtorrent_category()).message() for code in codes]
    assert messages == ["banned by IP filter", "peer banned", "too many corrupt pieces"]


async def test_only_with_reports_does_a_client_avoid_a_poisoner_that_others_met(seed, tmp_path):
    poisoner, honest, idle = seed(200, poisoned=1.0), seed(100), Host(6)
    async with (
        Node(model="hardened") as first,
        Node(model="hardened", join=[first.url]) as second,
        Node(model="hardened", join=[first.url, second.url]) as third,
    ):
        victims = Client(2, tmp_path, first.engine), Client(3, tmp_path, second.engine)
        for victim in victims:
            victim.connect(poisoner)
        await asyncio.gather(*(x.until(lambda x=x: x.guard.blocked) for x in victims))
        await third.wait_for_peers(2)
        await third.consult()
    warned, unwarned = Client(4, tmp_path, third.engine), Client(5, tmp_path)

    async def download(client):
        client.connect(poisoner, idle)  # the accused would get a trial if it were the only peer
        await client.until(lambda: client.seen & {"hash_failed_alert", "peer_blocked_alert"})
        client.connect(honest)
        await client.finish()
        return client.handle.status().total_failed_bytes

    wasted = await asyncio.gather(download(warned), download(unwarned))
    assert wasted[0] == 0 < wasted[1]
    assert warned.guard.blocked == unwarned.guard.blocked == {poisoner.address}
    assert poisoner.address in warned.guard.recent_peers
    opinions = warned.engine.report().opinions
    assert {x: said.satisfaction for x, said in opinions.items()} == {honest.address: 1}
    assert (tmp_path / warned.address / "content").read_bytes() == TORRENT.content


async def test_liars_cannot_keep_a_download_from_its_only_seed(seed, tmp_path):
    honest, client = seed(100), Client(2, tmp_path, context="torrents")
    for issuer in "xy":
        client.engine.hear(Report(issuer, {honest.address: Opinion(0, 0, 1)}, context="torrents"))
    await client.until(lambda: client.filters(honest.address))
    client.connect(honest)
    await client.finish()
    assert "peer_blocked_alert" in client.seen
    assert client.guard.blocked == set()
    assert client.engine.recommenders(honest.address, context="torrents") == set()


async def test_a_stall_lifts_a_block_and_libtorrents_own_ban(seed, tmp_path):
    repaired, client = seed(100, poisoned=1.0), Client(2, tmp_path, stall_s=1)
    client.connect(repaired)
    await client.until(lambda: client.guard.blocked and "peer_ban_alert" in client.seen)
    with (tmp_path / repaired.address / "content").open("r+b") as file:
        file.write(TORRENT.content)
    await client.finish()
    assert client.handle.status().is_seeding


@pytest.mark.parametrize("cause", ["stall", "acquittal"])
async def test_libtorrents_ban_is_lifted_from_a_peer_that_was_never_blocked(
    cause, seed, tmp_path, monkeypatch
):
    monkeypatch.setattr(guard.Attribution, "failed", lambda self, senders: [])
    if cause == "acquittal":
        monkeypatch.setattr(guard.Attribution, "acquit", lambda self, banned: list(banned))
    repaired = seed(100, poisoned=1.0)
    client = Client(2, tmp_path, stall_s=1 if cause == "stall" else 3600)
    client.connect(repaired)
    await client.until(lambda: "peer_ban_alert" in client.seen)
    with (tmp_path / repaired.address / "content").open("r+b") as file:
        file.write(TORRENT.content)
    await client.finish()
    assert client.guard.blocked == set()


async def test_a_poisoner_of_a_hybrid_torrent_is_convicted(lt, seed, tmp_path):
    folder = TORRENT.write(tmp_path / "source", Random(1))
    files = files_of(lt, {"content": len(TORRENT.content)})  # 2.0 needs it kept alive
    maker = lt.create_torrent(files, PIECE_BYTES)
    lt.set_piece_hashes(maker, str(folder))
    info = lt.torrent_info(lt.bencode(maker.generate()))
    assert info.info_hashes().has_v2()
    poisoner, client = seed(200, 1.0, info), Client(2, tmp_path, info=info)
    client.connect(poisoner)
    await client.until(lambda: client.guard.blocked == {poisoner.address})


def files_of(lt, sizes):
    if hasattr(lt, "create_file_entry"):
        return [lt.create_file_entry(name, size) for name, size in sizes.items()]
    files = lt.file_storage()
    for name, size in sizes.items():
        files.add_file(name, size)
    return files


def test_padding_is_not_expected_from_any_peer(lt, tmp_path):
    files = [
        {b"path": [b"a"], b"length": 20_000},
        {b"path": [b".pad", b"1"], b"length": PIECE_BYTES - 20_000, b"attr": b"p"},
        {b"path": [b"b"], b"length": PIECE_BYTES + 1},
    ]
    info = {b"name": b"x", b"files": files, b"piece length": PIECE_BYTES, b"pieces": b"x" * 60}
    host = Host(2)
    handle = host.add(lt.torrent_info(lt.bencode({b"info": info})), tmp_path)
    assert [bindings.count_blocks(handle, piece) for piece in range(3)] == [2, 16, 1]


async def test_the_applications_filter_and_alerts_stay_its_own(lt, tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "RESTORE_EVERY_S", 0)
    client, (theirs, both, ours) = Client(2, tmp_path), (f"127.0.0.{n}" for n in (7, 8, 9))
    assert client.session.get_settings()["alert_mask"] & lt.alert_category.error
    rules = client.session.get_ip_filter()
    client.engine.ban(both)
    client.engine.ban(ours)
    await client.until(lambda: client.filters(both))
    rules.add_rule(theirs, both, 1)
    client.session.set_ip_filter(rules)  # without the guard's rules
    await client.until(lambda: client.filters(ours))
    client.guard.close()
    assert [client.filters(address) for address in (theirs, both, ours)] == [True, True, False]
    with pytest.raises(RuntimeError, match="closed"):
        client.guard.update([])


async def test_alerts_of_a_removed_torrent_are_harmless(seed, tmp_path):
    poisoner, client = seed(200, poisoned=1.0), Client(2, tmp_path)
    client.connect(poisoner)
    async with asyncio.timeout(30):
        while not client.handle.status().total_failed_bytes:
            await asyncio.sleep(0.02)
        client.session.remove_torrent(client.handle)
        while client.handle.is_valid():
            await asyncio.sleep(0.02)
    await client.until(lambda: {"hash_failed_alert", "torrent_removed_alert"} <= client.seen)


def test_bad_arguments_are_named():
    session, engine = Host(2).session, TrustEngine("me")
    for name, arguments, options in [
        ("session", (None, engine), {}),
        ("engine", (session, "me"), {}),
        ("context", (session, engine), {"context": ""}),
        ("stall_s", (session, engine), {"stall_s": float("nan")}),
    ]:
        with pytest.raises(ValueError, match=name):
            TorrentGuard(*arguments, **options)


def test_the_measurement_runs(capsys):
    assert main(["reproduce", "bittorrent", "--quick", "--seeds", "1", "--json"]) == 0
    poisoned, clean, *_ = json.loads(capsys.readouterr().out)["tables"]
    assert [row["key"] for row in poisoned["rows"]] == ["libtorrent", "guard"]
    for row in clean["rows"]:
        assert row["cells"]["unfinished %"]["mean"] == row["cells"]["honest blocked %"]["mean"] == 0


async def test_the_guides_loop_blocks_a_poisoner_that_a_trusted_client_met(seed, tmp_path):
    [block] = [x for x in blocks_of(ROOT / "docs/guides/bittorrent.md") if x.file_name]
    guide, poisoner, host, alerts = {}, seed(200, poisoned=1.0), Host(3), []
    exec(block.code, guide)
    async with (
        Node(model="hardened") as first,
        Node(model="hardened", join=[first.url], trusted=[first.id]) as second,
    ):
        victim = Client(2, tmp_path, first.engine)
        victim.connect(poisoner)
        await victim.until(lambda: victim.guard.blocked)
        await second.wait_for_peers()
        loop = asyncio.create_task(guide["run"](host.session, second, alerts.append))
        host.add(TORRENT.info(), tmp_path / "copy")
        await victim.until(lambda: alerts and host.session.get_ip_filter().access(poisoner.address))
        loop.cancel()
        await asyncio.wait([loop])
        assert loop.cancelled()
