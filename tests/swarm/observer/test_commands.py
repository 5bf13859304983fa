"""`swarm` and `observe`, as far as they concern watching."""

import json
import signal
import socket
from urllib.request import Request, urlopen

import pytest

from sectrust_node.results.saved import load_runs
from sectrust_node.swarm import checkin
from sectrust_node.swarm.observer import server
from tests.support import until
from tests.swarm.observer.rigs import check_in, run, scenario_file, started

OBSERVE = "observe", "--listen", "127.0.0.1:0"


def get(link, path):
    with urlopen(link.partition("#")[0] + path, timeout=60) as response:
        return json.load(response)


def test_the_observer_makes_a_token_for_its_members_and_another_for_its_operator(tmp_path):
    path = tmp_path / "token"
    with started(*OBSERVE, "--token-file", path, "--json") as (process, link):
        token, body = path.read_text().strip(), check_in("a").model_dump_json().encode()
        assert path.stat().st_mode & 0o777 == 0o600 and list(tmp_path.iterdir()) == [path]
        assert len(token) == 32 and token not in link
        headers = {checkin.MAC_HEADER: checkin.mac(token, body)}
        urlopen(Request(link.partition("/#")[0] + checkin.PATH, body, headers), timeout=60).close()
        assert get(link, "api/summary")["peers"] == 1
        process.terminate()
        assert json.load(process.stdout)["peers"] == 1
        assert process.wait() == 0


def test_a_restarted_observer_keeps_the_token_and_links_to_its_public_address(tmp_path, capsys):
    path = tmp_path / "token"
    path.write_text("the members' own\n")
    options = "--public-url", "http://localhost:18700", "--operator-token", "open-sesame"
    status, _, err = run(capsys, *OBSERVE, "--token-file", path, "--duration-s", 0, *options)
    assert (status, err) == (0, "Dashboard: http://localhost:18700/#token=open-sesame\n")
    assert path.read_text() == "the members' own\n"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "give the members' token"),
        (["--token-file", "absent/token"], "cannot create"),
        (["--token-file", "empty"], "holds no token"),
        (["--token", "the-same", "--operator-token", "the-same"], "must differ"),
        (["--token", "t", "--operator-token", "short"], "8 to 256"),
        (["--token", "t", "--public-url", "localhost:8700"], "must be a URL"),
        (["--token", "t", "--listen", "8700"], "HOST:PORT"),
        (["--token", "t", "--duration-s", "nan"], "'--duration-s': it must be a number"),
    ],
)
def test_a_bad_option_gets_one_line(tmp_path, monkeypatch, capsys, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").touch()
    status, _, err = run(capsys, *OBSERVE, "--duration-s", 0, *options)
    assert (status, err.count("\n")) == (2, 1) and cause in err


def test_a_swarm_moves_off_the_usual_port_but_not_off_one_that_was_asked_for(monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(server, "DEFAULT_PORT", port)
        with server._bind("127.0.0.1", None) as listener:
            assert listener.getsockname()[1] != port
        status, _, err = run(capsys, "swarm", "--dashboard-port", port)
    assert status == 2 and "already in use" in err


def test_a_held_swarm_has_saved_its_report_and_still_explains(tmp_path):
    scenario, report = scenario_file(tmp_path, honest=3, liars=1, rounds=3), tmp_path / "a.html"
    options = "--dashboard-port", 0, "--hold", "--report", report, "--json"
    with started("swarm", scenario, *options) as (process, link):
        summary = json.loads(process.stdout.readline())
        [saved] = load_runs(report)
        assert saved["summary"] == summary and len(saved["explanations"]) == 9
        assert "score" in get(link, "api/explain?viewer=1&subject=0")
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0


async def test_ctrl_c_loses_no_results(tmp_path):
    scenario = scenario_file(tmp_path, honest=2, liars=1, rounds=10**6)
    options = "--dashboard-port", 0, "--report", tmp_path / "a.html"
    with started("swarm", scenario, *options) as (process, link):
        await until(lambda: get(link, "api/summary")["rounds"] > 2, timeout_s=200)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    [saved] = load_runs(tmp_path / "a.html")
    assert saved["state"] == "stopped" and saved["summary"]["transactions"] >= 4
    assert saved["summary"]["down"] == 0
