import asyncio
import errno
import logging
import shutil
import stat
import time
from pathlib import Path

import pytest

from sectrust_node import Identity, Node, Opinion, Report
from sectrust_node.peer import pacing
from sectrust_node.peer.storage import saver
from sectrust_node.peer.storage.folder import StateFolder
from sectrust_node.peer.storage.keys import decode_key, encode_key
from sectrust_node.trust.snapshot import DamageError
from tests.peer.rig import both_models, counters, introduce
from tests.support import runtime_of, until

VERSION_1 = Path(__file__).with_name("state-v1")
VERSION_2 = Path(__file__).with_name("state-v2")  # with the same key


@pytest.fixture(autouse=True)
def quick_saves(monkeypatch):
    monkeypatch.setattr(saver, "PAUSE_S", 0.01)


@pytest.fixture
async def folder(tmp_path):
    """The state of a node that has dealt with bob once."""
    async with Node(state=tmp_path / "state") as node:
        node.engine.record("bob", 1)
    return tmp_path / "state"


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def on_disk(node, folder):
    """What a restart would find just now, read without the lock."""
    twin = Node(identity=runtime_of(node).local.identity)
    if (folder / "state").exists():
        saver.load(runtime_of(twin), (folder / "state").read_bytes(), time.time())
    return twin


@both_models
async def test_the_key_trust_and_address_book_survive_a_restart(rig, tmp_path, model):
    other = await rig.node()
    async with Node(state=tmp_path, model=model) as before:
        introduce(before, other)
        before.engine.hear(Report("carol", {"dave": Opinion(1, 0.9, 4)}))
        before.engine.record("bob", 0.75)
        before.engine.conceal("bob")
    async with Node(state=str(tmp_path), model=model) as after:
        assert after.id == before.id
        assert after.engine.score("bob").satisfaction == before.engine.score("bob").satisfaction > 0
        assert [witness.issuer for witness in after.engine.explain("dave").witnesses] == ["carol"]
        assert "bob" not in after.engine.report().opinions
        assert await after.send(other.id, b"still there?") == b"still there?"


def test_the_folder_and_its_files_are_private(folder):
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()}
    assert modes == {"key": 0o600, "lock": 0o600, "state": 0o600}


async def test_a_change_is_saved_while_running_and_nothing_else_is(tmp_path):
    async with Node(state=tmp_path, listen=None) as node:
        node.engine.record("bob", 1)
        await until(lambda: on_disk(node, tmp_path).engine.explain("bob").deals)
        node.engine.record("carol", 1)
        await until(lambda: on_disk(node, tmp_path).engine.explain("carol").deals)
        saved = files_in(tmp_path)["state"]
        await asyncio.sleep(10 * saver.PAUSE_S)
        assert (tmp_path / "state").read_bytes() == saved


@pytest.mark.parametrize(("moved_s", "age_s"), [(86_400, 86_400), (-86_400, 0)])
async def test_time_spent_down_counts_but_never_backwards(folder, monkeypatch, moved_s, age_s):
    later = time.time() + moved_s
    monkeypatch.setattr(saver.time, "time", lambda: later)
    async with Node(state=folder) as node:
        assert node.engine.report().opinions["bob"].age == pytest.approx(age_s, abs=300)


async def test_other_tasks_run_during_a_save(tmp_path, monkeypatch):
    monkeypatch.setattr(pacing, "SLICE_S", 0)
    encoded, encode = [], saver.formats.encode_part
    monkeypatch.setattr(saver.formats, "encode_part", lambda x: encoded.append(1) or encode(x))
    node, most = Node(state=tmp_path), 0
    for number in range(2000):
        node.engine.record(str(number), 1)
    async with node:
        while not (tmp_path / "state").exists():
            before = len(encoded)
            await asyncio.sleep(0)
            most = max(most, len(encoded) - before)
    assert most == 1 < 8 < len(encoded)


async def test_two_nodes_cannot_share_a_folder(tmp_path):
    async with Node(state=tmp_path):
        with pytest.raises(ValueError, match="another node is using it"):
            Node(state=tmp_path)


