import json
import re
from dataclasses import replace

import pytest

from sectrust_node.cli import main
from sectrust_node.scenario.catalogue import load_scenario, vary
from sectrust_node.swarm.doctor import Machine, examine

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


def test_a_machine_is_read_from_proc_and_its_cgroup(tmp_path):
    assert Machine.inspect(tmp_path).memory_mib is None
    for name, text in {
        "proc/meminfo": "MemTotal: 9000000 kB\nMemAvailable: 4194304 kB\n",
        "proc/sys/net/ipv4/neigh/default/gc_thresh3": "1024\n",
        "sys/fs/cgroup/memory.max": "max\n",
        "sys/fs/cgroup/cpu.max": "50000 100000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    machine = Machine.inspect(tmp_path)
    assert (machine.cores, machine.memory_mib) == (0.5, 4096)
    verdicts = {c.name: c.verdict for c in examine(load_scenario(), machine, "addresses")}
    assert (verdicts["neighbour table"], verdicts["processes"]) == ("ok", "unknown")


def test_the_command_prints_the_fix_and_fails(monkeypatch, capsys):
    monkeypatch.setattr(Machine, "inspect", lambda: STOCK)
    args = ["doctor", "--peers", "200", "--deals-per-s", "0.2"]
    assert main([*args, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["ok"]
    assert main([*args, "--addresses"]) == 1
    assert "fix: sudo sysctl -w net.ipv4.neigh.default.gc_thresh2=65536" in capsys.readouterr().out
