"""The soak test (`make soak`): the mixed attack, with peers killed, paused and restarted.

Half of the honest peers run each of the two main models. The mishaps end at 70% of the run.
Every outcome of 0 that one honest peer gives another must be traced to a mishap of that other's.
"""

import argparse
import asyncio
import secrets
import sys
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf
from random import Random
from statistics import mean

import psutil

from sectrust_node.results.summary import summarise
from sectrust_node.results.totals import FULL_TRUST, UNSEEN
from sectrust_node.scenario.catalogue import load_scenario, vary
from sectrust_node.swarm.launcher import Launcher
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import Observer
from sectrust_node.swarm.observer.server import serve
from sectrust_node.swarm.observer.watch import Watch

MODELS = ("sectrust", "hardened")
SAMPLES = 10
MISHAP_S, CALM_S = 25.0, 6.5  # a pause outlasts a transaction's time-out


@dataclass
class Span:
    """A mishap of a peer's, or the turn in which it was given a 0."""

    peer: object
    what: str
    began_at: float
    ended_at: float = inf


class TracingObserver(Observer):
    """In lock-step, a turn lies between the answer to one check-in and the next check-in."""

    def __init__(self):
        super().__init__(lock_step=True)
        self.mishaps, self.zeros = [], []
        self._answered_at = {}

    async def check_in(self, call):
        asker = call.metadata.member
        for turn in () if call.metadata.malicious else call.turns:
            provider = self.totals.by_id.get(turn.provider)
            if turn.result in ("blamed", "bad") and provider and not provider.group.malicious:
                what = f"{turn.result} by {asker} in round {turn.round}"
                self.zeros.append(Span(provider, what, self._answered_at[asker], time.monotonic()))
        orders = await super().check_in(call)
        self._answered_at[asker] = time.monotonic()
        return orders

    @contextmanager
    def mishap(self, peer, kind):
        self.mishaps.append(span := Span(peer, kind, time.monotonic()))
        yield
        span.ended_at = time.monotonic()

    def cause_of(self, zero):
        """Return the kind of the provider's own mishap that overlaps the turn, or None."""
        for one in self.mishaps:
            overlaps = one.began_at < zero.ended_at and zero.began_at < one.ended_at
            if one.peer is zero.peer and overlaps and zero.what.startswith("blamed"):
                return one.what
        return None


def scenario_of(peers):
    mixed = vary(load_scenario("mixed"), {"peers": peers, "seed": 1000, "deals_per_s": 0.25})
    honest, *attackers = mixed.groups
    halves = [
        honest.model_copy(update={"name": model, "model": model, "size": honest.size // 2})
        for model in MODELS
    ]
    return mixed.model_copy(update={"groups": halves + attackers})


async def mishap(launcher, slot, kind):
    if kind == "kill":
        # At another port, requests to the old one would go on failing after the mishap had ended.
        slot.settings = replace(slot.settings, listen=slot.member.url.removeprefix("http://"))
        launcher.stop(slot, crash=True)
        await asyncio.sleep(MISHAP_S)
        await launcher.start([slot])
    else:
        process = psutil.Process(slot.process.pid)
        process.suspend()
        try:
            await asyncio.sleep(MISHAP_S)
        finally:
            process.resume()


async def cause_mishaps(launcher, victims, duration_s):
    rng = Random(1)
    for number in range(round(duration_s / (MISHAP_S + CALM_S))):
        slot, kind = rng.choice(victims), ("kill", "pause")[number % 2]
        with launcher.observer.mishap(slot.member.record, kind):
            await mishap(launcher, slot, kind)
        await asyncio.sleep(CALM_S)


async def sample(slots, duration_s):
    """Mean anonymous memory and descriptors of peers that are never restarted."""
    processes, rows = [psutil.Process(slot.process.pid) for slot in slots], []
    for number in range(1, SAMPLES + 1):
        await asyncio.sleep(duration_s / SAMPLES)
        memory_mb = mean(p.memory_info().rss - p.memory_info().shared for p in processes) / 1e6
        rows.append((memory_mb, mean(process.num_fds() for process in processes)))
        minute = number * duration_s / SAMPLES / 60
        print(
            f"minute {minute:4.1f}: {memory_mb:.1f} MB, {rows[-1][1]:.0f} descriptors", flush=True
        )
    return rows


def standing(viewers, slots):
    cells = [row[slot.member.record.index] for row in viewers for slot in slots]
    return mean(cell for cell in cells if cell != UNSEEN) / FULL_TRUST


async def soak(peers, duration_s):
    observer, swarm_secret = TracingObserver(), secrets.token_hex(16)
    scenario = scenario_of(peers)
    async with (
        serve(Watch(observer, scenario), swarm_secret, DashboardGuard()) as url,
        Launcher(scenario, observer, url, swarm_secret) as launcher,
    ):
        honest = [slot for slot in launcher.slots if not slot.group.malicious]
        attackers = [slot for slot in launcher.slots if slot.group.malicious]
        troubled, spared = honest[::2], honest[1::2]
        await launcher.start(launcher.slots)
        async with asyncio.TaskGroup() as tasks:
            victims = troubled + attackers[::6]
            mishaps = tasks.create_task(cause_mishaps(launcher, victims, 0.7 * duration_s))
            samples = tasks.create_task(sample(spared, duration_s))
            while not (mishaps.done() and samples.done()):
                await launcher.play_round()
        await observer.collect_views(60)
    return verdicts(launcher, samples.result(), troubled, spared)


def verdicts(launcher, samples, troubled, spared):
    summary = summarise(launcher.observer.totals)
    for key in "transactions", "success_rate", "random_rate", "honest_blamed":
        print(f"{key}: {summary[key]:g}")
    (memory_then, descriptors_then), (memory, descriptors) = samples[-4], samples[-1]
    checks = {
        f"no crash: {launcher.failures}": not launcher.failures,
        "memory grew under 5% in the last 30% of the run": memory < 1.05 * memory_then,
        "descriptors grew under 15% in that time": descriptors < 1.15 * descriptors_then,
    }
    checks |= traced_zeros(launcher)
    for model in MODELS:
        viewers = [slot.member.record.trust_row for slot in spared if slot.group.model == model]
        hit, calm = standing(viewers, troubled), standing(viewers, spared)
        claim = f"{model} trusts the troubled peers {hit:.2f} and the spared {calm:.2f}"
        checks[claim] = hit > 0.9 * calm
    return checks


def traced_zeros(launcher):
    observer = launcher.observer
    names = {id(slot.member.record): slot.settings.name for slot in launcher.slots}
    for zero in observer.zeros:
        if not observer.cause_of(zero):
            print(f"not traced: {names[id(zero.peer)]}, {zero.what}")
    causes = Counter(map(observer.cause_of, observer.zeros))
    claim = (
        f"of {causes.total()} zeros given to honest peers, {causes['kill']} are traced to a kill, "
        f"{causes['pause']} to a pause and {causes[None]} to neither"
    )
    counted = summarise(observer.totals)["honest_blamed"]
    return {claim: not causes[None] and causes.total() == counted}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=int, default=100)
    parser.add_argument("--minutes", type=float, default=30)
    arguments = parser.parse_args()
    results = asyncio.run(soak(arguments.peers, arguments.minutes * 60))
    for claim, holds in results.items():
        print("ok    " if holds else "FAILED", claim)
    sys.exit(not all(results.values()))
