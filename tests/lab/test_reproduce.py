import json
import re
import sys

import pytest

from sectrust_node.cli import main
from sectrust_node.cli.output.tables import show_tables
from sectrust_node.lab.experiments import EXPERIMENTS
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.stats import Estimate
from sectrust_node.lab.table import Table


def test_without_a_name_it_describes_every_experiment(capsys):
    assert main(["reproduce", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)["experiments"]
    assert list(listed) == list(EXPERIMENTS)
    assert all(listed.values())


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("lairs", "did you mean 'liars'"),
        ("liars --quick --full", "not both"),
        ("liars --out taken", "is a file"),
        ("liars --out taken/below", "Not a directory"),
    ],
)
def test_a_mistake_gets_one_line_before_any_run(args, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    assert main(["reproduce", *args.split()]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_out_holds_the_figures_and_a_plot(capsys, tmp_path):
    assert main(["reproduce", "decay", "--json", "--out", str(tmp_path / "new")]) == 0
    assert (tmp_path / "new/decay.json").read_text() == capsys.readouterr().out
    assert (tmp_path / "new/decay.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_only_the_plot_is_lost(capsys, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["reproduce", "decay", "--out", str(tmp_path)]) == 0
    assert "sectrust-node[plots]" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["decay.json"]


def test_each_case_runs_once_for_each_seed():
    cases = [(2,), (3,), (2,)]
    assert Bench(jobs=1).repeat(pow, cases, seeds=3) == {(2,): [2, 4, 8], (3,): [3, 9, 27]}
    assert Bench(jobs=1, quick=True).repeat(pow, cases, seeds=3)[2,] == [2, 4]
    assert Bench(jobs=1, quick=True, seeds=4).repeat(pow, cases)[2,] == [2, 4, 8, 16]


def test_a_narrow_terminal_loses_no_figure_and_obeys_no_escape(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    row = {f"model-{n}": Estimate(n / 10, 0.01, 3) for n in range(9)}
    show_tables([Table("[red]\x1b[2J", "key", {"[/]": row})])
    out = capsys.readouterr().out
    assert re.findall(r"(0\.\d)00 ±0\.010", out) == [f"0.{n}" for n in range(9)]
    assert "[red]\\x1b[2J" in out


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in EXPERIMENTS if x != "bittorrent"])  # it needs an extra
def test_every_experiment_runs_quickly(name, capsys, tmp_path):
    options = ["--quick", "--seeds", "1", "--jobs", "1", "--out", str(tmp_path)]
    assert main(["reproduce", name, *options]) == 0
    out, err = capsys.readouterr()
    tables = json.loads((tmp_path / f"{name}.json").read_text())["tables"]
    assert "not being saved" not in err
    assert tables
    for table in tables:
        assert table["title"] in " ".join(out.split())
        assert table["rows"]
        assert table["columns"]
