"""What users stored with a release opens today."""

import json
import re
import time

import pytest

from tests.release.builds import PROGRAMS
from tests.release.compare import assert_fields_kept, assert_values_kept

pytestmark = pytest.mark.release

SMALL = ("--peers", 10, "--rounds", 3)

# `hardened` now raises its learnt prior a little when it scores. With that turned off, the same
# state must give the release's very scores.
NO_OPTIMISM = """
import runpy, sys
from sectrust_node.trust.models.hardened import model
model.OPTIMISM = 0
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def test_every_models_state_opens_whole(release, today, tmp_path):
    models = re.findall(r"^model (\S+):", "\n".join(release.interface()), re.MULTILINE)
    with release.daemon() as other:
        args = tmp_path, time.time(), other["url"], *models
        saved = json.loads(release.python(PROGRAMS / "state.py", "save", *args))
        opened = json.loads(today.python("-c", NO_OPTIMISM, PROGRAMS / "state.py", "open", *args))
    assert_values_kept(saved, opened)
    for model in models:
        assert opened[model]["addresses"] == {other["id"]: other["url"]}
        assert saved[model]["explanations"]["concealed"]["deals"]
        assert "concealed" not in opened[model]["reported"]


def test_its_scenarios_run(release, today):
    files = {path.stem: path for path in release.site.rglob("scenarios/*.toml")}
    assert sorted(files) == sorted(release.listed("scenarios"))
    for path in files.values():
        # The events of a scenario need all of its rounds.
        size = ("--peers", 10) if "[[events]]" in path.read_text() else SMALL
        old, new = (build.sectrust("simulate", path, *size) for build in (release, today))
        assert_fields_kept(old, new)
        assert new["transactions"]
        assert_values_kept(setup_of(old), setup_of(new))


@pytest.mark.parametrize("ask", ["8", "all"])
def test_sectrust_gives_its_very_figures(release, today, ask):
    """Part-time liars keep eq. 3.6 near its threshold, where a reused answer would show."""
    run = "thesis-random", "--peers", 24, "--rounds", 80, "--behaviour", "liar:rate=0.2"
    assert_values_kept(*(x.sectrust("simulate", *run, "--ask", ask) for x in (release, today)))


def setup_of(summary):
    """What the scenario decides, as opposed to what the run gave."""
    groups = {
        name: [group[key] for key in ("behaviour", "model", "malicious", "peers")]
        for name, group in summary["groups"].items()
    }
    return [summary["scenario"], summary["seed"], summary["rounds"], groups]


@pytest.mark.parametrize("command", ["simulate", "swarm"])
def test_its_summaries_series_and_reports_open(release, today, tmp_path, command):
    files = summary, series, page = [tmp_path / name for name in ("a.json", "b.json", "c.html")]
    said = release.sectrust(
        command, "--peers", 4, "--rounds", 2, "--series", series, "--report", page
    )
    summary.write_text(json.dumps(said))
    expected = release.sectrust("compare", *files)
    assert [run["transactions"] for run in expected["runs"]] == [said["transactions"]] * len(files)

    again = tmp_path / "again.html"
    assert_values_kept(expected, today.sectrust("compare", *files, "--report", again))
    assert_values_kept(expected, today.sectrust("compare", again))
