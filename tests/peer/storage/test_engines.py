"""`save_engine` and `load_engine`."""

import errno
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sectrust_node import (
    Identity,
    Node,
    Opinion,
    Report,
    TrustEngine,
    TrustModel,
    load_engine,
    save_engine,
)
from tests.support import Clock

SAVED_AT = 1_800_000_000.0
SAMPLE = Path(__file__).with_name("state-v2") / "engine.state"  # of `taught()`, at SAVED_AT


class Grudge(TrustModel):
    def trust(self, subject):
        return 1 / (1 + self.recall(subject, "wrongs"))

    def learn(self, subject, outcome, value):
        self.remember(subject, "wrongs", self.recall(subject, "wrongs") + 1 - outcome)


@pytest.fixture(autouse=True)
def time_of_day(monkeypatch):
    monkeypatch.setattr(time, "time", clock := Clock(SAVED_AT))
    return clock


@pytest.fixture
def file(tmp_path):
    return tmp_path / "trust"


def new(model="hardened", clock=None):
    return TrustEngine("me", model, clock=clock or Clock(77))


def taught(model="hardened", clock=None):
    engine = new(model, clock)
    for context in None, "storage":
        engine.hear(Report("carol", {"bob": Opinion(0.25, 0.25, 4)}, context=context))
        for outcome in 1, 0, 0.5 if context else 1:
            engine.record("bob", outcome, context=context)
    engine.record("secret", 1)
    engine.conceal("secret")
    engine.ban("eve", 3600)
    engine.ban("mallory")
    return engine


def view(engine):
    names = "bob", "secret", "eve", "mallory"
    explained = [engine.explain(x, context=c) for x in names for c in (None, "storage")]
    return explained, engine.report()


@pytest.mark.parametrize("model", ["sectrust", "hardened", f"{__name__}:Grudge"])
def test_a_loaded_engine_is_the_saved_one_after_the_time_spent_down(model, file, time_of_day):
    clock = Clock()
    engine, twin = taught(model, clock), new(model)
    assert load_engine(twin, file) is False
    save_engine(engine, file)
    clock.now += 600
    time_of_day.now += 600
    assert load_engine(twin, str(file)) is True
    assert view(twin) == view(engine)
    assert twin.explain("eve").banned_for_s == 3000
    assert ([x.name for x in file.parent.iterdir()], file.stat().st_mode & 0o777) == (
        ["trust"],
        0o600,
    )


def test_the_sample_of_this_format_opens_whole():
    engine = new()
    load_engine(engine, SAMPLE)
    bob = engine.explain("bob", context="storage")
    assert (bob.deals, bob.witnesses[0].opinion) == (3, Opinion(0.25, 0.25, 4))
    assert [engine.explain(x).banned_for_s for x in ("eve", "mallory")] == [3600, float("inf")]
    assert (engine.explain("secret").deals, list(engine.report().opinions)) == (1, ["bob"])


def test_a_run_whose_clock_was_behind_adds_no_time(file, time_of_day):
    save_engine(taught(), file)
    time_of_day.now = 5.0
    load_engine(engine := new(), file)
    save_engine(engine, file)
    time_of_day.now = SAVED_AT + 600
    load_engine(engine := new(), file)
    assert engine.explain("eve").banned_for_s == 3000


def test_a_watch_made_before_the_load_learns_of_a_saved_ban():
    engine = new()
    watch = engine.watch("mallory", lambda watch: None)
    load_engine(engine, SAMPLE)
    assert watch.state == "banned"


def test_another_models_file_is_converted_and_kept(file, caplog):
    save_engine(taught("sectrust"), file)
    old = file.read_bytes()
    load_engine(engine := new(), file)
    save_engine(engine, file)
    assert engine.explain("bob").deals == 3
    assert file.with_name("trust.sectrust.bak").read_bytes() == old != file.read_bytes()
    assert "kept as trust.sectrust.bak" in caplog.text


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "is damaged: it does not begin like a state file"),
        (lambda data: data[:-40], "is damaged: its checksum"),
        (lambda data: data.replace(b"bob", b"rob"), "is damaged: its checksum"),
        (lambda data: data.replace(b"state 2", b"state 9"), "from a newer sectrust-node"),
    ],
)
def test_a_bad_file_is_named_and_changes_nothing(file, damage, cause):
    file.write_bytes(damage(SAMPLE.read_bytes()))
    engine = new()
    with pytest.raises(ValueError, match=f"{file}.*{cause}"):
        load_engine(engine, file)
    assert view(engine) == view(new())


def test_mistakes_are_named(file):
    for engine, path, cause in [
        (TrustEngine("you"), SAMPLE, "belongs to the peer 'me'"),
        (taught(), SAMPLE, "already been used"),
        (new(), file.parent, "cannot read"),
        (new(), "", "must name a file"),
        (file, new(), "must be a TrustEngine"),
    ]:
        with pytest.raises(ValueError, match=cause):
            load_engine(engine, path)
    with pytest.raises(ValueError, match="not a regular file"):
        save_engine(new(), file.parent)
    with pytest.raises(FileNotFoundError, match="nowhere/trust'"):
        save_engine(new(), file.parent / "nowhere/trust")


def test_a_failed_save_leaves_the_last_one(file, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    save_engine(taught(), file)
    before = file.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        save_engine(new(), file)
    assert (file.read_bytes(), [x.name for x in file.parent.iterdir()]) == (before, ["trust"])


def test_rival_writers_through_a_link_leave_a_whole_file(file):
    link = file.with_name("link")
    link.symlink_to(file)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: save_engine(taught(), link), range(16)))
    assert link.is_symlink()
    assert load_engine(new(), file)


async def test_an_engine_moves_into_a_node_and_back(tmp_path):
    identity = Identity.generate()
    engine = TrustEngine(identity.id)
    engine.record("bob", 1)
    save_engine(engine, tmp_path / "state")
    async with Node(identity=identity, state=tmp_path, listen=None) as node:
        node.engine.record("bob", 1)
    load_engine(engine := TrustEngine(identity.id), tmp_path / "state")
    assert engine.explain("bob").deals == 2


def test_saving_loads_no_network_or_cryptographic_library():
    code = "import sys; from sectrust_node import save_engine; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "msgpack" in loaded
    assert not {"aiohttp", "asyncio", "cryptography", "socket"} & set(loaded)