async def test_a_node_that_cannot_start_lets_go_of_its_folder(rig, folder):
    taken = (await rig.node()).url.removeprefix("http://")
    before = files_in(folder)
    with pytest.raises(ValueError, match="in use"):
        await rig.node(state=folder, listen=taken)
    assert files_in(folder) == before
    assert (await rig.node(state=folder)).engine.explain("bob").deals == 1


@pytest.mark.parametrize(
    ("name", "spoil", "complaint"),
    [
        ("state", lambda data: b"", "state is damaged"),
        ("state", lambda data: data[:-1], "state is damaged"),
        ("state", lambda data: data.replace(b"bob", b"bub"), "checksum"),
        ("state", lambda data: data.replace(b"state 2", b"state 3"), "newer sectrust-node"),
        ("key", lambda data: b"", "key is damaged"),
        ("key", lambda data: data[:20] + b"01"[data[20:21] == b"0" :][:1] + data[21:], "damaged"),
        ("key", lambda data: data.replace(b"key 1", b"key 2"), "newer sectrust-node"),
        ("key", lambda data: encode_key(Identity.generate()), "belongs to the peer"),
    ],
)
def test_a_damaged_or_newer_file_is_named_and_left_untouched(folder, name, spoil, complaint):
    (folder / name).write_bytes(spoil((folder / name).read_bytes()))
    before = files_in(folder)
    for _ in range(2):  # the first try must not keep the lock
        with pytest.raises(ValueError, match=complaint) as error:
            Node(state=folder)
        assert str(folder) in str(error.value)
    assert files_in(folder) == before


def test_a_mismatch_loses_nothing(folder):
    before = files_in(folder)
    with pytest.raises(ValueError, match="is the key of"):
        Node(state=folder, identity=Identity.generate())
    with pytest.raises(ValueError, match="bits of work"):
        Node(state=folder, work_bits=32)
    assert files_in(folder) == before
    (folder / "key").unlink()
    with pytest.raises(ValueError, match="key is missing"):
        Node(state=folder)
    assert not (folder / "key").exists()


@pytest.mark.parametrize("path", ["", 7, __file__, f"{__file__}/below"])
def test_state_must_be_a_folder(path):
    with pytest.raises(ValueError, match=r"folder|directory"):
        Node(state=path)


def test_a_key_survives_being_copied_through_an_editor():
    identity = Identity.generate()
    text = encode_key(identity)
    assert decode_key(b"\xef\xbb\xbf" + text.replace(b"\n", b" \r\n")).seed == identity.seed
    with pytest.raises(DamageError):
        decode_key(text + text)


async def test_a_full_disk_keeps_the_last_save_and_is_reported_once(folder, monkeypatch, caplog):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = files_in(folder)
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        with pytest.raises(OSError, match="No space"):
            async with Node(state=folder) as node:
                await until(lambda: counters(node).failed_saves >= 3)
    assert [record.levelno for record in caplog.records] == [logging.ERROR]
    assert files_in(folder) == before
    StateFolder(folder).close()


async def test_a_draft_left_by_a_crash_is_ignored(folder):
    (folder / "state.new").write_bytes(b"half")
    async with Node(state=folder) as node:
        assert node.engine.explain("bob").deals == 1
    assert files_in(folder).keys() == {"key", "lock", "state"}


@pytest.mark.parametrize("model", ["sectrust", "hardened", "crm"])
async def test_version_1_always_opens(tmp_path, model):
    """Never regenerate these files: they stand for the folders that users have."""
    shutil.copy(VERSION_1 / "key", tmp_path)
    shutil.copy(VERSION_1 / f"{model}.state", tmp_path / "state")
    node = Node(state=tmp_path, model=model, networks="loopback")
    runtime_of(node).discovery.start = lambda: None  # the saved port may be anybody's by now
    async with node:
        assert node.id == "77zut6sjxszevr247cbygcpdja"
        assert [peer.url for peer in node.peers()] == ["http://127.0.0.1:7700"]
        assert {x: said.count for x, said in node.engine.report().opinions.items()} == {"bob": 3}
        assert node.engine.explain("eve").deals == 1
        (witness,) = node.engine.explain("dave").witnesses
        assert (witness.issuer, witness.opinion) == ("carol", Opinion(0.5, 0.25, 2, 60.0))
    assert (tmp_path / "state").read_bytes().startswith(b"sectrust-state 2\n")
    again = Node(state=tmp_path, model=model, networks="loopback")
    runtime_of(again).discovery.start = lambda: None
    async with again:
        assert again.engine.explain("bob").deals == 3
        assert again.engine.report().opinions.keys() == {"bob"}


