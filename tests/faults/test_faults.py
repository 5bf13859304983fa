"""A few short seeds, their exact replay, and proof that each check can fail."""

import math
import os
import subprocess
import sys

import pytest

from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.discovery.own_address import OwnAddress
from sectrust_node.peer.storage.folder import StateFolder
from sectrust_node.trust.backoff import Backoff
from sectrust_node.wire.replay_guard import ReplayGuard
from tests.faults import faults, invariants
from tests.faults.__main__ import run
from tests.faults.invariants import Violation
from tests.faults.swarm import Swarm
from tests.support import ROOT

SHORT_S = 30  # the longest fault here: three time-outs
PATIENCE_S = 100  # for a recovery that never comes; with every defence, these take under half


@pytest.mark.parametrize(
    ("seed", "model"),
    [
        (1001, "sectrust"),
        (1002, "hardened"),
        pytest.param(1003, "sectrust", marks=pytest.mark.slow),
    ],
)
def test_the_invariants_hold(seed, model):
    assert run(seed, model, episodes=2, longest_s=SHORT_S).calls > 50


def digest_here(seed, episodes):
    return run(seed, "hardened", episodes, SHORT_S).trace.digest


def digest_in_another_process(seed, episodes, hash_seed):
    options = f"--seed {seed} --model hardened --episodes {episodes} --longest-s {SHORT_S}"
    command = [sys.executable, "-m", "tests.faults", *options.split()]
    environment = {**os.environ, "PYTHONHASHSEED": str(hash_seed)}
    return subprocess.check_output(command, cwd=ROOT, env=environment, text=True).split()[-1]


def test_a_seed_replays_exactly_in_another_process():
    assert digest_here(1004, episodes=1) == digest_in_another_process(1004, 1, hash_seed=1)


@pytest.mark.slow
def test_a_longer_run_replays_whatever_the_order_of_sets_and_another_seed_differs():
    one, again = (digest_in_another_process(1005, 3, hash_seed) for hash_seed in (1, 2))
    assert one == again != digest_here(1006, episodes=3)


# Defences, removed


def believe_that_others_answer(patch):
    async def answers(*_):
        return True

    patch.setattr(Attribution, "_greet", answers)
    patch.setattr("sectrust_node.trust.silences.MANY", math.inf)


def keep_the_first_address(patch):
    async def nothing(*_):
        pass

    patch.setattr(OwnAddress, "follow", nothing)


def back_off_for_ever(patch):
    patch.setattr(Backoff, "holds", lambda self, peer, now: peer in self._pauses)
    patch.setattr(Backoff, "clear", lambda self, peer: False)


def write_without_syncing(patch):
    write = StateFolder.write

    def hastily(self, name, data):
        write(self, name, data) if name == "key" else (self.path / name).write_bytes(data)

    patch.setattr(StateFolder, "write", hastily)


def retire_no_token(patch):
    patch.setattr(ReplayGuard, "current", lambda self, now: self._token)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("remove", "kind", "complaint"),
    [
        (believe_that_others_answer, faults.black_hole, "reputation: honest-2 keeps"),
        (keep_the_first_address, faults.new_address, "recovery: .* lacks the address of honest-2"),
        (back_off_for_ever, faults.crash, "recovery: .* choose honest-2"),
        (write_without_syncing, faults.power_cut, "state: honest-2 lost some of its outcomes"),
        (retire_no_token, faults.cancelled_calls, "state: .* rows in ReplayGuard._served"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_check_fails_without_its_defence(monkeypatch, remove, kind, complaint):
    remove(monkeypatch)
    monkeypatch.setattr(invariants, "FOUND_WITHIN_S", PATIENCE_S)
    monkeypatch.setattr(invariants, "WORK_WITHIN_S", PATIENCE_S)
    with pytest.raises(Violation, match=complaint), Swarm(1, "sectrust") as swarm:
        swarm.suffer(faults.Fault(kind, (swarm.machines[2],), 60))
