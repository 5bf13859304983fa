"""Small swarms in real containers."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.containers.docker import AWKWARD, GROUPS, Project, run, wait_for, works
from tests.support import ROOT, sectrust

pytestmark = [pytest.mark.containers, pytest.mark.timeout(1200)]

ADDRESSES = "docker-compose.addresses.yml"


def log(container):
    command = ["docker", "logs", container["Id"]]
    return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)


def story(container):
    return re.findall(r"joins at round \d+|^(?:crash|leave|finish)", log(container), re.MULTILINE)


def probe(container):
    peer, url = wait_for(
        lambda: re.search(r"peer (\S+) joins .* on (\S+)", log(container))
    ).groups()
    script = Path(__file__).with_name("probe.py").read_text()
    command = ["docker", "exec", "-i", container["Id"], "python3", "-", peer, url]
    return json.loads(run(*command, input=script))


def address(container):
    [network] = container["NetworkSettings"]["Networks"].values()
    return network["IPAddress"]


def stopped(project, *services):
    containers = project.containers(*services)
    return all(c["State"]["Status"] == "exited" for c in containers) and containers


def test_honest_peers_beat_a_blind_choice_and_all_stop_by_themselves(up):
    sizes = {f"{group}_peers": 1 for group in GROUPS} | {"honest_peers": 8}
    project = up(duration_s=60, deals_per_s=1, liar_behaviour="liar:rate=1", **sizes)
    containers = wait_for(lambda: stopped(project, *GROUPS))
    assert [c["State"]["ExitCode"] for c in containers] == [0] * 15
    summary = project.summary()
    assert summary["peers"] == 15 and summary["groups"].keys() == set(GROUPS)
    assert summary["transactions"] > 100
    assert summary["success_rate"] > summary["random_rate"] + 0.1


@pytest.mark.parametrize("overrides", [[], [ADDRESSES]], ids=["shared", "addresses"])
def test_trading_and_joining_outlive_the_first_peer_and_the_observer(up, overrides):
    project = up(*overrides, honest_peers=1)
    [first] = project.containers("honest")
    wait_for(lambda: story(first))
    project.compose("up", "--detach", "--scale", "honest=4", "--scale", "liar=2")
    project.summary_when(lambda summary: summary["peers"] == 6 and summary["transactions"])
    [observer] = project.containers("observer")
    run("docker", "stop", first["Id"], observer["Id"])
    assert project.containers("honest")[0]["State"]["ExitCode"] == 0
    assert project.summary() is None

    # With both gone, a newcomer finds the swarm, and sees its peers' deals go on growing.
    witness = project.containers("honest")[-1]
    before = probe(witness)["deals"]
    wait_for(lambda: probe(witness)["deals"] > before + 10)

    run("docker", "start", observer["Id"])
    project.summary_when(lambda summary: summary["peers"] == 5 and summary["transactions"] > 20)


def test_up_with_another_model_has_figures_of_its_own(up):
    project = up(honest_peers=2)
    project.summary_when(lambda summary: summary["transactions"])
    project.variables |= {"SECTRUST_MODEL": "hardened", "SECTRUST_DURATION_S": "2"}
    project.compose("up", "--detach")
    wait_for(lambda: stopped(project, "honest"))
    summary = project.summary()
    assert (summary["peers"], summary["groups"]["honest"]["model"]) == (2, "hardened")
    assert 0 < summary["transactions"] <= 2 * 5


def test_the_printed_commands_give_a_verdict_on_the_users_own_image(image, build, tmp_path):
    own = f"{image}-own"
    recipe = f'FROM {image}\nCOPY own_peer.py /\nENTRYPOINT ["python3", "/own_peer.py"]'
    run("docker", "build", "--tag", own, "--file", "-", Path(__file__).parent, input=recipe)
    (tmp_path / "s.toml").write_text(
        f"""
        workload = {{ rounds = 30, deals_per_s = 3.0, ask = "auto" }}
        network = {{ delay_ms = 40, timeout_s = 1 }}
        expect = {{ down = {{ max = 0 }}, success_rate = {{ min = 0.5 }}, peers = {{ max = 8 }} }}
        groups = [
            {{ name = "west", size = 4 }},
            {{ name = "east", size = 3 }},
            {{ name = "mine", size = 2, image = "{own}" }},
        ]
        events = [
            {{ round = 10, group = "east", action = "partition" }},
            {{ round = 15, group = "east", action = "heal" }},
        ]
        """
    )
    name = f"{image}-verdict"
    options = "--per-container", "4", "--image", name, "--json"
    printed = json.loads(sectrust("deploy", "s.toml", *options, cwd=tmp_path).stdout)
    build(tmp_path / "s-compose", name)
    project = Project(tmp_path / "s-compose", [], {})
    try:
        done = project.paste(printed["commands"][2:])
    finally:
        project.paste(printed["teardown"])
        works("docker", "rmi", own)
    print(done.stdout, done.stderr)
    assert done.returncode == 1
    verdict = done.stderr.splitlines()[-1]  # only the mark that nine peers cannot meet
    assert "peers" in verdict and not re.search("down|success_rate|group", verdict)
    assert re.search(r"mine \(external\) +2 +0\.\d+ +[1-9]", done.stdout)
    assert "A random choice would get 100.0%" not in done.stdout  # as it would with no partition
    assert int(re.search(r"A good answer took (\d+) ms", done.stdout)[1]) >= 2 * 40 * 0.9


def test_a_swarm_cut_in_two_and_healed_finds_itself_again(up, need):
    need(shutil.which("nft") and os.geteuid() == 0, "cutting a network needs root and nftables")
    project = up(ADDRESSES, honest_peers=8)
    project.summary_when(lambda summary: summary["peers"] == 8)
    containers = project.containers("honest")
    left, right = containers[:4], containers[4:]

    def each_side_vouches_for(count):
        """A peer passes an address on only while it answers."""
        sides = left[0], right[0]
        wait_for(lambda: all(probe(peer)["addresses"] == count for peer in sides), timeout_s=500)

    def firewall(rules):
        for container in left:  # in each one's own namespace, so the host's rules are untouched
            run("nsenter", "-t", container["State"]["Pid"], "-n", "nft", "-f", "-", input=rules)

    each_side_vouches_for(7)
    others = ", ".join(map(address, right))
    firewall(
        f"""table ip cut {{
            chain in {{ type filter hook input priority 0; ip saddr {{ {others} }} drop; }}
        }}"""
    )
    each_side_vouches_for(3)
    before = probe(left[0])["deals"]
    wait_for(lambda: probe(left[0])["deals"] > before + 5)
    firewall("delete table ip cut")
    each_side_vouches_for(7)


def test_an_installed_package_deploys_a_scenario_with_events_and_a_users_behaviour(
    up, build, tmp_path
):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", ROOT)
    [wheel] = (tmp_path / "dist").glob("*.whl")
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", wheel)
    (tmp_path / "mine.py").write_text(
        "from sectrust_node.adversary.liars import Liar\nclass Sly(Liar): pass\n"
    )
    (tmp_path / "s.toml").write_text(
        f"""
        workload = {{ rounds = 40 }}
        groups = [
            {{ name = {json.dumps(AWKWARD)}, size = 3, params = {{ decay = 0.2 }} }},
            {{ name = "fragile", size = 1 }},
            {{ name = "late", size = 2, behaviour = "mine:Sly", options = {{ rate = 1 }} }},
        ]
        events = [
            {{ round = 5, group = "late", action = "join" }},
            {{ round = 10, group = "fragile", action = "crash" }},
            {{ round = 20, group = "fragile", action = "join" }},
            {{ round = 30, group = "late", action = "leave" }},
        ]
        """
    )
    name = f"sectrust-node:test-{os.getpid()}"
    command = [tmp_path / "site/bin/sectrust", "deploy", "s.toml", "--addresses", "--image", name]
    run(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    build(tmp_path / "s-compose", name)
    project = up(folder=tmp_path / "s-compose")
    [fragile], late = (
        wait_for(lambda: stopped(project, "fragile")),
        wait_for(lambda: stopped(project, "late")),
    )
    assert [c["State"]["ExitCode"] for c in (fragile, *late)] == [0, 0, 0]
    assert story(fragile) == ["joins at round 0", "crash", "joins at round 20", "finish"]
    assert story(late[0]) == ["joins at round 5", "leave"]
    groups = project.summary()["groups"]
    assert {name: group["peers"] for name, group in groups.items()} == {
        AWKWARD: 3,
        "fragile": 1,
        "late": 2,
    }
    assert groups["late"]["trust"] < groups[AWKWARD]["trust"]
