"""Flags, variables, the TOML file and logs, without a process of their own."""

import json
import logging
import socket
import sys

import pytest

from sectrust_node.cli import main, node
from sectrust_node.sidecar.daemon import Daemon
from sectrust_node.sidecar.logs import JsonFormatter, TextFormatter
from tests.support import model_of, runtime_of

SOMEBODY = "a" * 26


@pytest.fixture(autouse=True)
def keep_logging_as_it_is(monkeypatch, tmp_path):
    monkeypatch.setattr(node, "start_logging", lambda style, level: None)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def configured(monkeypatch):
    """The Node that these arguments make, never started."""

    async def run(daemon, duration_s):
        made.append(daemon._trader.node)

    def configure(*args):
        assert main(["node", *map(str, args)]) == 0
        return made.pop()

    made = []
    monkeypatch.setattr(Daemon, "run", run)
    return configure


def complaint(capsys, *args):
    assert main(["node", "--duration-s", "0", *map(str, args)]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    return err


def test_a_flag_beats_a_variable_which_beats_the_file(configured, tmp_path, monkeypatch):
    (tmp_path / "node.toml").write_text(
        'version = 1\nmin-trust = 0.1\nspread = 0.1\nexplore = 1\nmodel = "sectrust:decay=2"\n'
        f'block = "a, b"\nallow = ["{SOMEBODY}"]\n[limits]\nmax_peers = 10\nmax_hooks = 10\n'
    )
    for name, value in {"CONFIG": "node.toml", "MIN_TRUST": "0.2", "SPREAD": "0.2"}.items():
        monkeypatch.setenv(f"SECTRUST_{name}", value)
    runtime = runtime_of(configured("--min-trust", 0.3, "--limits", "max_hooks=20"))
    policy, local = runtime.local.policy, runtime.local
    assert (policy.min_trust, policy.spread, policy.explore) == (0.3, 0.2, 1)
    assert (local.limits.max_peers, local.limits.max_hooks) == (10, 20)
    assert (local.admission.block, local.admission.allow) == ({"a, b"}, {SOMEBODY})
    assert model_of(local.engine).params.decay == 2


def test_lists_in_variables_take_spaces_or_commas(configured, monkeypatch):
    monkeypatch.setenv("SECTRUST_ALLOW", f"{'a' * 26},{'b' * 26} {'c' * 26}")
    made = configured("--conceal", "bob", "--work-bits", 4)
    made.engine.record("bob", 1)
    admission = runtime_of(made).local.admission
    assert (len(admission.allow), admission.work_bits) == (3, 4)
    assert not made.engine.report().opinions


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(configured, tmp_path, encoding):
    (tmp_path / "node.toml").write_bytes('block = ["é"]\r\n'.encode(encoding))
    assert runtime_of(configured("--config", "node.toml")).local.admission.block == {"é"}


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("--listen 7700", "listen must be HOST:PORT"),
        ("--api nowhere", "api must be HOST:PORT"),
        ("--api 0.0.0.0:0", "needs --api-token"),
        ("--api 127.0.0.1:0 --api-token é", "ASCII"),
        ("--join ftp://x", "join must be a URL"),
        ("--model hardend", "did you mean 'hardened'"),
        ("--model sectrust:decay=-1", "decay must be"),
        ("--behaviour liar:rate=2", "rate must be"),
        ("--behaviour sybil --state s", "keeps one key"),
        ("--behaviour whitewasher --state s", "keeps one key"),
        ("--cabal x", "for attackers"),
        ("--nat", "needs --join"),
        ("--nat --state new", "needs --join"),
        ("--nat --listen 127.0.0.1:0", "listening nowhere"),
        ("--deals-per-s nan", "deals_per_s must be"),
        ("--duration-s -1", "duration_s must be"),
        ("--min-trust nan", "min_trust must be"),
        ("--limits max_peer=3", "did you mean 'max_peers'"),
        ("--limits max_peers", "NAME=VALUE"),
        ("--networks lan", "unknown network"),
        ("--allow bob", "allow must list"),
        ("--config absent.toml", "absent.toml: No such file"),
        ("--lisen x", "--listen"),
    ],
)
def test_a_bad_option_gets_one_line(capsys, args, cause):
    assert cause in complaint(capsys, *args.split())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2", "newer sectrust-node"),
        ("version = true", "version must be 1"),
        ('lisen = ""', "did you mean 'listen'"),
        ("listen = 7700", "listen must be text"),
        ("ask = 1.5", "ask must be a whole number"),
        ("ask = -1", "ask: -1 is neither auto nor a number"),
        ('nat = "no"', "nat must be true or false"),
        ("spread = true", "spread must be a number"),
        ("join = [1]", "join must be a list"),
        ("allow = []", "allow is empty"),
        ('log_level = "loud"', "log_level: 'loud'"),
        ("min_trust = 0\nmin-trust = 1", "given twice"),
        ("limits = 3", "limits must be a table"),
        ('[limits]\nstate = "x"', "unknown option 'state'"),
        ("listen = ", "not valid TOML"),
    ],
)
def test_a_bad_file_gets_one_line_that_names_it(capsys, tmp_path, text, cause):
    (tmp_path / "node.toml").write_text(text)
    line = complaint(capsys, "--config", "node.toml")
    assert line.startswith("sectrust: node.toml: ")
    assert cause in line


@pytest.mark.parametrize("flag", ["--listen", "--api"])
def test_a_port_in_use_gets_one_line(capsys, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        line = complaint(capsys, flag, address)
    assert line == f"sectrust: cannot listen on {address}: address already in use\n"


def test_no_text_can_forge_a_log_line():
    forged = "x\n2030-01-01T00:00:00.000Z error: \x1b[2J\ud800"
    try:
        raise ValueError(forged)
    except ValueError:
        record = logging.LogRecord("n", logging.ERROR, "", 0, "%s", (forged,), sys.exc_info())
    first, *rest = TextFormatter().format(record).split("\n")
    assert first.endswith(r"error: x\n2030-01-01T00:00:00.000Z error: \x1b[2J\ud800")
    assert all(line.startswith("  ") and line.isprintable() for line in rest)
    line = JsonFormatter().format(record)
    assert line.isprintable()
    assert json.loads(line)["message"] == forged
