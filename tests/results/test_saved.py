"""Reports, series and comparisons, through the commands that make them."""

import base64
import csv
import hashlib
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from sectrust_node import __version__
from sectrust_node.cli.output.files import Outputs
from sectrust_node.results import page, runs
from sectrust_node.results.saved import load_runs
from tests.swarm.observer.rigs import MARKUP, VERSION_1, run, scenario_file


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def simulate(capsys, *args, **scenario):
    status, out, err = run(capsys, "simulate", scenario_file(Path(), **scenario), "--json", *args)
    assert status == 0, err
    return json.loads(out)


def test_a_report_holds_the_run_and_changes_nothing_about_it(capsys):
    summary = simulate(capsys, "--report", "a.html", "--series", "a.json", attackers=MARKUP)
    [saved] = load_runs(Path("a.html"))
    assert saved["summary"] == summary == simulate(capsys, attackers=MARKUP)
    assert json.loads(Path("a.json").read_text()) == summary
    assert (saved["release"], saved["scenario"]["seed"]) == (__version__, 7)
    assert "<img" not in Path("a.html").read_text()


@pytest.mark.parametrize(("limit", "shown"), [(600, 8), (4, 5)])
def test_the_matrix_agrees_with_the_explanations(capsys, monkeypatch, limit, shown):
    monkeypatch.setattr(runs, "MAX_SHOWN_PEERS", limit)
    simulate(capsys, "--report", "a.html")
    [saved] = load_runs(Path("a.html"))
    peers = {peer["seat"]: peer for peer in saved["peers"]}
    groups = [peer["group"] for peer in peers.values()]
    assert len(peers) == shown and groups == sorted(groups)  # the scenario has the liars first
    assert len(saved["explanations"]) == groups.count("honest") * (shown - 1)
    for found in saved["explanations"]:
        row = base64.b64decode(peers[found["viewer"]]["trusts"])
        cell = row[list(peers).index(found["subject"])]
        assert cell / 250 == pytest.approx(found["score"]["trust"], abs=0.003)


def test_a_report_keeps_a_bounded_sample_of_explanations(capsys, monkeypatch):
    monkeypatch.setattr(runs, "MAX_SAVED_EXPLANATIONS", 16)
    monkeypatch.setattr(runs, "MAX_SAVED_WITNESSES", 2)
    simulate(capsys, "--report", "a.html")
    explanations = load_runs(Path("a.html"))[0]["explanations"]
    assert len(explanations) == 14
    for found in explanations:
        assert len(found["witnesses"]) == min(2, found["heard"])
        if 0 < found["kept"] < found["heard"]:
            assert [witness[-1] == "credible" for witness in found["witnesses"]] == [True, False]


@pytest.mark.parametrize("name", ["=1+1", 'a,"b', "a;=1+1", "a\n@b", "a\t-1", 'a;"=1'])
def test_no_cell_of_the_csv_is_a_formula(capsys, name):
    summary = simulate(capsys, "--series", "a.csv", attackers=name, rounds=3)
    text = Path("a.csv").read_bytes().decode()
    for separator in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    rows = list(csv.DictReader(io.StringIO(text.replace("'", ""))))
    for row, point in zip(rows, summary["series"], strict=True):
        assert float(row["success_rate"]) == point["success_rate"]
        assert float(row[f"trust:{name}"]) == point["groups"][name]["trust"]


@pytest.mark.parametrize("command", ["swarm", "simulate", "observe"])
@pytest.mark.parametrize(
    ("flag", "path", "cause"),
    [
        ("--report", "absent/a.html", "No such file or directory"),
        ("--report", "folder.html", "not a file"),
        ("--report", "trial.toml", "must end in .html"),
        ("--series", "trial.toml/a.csv", "Not a directory"),
        ("--series", "a.xlsx", "must end in .csv or .json"),
    ],
)
def test_a_bad_path_is_refused_before_the_run(capsys, folder, command, flag, path, cause):
    scenario_file(folder)
    (folder / "folder.html").mkdir()
    status, out, err = run(capsys, command, flag, path)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
    assert sorted(path.name for path in folder.iterdir()) == ["folder.html", "trial.toml"]


def test_one_output_that_fails_costs_no_other(capsys):
    [saved] = load_runs(VERSION_1)
    outputs = Outputs(True, Path("removed/a.html"), Path("a.csv"))
    with pytest.raises(Exception, match="cannot write removed/a"):
        outputs.deliver(saved)
    assert json.loads(capsys.readouterr().out) == saved["summary"]
    assert Path("a.csv").read_text().startswith("round,")


def test_version_1_still_opens(capsys):
    [saved] = load_runs(VERSION_1)
    assert (saved["summary"]["peers"], saved["summary"]["success_rate"]) == (6, 0.9583)
    assert len(saved["explanations"]) == 20
    assert run(capsys, "compare", VERSION_1, "--report", "again.html")[0] == 0
    assert load_runs(Path("again.html")) == [saved | {"label": "report-v1"}]


def test_reports_and_summaries_are_compared(capsys):
    first = simulate(capsys, "--report", "a.html")
    second = simulate(capsys, "--model", "alone", attackers="\x1b[2J[red]")
    Path("b.json").write_text(json.dumps(second, indent=1), "utf-16", newline="\r\n")
    out = run(capsys, "compare", "a.html", "b.json", "--report", "both.html")[1]
    rows = [line.split() for line in out.splitlines()]
    assert ["model", "sectrust", "alone"] in rows
    assert ["success", *(f"{one['success_rate']:.3f}" for one in (first, second))] in rows
    assert "\\x1b[2J[red]" in out
    runs = json.loads(run(capsys, "compare", "both.html", "--json")[1])["runs"]
    assert runs == [{"label": "a", **first}, {"label": "b", **second}]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: "", "not a saved run"),
        (lambda text: '{"auc": 0.7}', "not a saved run"),
        (lambda text: text[:2000], "cut short"),
        (lambda text: text.replace('{"version":1,"runs"', '{"version":2,"runs"'), "not 2"),
        (lambda text: text.replace('"success_rate":', '"success_rate":NaN,"x":'), "success_rate"),
        (lambda text: text.replace('"group":"liar"', '"group":"other"'), "do not match"),
        (lambda text: text.replace('"trusts":"', '"trusts":"!'), "trusts"),
        (lambda text: text.replace('"liar-1"', '"\\ud800"'), "damaged"),
        (lambda text: '{"series":' + "[" * 100_000, "damaged"),
    ],
)
def test_a_damaged_file_gets_one_line(capsys, damage, cause):
    Path("a.html").write_text(damage(VERSION_1.read_text()))
    status, out, err = run(capsys, "compare", "a.html")
    assert (status, out, err.count("\n")) == (2, "", 1) and "a.html" in err and cause in err


def test_a_comparison_does_not_overwrite_its_input(capsys):
    Path("a.html").write_bytes(VERSION_1.read_bytes())
    assert run(capsys, "compare", "a.html", VERSION_1, "--report", "./a.html")[0] == 2
    assert Path("a.html").read_bytes() == VERSION_1.read_bytes()


def test_the_charting_library_is_unmodified():
    script = Path(page.__file__).with_name("static") / "uplot" / "uPlot.iife.min.js"
    assert hashlib.sha256(script.read_bytes()).hexdigest().startswith("2d27e8ad3d228164525ce213")


def test_a_peer_imports_none_of_this():
    code = "import sys, sectrust_node.swarm.member.process; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "sectrust_node.swarm.member.loop" in modules and "results.page" not in modules
