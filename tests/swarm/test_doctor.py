import json
import os
import platform
import re
import shlex
from dataclasses import replace

import pytest

from sectrust_node.cli import main
from sectrust_node.scenario.catalogue import load_scenario, vary
from sectrust_node.swarm import doctor
from sectrust_node.swarm.container_engine import Engine, find_engine
from sectrust_node.swarm.doctor import Machine, examine
from tests.support import options_of

STOCK = Machine(
    cores=2,
    memory_mib=23_000,
    descriptors=4096,
    sysctl={
        "net.ipv4.neigh.default.gc_thresh3": 1024,
        "net.netfilter.nf_conntrack_max": 65_536,
        "fs.file-max": 2_000_000,
        "kernel.pid_max": 32_768,
    },
)


def short(layout, machine=STOCK, **changes):
    scenario = vary(load_scenario(), {"deals_per_s": 0.01} | changes)
    checks = examine(scenario, machine, layout)
    return {check.name: check.fix for check in checks if check.verdict == "short"}


def test_a_stock_kernel_fits_300_peers_in_one_namespace_but_only_30_with_addresses():
    assert not short("shared", peers=300, deals_per_s=0.12)
    assert not short("addresses", peers=30)
    assert short("addresses", peers=33).keys() == {"neighbour table"}


def test_the_printed_sysctls_cure_what_they_are_printed_for():
    machine = replace(STOCK, sysctl=STOCK.sysctl | {"fs.file-max": 9000, "kernel.pid_max": 4096})
    fixes = short("addresses", machine, peers=300)
    assert fixes.keys() == {"neighbour table", "connection tracking", "descriptors", "processes"}
    changed = {key: int(value) for key, value in re.findall(r"(\S+)=(\d+)", str(fixes))}
    assert changed["net.ipv4.neigh.default.gc_thresh2"] > 301 * 300
    assert not short("addresses", replace(machine, sysctl=changed), peers=300)


@pytest.mark.parametrize("peers", [100, 317, 1000])
def test_the_printed_size_and_pace_fit(peers):
    machine = replace(STOCK, memory_mib=4000)
    fixes = short("shared", machine, peers=peers, deals_per_s=2)
    fitting = int(re.search(r"--peers (\d+)", fixes["memory"])[1])
    assert "memory" not in short("shared", machine, peers=fitting)
    pace = float(re.search(r"--deals-per-s ([\d.]+)", fixes["processor"])[1])
    assert "processor" not in short("shared", peers=peers, deals_per_s=pace)
    assert "processor" in short("shared", peers=peers, deals_per_s=1.2 * pace)


def test_a_bridge_fills_only_when_each_peer_has_an_address():
    assert "bridge" not in short("addresses", peers=1022)
    assert "bridge" in short("addresses", peers=1023)
    assert "bridge" not in short("shared", peers=1023)


def test_a_launcher_needs_descriptors():
    assert "--nofile=8192" in short("processes", peers=1000)["descriptors of the launcher"]


def test_a_thousand_forked_peers_fit_in_12_gib_but_not_in_8():
    assert "memory" not in short("processes", replace(STOCK, memory_mib=12 << 10), peers=1000)
    assert "memory" in short("processes", replace(STOCK, memory_mib=8 << 10), peers=1000)


