import math
import os
import sys
from collections import Counter
from dataclasses import dataclass
from functools import partial

import pytest

from sectrust_node.lab import sources, tagged
from sectrust_node.lab.run_store import RunStore, default_folder
from sectrust_node.lab.workers import Run
from sectrust_node.scenario.catalogue import load_scenario, vary
from tests.support import ROOT

KEY = "a" * 64


@dataclass(frozen=True)
class Setting:
    peers: int = 100
    ask: int | str = "all"


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def open_store(saved_runs, warnings):
    return partial(RunStore, saved_runs, warnings.append)


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """A user's module in the current directory, which imports another only when it is called."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "import json\ndef trust():\n    from my_helpers.maths import x\n"
    )
    (tmp_path / "my_helpers").mkdir()
    for name in "__init__.py", "maths.py", "weights.json":
        (tmp_path / "my_helpers" / name).write_text("1")
    return tmp_path


def edit(path):
    path.write_text(path.read_text() + "\n")


@pytest.mark.parametrize(
    "result",
    [
        [0.1 + 0.2, -0.0, math.inf, math.nan, 2**70, True, None, "é\ud800"],
        {3: (1.0, 1), "list": ["list"], (1, 2): frozenset({1})},
        Run(Counter(a=2), 1.5),
        Setting(peers=3),
    ],
)
def test_a_result_comes_back_with_its_types(open_store, result):
    assert open_store().save(KEY, Run(result, 2.0))
    assert repr(open_store().load(KEY)) == repr(Run(result, 2.0))
    assert open_store(fresh=True).load(KEY) is None


@pytest.mark.parametrize("tag", ["builtins:print", "pathlib:Path", "colorsys:X"])
def test_decoding_calls_nothing_and_imports_nothing(tag):
    loaded = set(sys.modules)
    with pytest.raises(TypeError):
        tagged.decode([tag, "text"])
    assert set(sys.modules) == loaded


def test_calls_that_differ_have_different_keys(open_store):
    scenario = load_scenario()
    changes = {"rounds": 3}, {"params.decay": 0.5}, {"options.rate": 0.5}, {"policy.spread": 0.5}
    values = [1, 1.0, True, "1", (1,), [1], Setting(), Setting(ask=8), scenario]
    values += [vary(scenario, change) for change in changes]
    store = open_store()
    keys = [store.key(trial, (value, 1)) for trial in (min, max) for value in values]
    assert len(set(keys) - {None}) == len(keys)
    assert open_store().key(max, (values[-1], 1)) == keys[-1]


def test_another_python_has_other_keys(open_store, monkeypatch):
    before = open_store().key(max, ())
    monkeypatch.setattr(sys, "version", "3.99.0")
    assert open_store().key(max, ()) != before


def test_an_edit_to_the_package_changes_the_keys(open_store, plugin, monkeypatch):
    files = sources.Source(sources.PACKAGE)._stamps
    for name in "trust/models/sectrust.py", "scenario/shipped/default.toml":
        assert any(path.samefile(ROOT / "sectrust_node" / name) for path in files)
    monkeypatch.setattr(sources, "PACKAGE", "my_helpers")
    before = open_store().key(max, ())
    edit(plugin / "my_helpers/maths.py")
    assert open_store().key(max, ()) != before


@pytest.mark.parametrize("spec", ["mine:Model", "mine:Model:step=0.5"])
@pytest.mark.parametrize("file", ["mine.py", "my_helpers/maths.py", "my_helpers/weights.json"])
def test_an_edit_to_a_users_class_changes_its_keys_alone(open_store, plugin, spec, file):
    def keys():
        store = open_store()
        return [store.key(max, ({"model": model},)) for model in (spec, "sectrust:decay=0")]

    own, shipped = keys()
    edit(plugin / file)
    assert [key in (own, shipped) for key in keys()] == [False, True]


def test_a_new_library_changes_the_keys_of_a_users_class(open_store, plugin, monkeypatch):
    monkeypatch.syspath_prepend(plugin)
    before = open_store().key(max, ("mine:Model",))
    (plugin / "numpy-99.dist-info").mkdir()
    assert open_store().key(max, ("mine:Model",)) != before


def test_nothing_is_saved_once_the_code_is_edited(open_store, plugin, warnings):
    store = open_store()
    key = store.key(max, ("mine:Model",))
    edit(plugin / "mine.py")  # a worker that starts now runs the new code
    assert not store.save(key, Run(1, 1.0))
    assert "edited" in warnings[0]


def test_what_cannot_be_described_is_not_saved(open_store, warnings):
    store = open_store()
    assert store.key(lambda seed: seed, (1,)) is None
    assert store.key(partial(max, 1), (1,)) is None
    assert store.key(max, (object(),)) is None
    assert not store.save(KEY, Run(object(), 1.0))
    assert len(warnings) == 1


def test_a_damaged_or_misplaced_run_is_not_used(open_store, saved_runs):
    store = open_store()
    store.save(KEY, Run(0.25, 1.0))
    whole = (saved_runs / KEY).read_bytes()
    (saved_runs / ("b" * 64)).write_bytes(whole)
    assert store.load("b" * 64) is None
    for damaged in b"", b"\xff" * 99, whole[:-1], whole.replace(b"0.25", b"0.75"):
        (saved_runs / KEY).write_bytes(damaged)
        assert store.load(KEY) is None


def test_the_least_recently_used_runs_make_room(open_store, saved_runs):
    store, keys = open_store(max_bytes=32 * 4096), [f"{n:064x}" for n in range(50)]
    saved_runs.mkdir(parents=True)
    (saved_runs / "notes.txt").touch()
    os.utime(saved_runs / "notes.txt", (0, 0))
    for age, key in enumerate(keys):
        assert store.save(key, Run(1, 1.0))
        os.utime(saved_runs / key, (age, age))
        assert store.load(keys[0])
        assert len(list(saved_runs.iterdir())) <= 32 + 1
    assert [bool(store.load(keys[n])) for n in (1, 25, 49)] == [False, True, True]
    assert (saved_runs / "notes.txt").exists()
    assert not store.save(KEY, Run("x" * 3 * 4096, 1.0))


@pytest.mark.skipif(sys.platform == "win32", reason="has another cache folder")
def test_a_relative_cache_folder_is_ignored(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", "here")
    assert default_folder() == tmp_path / ".cache/sectrust/runs"
