"""What watching costs, as a share of a live swarm's CPU. Linux only.

    python tests/swarm/observer/cost.py [SCENARIO [PEERS [ROUNDS]]]

The observer's part is this whole process, with the launcher in it and a page polling. A member's
check-ins cannot be timed apart from its trading, so afterwards each member makes as many again,
without trading. Each of those explains a score, which is more work than telling of a turn.
"""

import asyncio
import sys
import time
from pathlib import Path
from random import Random

import aiohttp

from sectrust_node.scenario.catalogue import load_scenario, vary
from sectrust_node.swarm.launcher import Launcher
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import Observer
from sectrust_node.swarm.observer.server import serve
from sectrust_node.swarm.observer.watch import Watch


class CountingObserver(Observer):
    calls = 0

    async def check_in(self, call):
        self.calls += 1
        return await super().check_in(call)


async def keep_a_page_open(url):
    async with aiohttp.ClientSession(raise_for_status=True) as session:
        while True:
            async with session.get(f"{url}/api/run") as response:
                await response.read()
            await asyncio.sleep(1)


async def check_in_without_trading(observer, calls):
    rng, records = Random(1), observer.totals.records
    queue = [records[number % len(records)] for number in range(calls)]

    async def ask():
        while queue:
            await observer.explain(queue.pop(), rng.choice(records).ids[0], timeout_s=60)

    await asyncio.gather(*(ask() for _ in range(8)))


async def measure(name="default", peers=300, rounds=20):
    scenario = vary(load_scenario(name), {"peers": int(peers), "rounds": int(rounds)})
    observer = CountingObserver(lock_step=True)
    async with (
        serve(Watch(observer, scenario), "members", DashboardGuard()) as url,
        Launcher(scenario, observer, url, "members") as swarm,
    ):

        async def spent_on(work):
            def totals():
                stats = (Path(f"/proc/{slot.process.pid}/schedstat") for slot in swarm.slots)
                members_s = sum(int(stat.read_text().split()[0]) for stat in stats) / 1e9
                return time.process_time(), members_s, observer.calls

            before = totals()
            await work
            return [after - earlier for earlier, after in zip(before, totals(), strict=True)]

        async def play():
            for _ in range(scenario.workload.rounds):
                await swarm.play_round()

        await swarm.start(swarm.slots)
        page = asyncio.create_task(keep_a_page_open(url))
        observer_s, members_s, calls = await spent_on(play())
        page.cancel()
        _, idle_s, idle_calls = await spent_on(check_in_without_trading(observer, calls))
    check_ins_s, whole_s = idle_s * calls / idle_calls, observer_s + members_s
    print(f"{name}, {peers} peers, {rounds} rounds: {whole_s:.1f} CPU-seconds, {calls} check-ins")
    for part, cost_s in ("observer", observer_s), ("check-ins", check_ins_s):
        print(f"{part:10}{cost_s:6.2f} s {cost_s / whole_s:6.1%}")
    print(f"{'watching':18} {(observer_s + check_ins_s) / whole_s:6.1%}")


if __name__ == "__main__":
    asyncio.run(measure(*sys.argv[1:]))
