"""A user's own model, in the engine and in every command. The model is the manual's example."""

import asyncio
import json
import subprocess
import sys
from urllib.request import Request, urlopen

import pytest

from sectrust_node import Node, Opinion, Report, SectrustError, TrustEngine
from sectrust_node.cli import main
from sectrust_node.trust.models import find_model
from tests.cli.processes import Nodes
from tests.manual import blocks_of
from tests.support import ROOT, SECTRUST

MODEL = "accuracy:Accuracy"
SMALL = "--peers", "6", "--rounds", "4"
FAULTY = """
from sectrust_node import TrustModel, setting

class Fixed(TrustModel):
    level: float = setting(0.5, "trust in everyone")
    def trust(self, subject): return self.level
class NaN(Fixed):
    def trust(self, subject): return float("nan")
class High(Fixed):
    def credibility(self, issuer): return 1.5
class Raises(Fixed):
    def learn(self, subject, outcome, value): 1 / 0
class Lacks(TrustModel): pass
class Clash(Fixed):
    recall: float = setting(0.5, "hides a method")
class Impure(Fixed):
    def trust(self, subject): self.remember(subject, "x", 1)
class Hoarder(Fixed):
    def learn(self, subject, outcome, value):
        for number in range(33): self.remember(subject, str(number), 1)
class Late(Fixed):
    def trust(self, subject): return 2 if self.witnesses(subject) else 0.5
class Fragile(Fixed):
    def credibility(self, issuer): return self.recall(issuer, "x")
    def learn(self, subject, outcome, value):
        self.remember(subject, "x", 0.25)
        self.remember(subject, "y", 1 if outcome else float("inf"))
class Talks(Fixed):
    def learn(self, subject, outcome, value): print(subject, self.level, flush=True)
class Ages(Fixed):
    def trust(self, subject): return sum(x.age for x in self.witnesses(subject).values()) / 100
    def credibility(self, issuer): return sum(x.age for x in self.opinions(issuer).values()) / 100
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (example,) = (
        x for x in blocks_of(ROOT / "docs/reference/models.md") if x.file_name == "accuracy.py"
    )
    (tmp_path / "accuracy.py").write_text(example.code)
    (tmp_path / "faulty.py").write_text(FAULTY)
    (tmp_path / "ratings.csv").write_text("a,x,5,1\na,y,-3,2\nb,x,2,3\nb,y,-1,4\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    find_model.cache_clear()
    for module in "accuracy", "faulty":
        sys.modules.pop(module, None)


def run(*args):
    done = subprocess.run([*SECTRUST, *args, "--json"], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def misled(engine, issuer="mallory"):
    engine.hear(Report(issuer, {"shop": Opinion(1.0, 1.0, 3)}))
    engine.record("shop", 0.0)
    return engine


def test_it_learns_explains_reports_and_forgets():
    engine = misled(TrustEngine("me", MODEL, clock=lambda: 0))
    assert [(x.issuer, x.credibility) for x in engine.explain("shop").witnesses] == [
        ("mallory", 0.35)
    ]
    assert engine.score("shop").trust == pytest.approx((0.05 + 0.35**4) / (2.1 + 0.35**4))
    assert engine.report().opinions == {"shop": Opinion(0.0, 0.0, 1)}
    engine.forget("mallory")
    assert engine.credibility("mallory") == 0.5


def test_parameters_come_from_the_name_or_the_mapping():
    assert misled(Node(model=f"{MODEL}:step=1").engine).credibility("mallory") == 0
    engine = TrustEngine("me", f"{MODEL}:step=1", {"step": 0.5})
    assert misled(engine).credibility("mallory") == 0.25
    with pytest.raises(ValueError, match="step must be a number from 0 to 1"):
        TrustEngine("me", MODEL, {"step": 2})


def test_what_it_remembers_is_bounded():
    engine = TrustEngine("me", "faulty:Fragile", {"max_reports": 16})
    for number in range(100):
        engine.record(str(number), 1.0)
    assert 0 < sum(engine.credibility(str(number)) > 0 for number in range(100)) <= 16


def test_a_failed_learn_changes_nothing():
    engine = TrustEngine("me", "faulty:Fragile")
    with pytest.raises(SectrustError, match="y must be a finite number"):
        engine.record("shop", 0.0)
    assert (engine.credibility("shop"), engine.explain("shop").deals) == (0, 0)


def test_claims_age_from_when_they_were_heard():
    now = 0
    engine = TrustEngine("me", "faulty:Ages", clock=lambda: now)
    engine.hear(Report("carol", {"shop": Opinion(1.0, 1.0, 1, age=10)}))
    now = 15
    assert engine.score("shop").trust == engine.credibility("carol") == 0.25


@pytest.mark.parametrize(
    "command",
    [
        "simulate",
        "swarm",
        "deploy",
        "node --duration-s 1",
        "replay ratings.csv",
        "bench engine --quick",
        "member --join 127.0.0.1:1 --observer 127.0.0.1:1",
    ],
)
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("faulty:NaN", "trust returned nan, not a number from 0 to 1"),
        ("faulty:High", "credibility returned 1.5"),
        ("faulty:Raises", "learn raised ZeroDivisionError at line 12"),
        ("faulty:Lacks", "must define trust"),
        ("faulty:Clash", "cannot be named recall"),
        ("faulty:Impure", "only learn may call remember"),
        ("faulty:Hoarder", "at most 32 numbers"),
        ("faulty:setting", "not a subclass of TrustModel"),
        ("absent:Model", "No module named 'absent'"),
    ],
)
def test_a_broken_model_gets_one_line(command, name, cause, capsys, monkeypatch):
    monkeypatch.setattr("logging.root.handlers", [])  # `node` installs its own
    assert main([*command.split(), "--model", name]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    "command", ["simulate", "simulate --seeds 2 --jobs 2", "replay ratings.csv"]
)
def test_a_model_that_breaks_in_the_run_gets_one_line(command, capfd):
    assert main([*command.split(), "--model", "faulty:Late"]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert line == "sectrust: model faulty:Late: trust returned 2, not a number from 0 to 1"


def test_the_example_beats_taking_no_advice_in_a_sweep():
    sweep = "--sweep", f"model={MODEL}:step=0.5,alone", "--jobs", "2"
    own, alone = run("simulate", "--peers", "30", "--rounds", "15", *sweep)["points"]
    assert own["runs"][0]["success_rate"] > alone["runs"][0]["success_rate"] + 0.05


def test_deploy_copies_the_module_that_a_scenario_names(tmp_path):
    group = f'[[groups]]\nname = "mine"\nsize = 4\nmodel = "{MODEL}"\nparams = {{ step = 0.5 }}\n'
    (tmp_path / "own.toml").write_text("version = 1\n" + group)
    run("deploy", "own.toml", "--target", "stack", "--out", "out")
    assert [file.name for file in (tmp_path / "out/deploy/plugins").iterdir()] == ["accuracy.py"]


def test_replay():
    assert run("replay", "ratings.csv", "--model", f"{MODEL}:step=0.5")["auc"] == 0.875
    assert run("replay", "ratings.csv", "--model", "faulty:Fixed")["auc"] == 0.5


async def test_what_it_remembers_is_saved(tmp_path):
    async with Node(model=MODEL, state=tmp_path / "state", listen=None) as node:
        misled(node.engine)
    async with Node(model=MODEL, state=tmp_path / "state", listen=None) as node:
        assert node.engine.credibility("mallory") == 0.35


@pytest.mark.slow
def test_node_with_state(tmp_path):
    options = "--model", f"{MODEL}:own_weight=0.1", "--state", "state"
    with Nodes(tmp_path) as nodes:
        first = nodes.start(*options)
        body = json.dumps({"subject": "shop", "satisfaction": 1.0}).encode()
        headers = {"Content-Type": "application/json"}
        urlopen(Request(f"{first.api}/v1/outcomes", body, headers), timeout=60).close()
        assert first.stop() == 0
        assert nodes.start(*options).get("/v1/trust?subject=shop", "trust") == pytest.approx(0.75)


@pytest.mark.slow
async def test_member():
    async with Node(handler=lambda asker, request: b"") as node:
        places = "--join", node.url, "--observer", node.url, "--listen", "127.0.0.1:0"
        options = "--model", "faulty:Talks:level=0.75", "--token", "t", "--duration-s", "6"
        done = await asyncio.to_thread(
            subprocess.run,
            [*SECTRUST, "member", *places, *options, "--meet", "1"],
            capture_output=True,
            timeout=200,
        )
    assert done.returncode == 0, done.stderr
    assert f"{node.id} 0.75".encode() in done.stdout


@pytest.mark.slow
def test_swarm():
    summary = run("swarm", *SMALL, "--model", f"{MODEL}:step=0.5", "--dashboard-port", "0")
    assert {group["model"] for group in summary["groups"].values()} == {MODEL}
    assert summary["transactions"] > 0


@pytest.mark.slow
def test_bench():
    assert run("bench", "engine", "--quick", "--model", f"{MODEL}:step=0.5")["measures"]