def test_a_machine_is_read_from_proc_and_its_cgroup(tmp_path, monkeypatch):
    monkeypatch.setattr(doctor, "find_engine", lambda: None)
    assert Machine.inspect(tmp_path).memory_mib is None
    for name, text in {
        "proc/meminfo": "MemTotal: 9000000 kB\nMemAvailable: 4194304 kB\n",
        "proc/sys/net/ipv4/neigh/default/gc_thresh3": "1024\n",
        "proc/key-users": f"  77777: 2 2/2 2/200 9/20000\n{os.getuid()}: 9 8/8 3/200 40/20000\n",
        "sys/fs/cgroup/memory.max": "max\n",
        "sys/fs/cgroup/cpu.max": "50000 100000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    machine = Machine.inspect(tmp_path)
    assert (machine.cores, machine.memory_mib, machine.keys_held) == (0.5, 4096, (3, 40))
    verdicts = {c.name: c.verdict for c in examine(load_scenario(), machine, "addresses")}
    assert (verdicts["neighbour table"], verdicts["processes"]) == ("ok", "unknown")


def test_the_command_prints_the_fix_and_fails(monkeypatch, capsys):
    monkeypatch.setattr(Machine, "inspect", lambda: STOCK)
    args = ["doctor", "--peers", "200", "--deals-per-s", "0.2"]
    assert main([*args, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["ok"]
    assert main([*args, "--addresses"]) == 1
    assert "fix: sudo sysctl -w net.ipv4.neigh.default.gc_thresh2=65536" in capsys.readouterr().out


DEFAULT_SWARM = {"peers": 200, "deals_per_s": 0.12}
KEY_QUOTA = {"kernel.keys.maxkeys": 200, "kernel.keys.maxbytes": 20_000}
ROOTFUL = Engine("Docker", 2, 24_000, platform.release(), rootless=False)
ROOTLESS = replace(STOCK, sysctl=STOCK.sysctl | KEY_QUOTA, engine=replace(ROOTFUL, rootless=True))
DESKTOP = replace(STOCK, engine=Engine("Docker Desktop", 2, 7_800, "6.10.14-linuxkit", False))


def test_a_rootless_engine_has_too_few_keyrings_for_200_peers():
    assert not short("shared", replace(ROOTLESS, engine=ROOTFUL), **DEFAULT_SWARM)
    assert not short("processes", ROOTLESS, **DEFAULT_SWARM)
    assert short("shared", ROOTLESS, **DEFAULT_SWARM) == {
        "keyrings": "sudo sysctl -w kernel.keys.maxkeys=256, "
        "or use --per-container 2, or use --peers 198"
    }
    assert "keyrings" in short("shared", replace(ROOTLESS, keys_held=(9, 99)), peers=190)


def test_keyrings_also_count_against_a_quota_of_bytes():
    raised = replace(ROOTLESS, sysctl=ROOTLESS.sysctl | {"kernel.keys.maxkeys": 1000})
    assert short("shared", raised, peers=283) == {}
    assert "-w kernel.keys.maxbytes=32768," in short("shared", raised, peers=284)["keyrings"]


def test_a_virtual_machine_is_judged_by_its_own_memory_and_not_by_this_kernel():
    assert not short("shared", **DEFAULT_SWARM) and not short("processes", DESKTOP, peers=400)
    assert short("shared", DESKTOP, **DEFAULT_SWARM)["memory"].startswith("give Docker Desktop ")
    checks = examine(load_scenario(), DESKTOP, "addresses")
    assert {c.name for c in checks if c.has is not None} == {"memory", "processor", "bridge"}
    one_core = replace(DESKTOP, engine=replace(DESKTOP.engine, cores=1))
    assert "processor" in short("shared", one_core, peers=50, deals_per_s=1.5)
    assert "processor" not in short("shared", DESKTOP, peers=50, deals_per_s=1.5)


@pytest.mark.parametrize(
    ("machine", "args", "expected"),
    [
        (ROOTLESS, "--peers 200 --deals-per-s 0.12", "deploy --peers 200 .* --per-container 2$"),
        (DESKTOP, "churn --peers 900 --seed 0", r"deploy churn --peers \d+ --seed 0 --deals-per"),
        (STOCK, "--peers 60 --addresses", "deploy --peers 60 .* --addresses --per-container 2$"),
        (STOCK, "churn --peers 5000 --processes", r"swarm churn --peers \d+$"),
    ],
)
def test_the_smaller_command_fits(monkeypatch, capsys, machine, args, expected):
    monkeypatch.setattr(Machine, "inspect", lambda: machine)
    assert main(["doctor", *args.split()]) == 1
    _, name, *smaller = words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert re.match(f"sectrust {expected}", " ".join(words))
    assert {word for word in smaller if word.startswith("--")} <= options_of(name)
    assert main(["doctor", *smaller, "--json", *["--processes"] * (name == "swarm")]) == 0
    assert json.loads(capsys.readouterr().out)["smaller_command"] is None


def test_no_command_is_offered_where_none_fits(monkeypatch, capsys):
    monkeypatch.setattr(Machine, "inspect", lambda: replace(STOCK, memory_mib=160))
    assert main(["doctor"]) == 1
    assert not re.search("--peers|sectrust deploy", capsys.readouterr().out)


DOCKER_INFO = {
    "NCPU": 4,
    "MemTotal": 8 << 30,
    "KernelVersion": "6.1",
    "OperatingSystem": "Debian",
    "SecurityOptions": None,
}
PODMAN_HOST = {"cpus": 4, "memTotal": 8 << 30, "kernel": "6.1", "security": {"rootless": True}}


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ({"docker": DOCKER_INFO}, ("Docker", False)),
        ({"docker": DOCKER_INFO | {"SecurityOptions": ["name=rootless"]}}, ("Docker", True)),
        (
            {"docker": DOCKER_INFO | {"OperatingSystem": "Docker Desktop"}},
            ("Docker Desktop", False),
        ),
        ({"docker": {"host": PODMAN_HOST}}, ("Podman", True)),
        ({"docker": DOCKER_INFO | {"NCPU": 0}, "podman": {"host": PODMAN_HOST}}, ("Podman", True)),
        ({"docker": None, "podman": {"host": {}}}, None),
        ({}, None),
    ],
)
def test_the_engine_is_asked_what_it_has(tmp_path, monkeypatch, answers, expected):
    for program, answer in answers.items():
        (tmp_path / program).write_text(f"#!/bin/sh\necho '{json.dumps(answer)}'")
        (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    engine = expected and Engine(expected[0], 4, 8192, "6.1", expected[1])
    assert find_engine.__wrapped__() == engine