@both_models
async def test_version_2_always_opens(tmp_path, model):
    """Never regenerate these files either."""
    shutil.copy(VERSION_1 / "key", tmp_path)
    shutil.copy(VERSION_2 / f"{model}.state", tmp_path / "state")
    async with Node(state=tmp_path, model=model) as node:
        explain = node.engine.explain
        assert [explain("bob", context=x).deals for x in (None, "storage")] == [1, 3]
        verdicts = {x.issuer: x.reason for x in explain("bob", context="storage").witnesses}
        assert verdicts == {"carol": "credible", "mallory": "banned"}
        assert explain("dave", context="compute").witnesses[0].opinion == (0.5, 0.25, 2, 60.0)
        assert 1e10 < explain("eve").banned_for_s < 1e11 < explain("mallory").banned_for_s


async def test_a_ban_or_an_outcome_in_a_context_is_saved_while_running(folder):
    async with Node(state=folder) as node:
        node.engine.ban("eve", 3600)
        await until(lambda: on_disk(node, folder).engine.explain("eve").banned)
        node.engine.record("bob", 1, context="storage")
        await until(lambda: on_disk(node, folder).engine.explain("bob", context="storage").deals)


async def test_a_save_that_fails_in_any_way_is_retried_under_the_lock(folder, monkeypatch, caplog):
    async with Node(state=folder) as node:
        with monkeypatch.context() as patch:
            patch.setattr(saver.formats, "encode_part", lambda part: 1 / 0)
            node.engine.record("carol", 1)
            await until(lambda: counters(node).failed_saves >= 2)
            with pytest.raises(ValueError, match="another node is using it"):
                Node(state=folder)
        await until(lambda: on_disk(node, folder).engine.explain("carol").deals)
    (error,) = [record for record in caplog.records if record.levelno == logging.ERROR]
    assert "division by zero" in error.getMessage()


@pytest.mark.parametrize("wrong_s", [0.0, 1e10], ids=["1970", "2286"])
async def test_a_run_with_a_wrong_clock_does_not_spoil_the_next(folder, monkeypatch, wrong_s):
    async def run_at(time_of_day_s, ban=False):
        monkeypatch.setattr(saver.time, "time", lambda: time_of_day_s)
        async with Node(state=folder) as node:
            if ban:
                node.engine.ban("eve", 1e11)
            return node.engine.explain("eve").banned_for_s

    today = time.time() + 1
    await run_at(today, ban=True)
    left_s = await run_at(wrong_s)
    assert await run_at(today) == pytest.approx(left_s, abs=300)
    assert await run_at(today + 3600) == pytest.approx(left_s - 3600, abs=300)


@pytest.mark.parametrize(("old", "new"), [("sectrust", "hardened"), ("hardened", "sectrust")])
async def test_another_model_keeps_all_that_it_can_and_says_so(rig, tmp_path, caplog, old, new):
    other = await rig.node()
    async with Node(state=tmp_path, model=old) as before:
        introduce(before, other)
        for _ in range(30):
            before.engine.record("bob", 1, context="storage")
            before.engine.record("cheat", 0, context="storage")
        before.engine.ban("eve")
        before.engine.conceal("bob")
    old_file = (tmp_path / "state").read_bytes()
    async with Node(state=tmp_path, model=new) as after:
        engine = after.engine
        assert (after.id, [peer.id for peer in after.peers()]) == (before.id, [other.id])
        assert engine.explain("eve").banned
        assert engine.report(context="storage").opinions.keys() == {"cheat"}
        assert engine.explain("bob", context="storage").deals == 30
        trust = dict(engine.rank(["bob", "cheat"], context="storage"))
        assert trust["cheat"] < 0.1 < 0.6 < trust["bob"]
    async with Node(state=tmp_path, model=new):
        pass
    assert (tmp_path / f"state.{old}.bak").read_bytes() == old_file
    (warning,) = caplog.messages
    assert all(word in warning for word in (old, new, "Credibility", f"state.{old}.bak"))
