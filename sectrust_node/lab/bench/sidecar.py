"""The benchmark of the local API."""

import asyncio
import json
import re
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any

import aiohttp

from sectrust_node.common.errors import InputError
from sectrust_node.lab.bench.measure import Effort, Measure, alternate, plain_environment
from sectrust_node.peer.node import Node

PEERS = 12  # the sidecar among them
_CANDIDATES = [f"https://mirror-{number}.example" for number in range(5)]
_CONNECTIONS = 8
_TRIAL_S = 0.4  # a process's CPU time is counted in steps of 10 ms
_LONGEST_S = "600"  # after which a sidecar stops by itself

_Call = Callable[[str, object], Awaitable[Any]]


async def picks(effort: Effort, baseline_site: Path | None = None) -> list[Measure]:
    """Calls per second of the sidecar's own CPU. What its asks cost the others is left out.

    The baseline asks eight peers before each choice. It is imported from `baseline_site`, if given.
    """
    async with aiohttp.ClientSession(raise_for_status=True) as session:

        async def rate(api: str, request: Callable[[_Call], Awaitable[None]]) -> float:
            async def call(route: str, body: object) -> Any:
                async with session.post(api + route, json=body) as response:
                    return await response.json(content_type=None)

            async def cpu_s() -> float:
                async with session.get(f"{api}/metrics") as response:
                    found = re.search(r"\nprocess_cpu_seconds_total (\S+)", await response.text())
                if not found:
                    raise InputError("the benchmark of the sidecar needs Linux")
                return float(found[1])

            async def one_connection() -> None:
                for _ in range(effort.scaled(10)):
                    await request(call)

            before_s, calls = await cpu_s(), 0
            while (spent_s := await cpu_s() - before_s) < _TRIAL_S / (10 if effort.quick else 1):
                await asyncio.gather(*(one_connection() for _ in range(_CONNECTIONS)))
                calls += _CONNECTIONS * effort.scaled(10)
            return calls / spent_s

        async with (
            _sidecar(effort, session, "auto", None) as new,
            _sidecar(effort, session, "8", baseline_site) as old,
        ):
            measures = []
            for ending, name in (
                (True, "/v1/pick with its /v1/done, against /v1/choose with its /v1/outcomes"),
                (False, "/v1/pick, against a /v1/choose that asks eight peers"),
            ):
                product, baseline = await alternate(
                    partial(rate, new, partial(_pick, ending)),
                    partial(rate, old, partial(_choose, ending)),
                    effort,
                )
                measures.append(
                    Measure(name, "a second", product, baseline, 10.0, more_is_better=True)
                )
    return measures


async def _pick(ending: bool, call: _Call) -> None:
    picked = await call("/v1/pick", {"candidates": _CANDIDATES})
    if ending:
        await call("/v1/done", {"ticket": picked["ticket"], "satisfaction": 1})


async def _choose(ending: bool, call: _Call) -> None:
    chosen = await call("/v1/choose", {"candidates": _CANDIDATES})
    if ending:
        await call("/v1/outcomes", {"subject": chosen["choice"], "satisfaction": 1})


@asynccontextmanager
async def _sidecar(
    effort: Effort, session: aiohttp.ClientSession, ask: str, site: Path | None
) -> AsyncIterator[str]:
    """Yield the API's URL of a process that knows the other peers, which run in this one."""
    async with AsyncExitStack() as stack:
        join: list[str] = []
        for _ in range(PEERS - 1):
            node = Node(model=effort.model, join=join[:1], limits={"requests_per_s": 1e9})
            join.append(str((await stack.enter_async_context(node)).url))
            for subject in _CANDIDATES:
                node.engine.record(subject, 1.0)
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "sectrust_node", "node", "--json", "--join", join[0]),
            *("--api", "127.0.0.1:0", "--model", effort.model, "--ask", ask),
            *("--log-level", "error", "--duration-s", _LONGEST_S),
            stdout=asyncio.subprocess.PIPE,
            env=plain_environment() | {"PYTHONPATH": str(site or Path(__file__).parents[3])},
        )
        stack.push_async_callback(process.wait)
        assert process.stdout
        if not (ready := await process.stdout.readline()):
            raise InputError("the sidecar did not start")
        stack.callback(process.terminate)
        api: str = json.loads(ready)["api"]
        while (await (await session.get(f"{api}/v1/status")).json())["peers"] < PEERS - 1:
            await asyncio.sleep(0.1)
        yield api
