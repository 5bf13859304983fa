"""The life of a `sectrust node` process: start, say where, trade, stop."""

import asyncio
import json
import logging
import signal
import time
from collections import Counter
from contextlib import AsyncExitStack, suppress
from typing import TYPE_CHECKING

from sectrust_node.common.signals import on_signals
from sectrust_node.peer.discovery.networks import url_for
from sectrust_node.peer.workload import Trader

if TYPE_CHECKING:
    from sectrust_node.sidecar.api import Api

log = logging.getLogger(__name__)

_NEWS_INTERVAL_S = 10.0


class Daemon:
    def __init__(self, trader: Trader, deals_per_s: float, as_json: bool) -> None:
        self._trader, self._deals_per_s, self._as_json = trader, deals_per_s, as_json
        self._api: Api | None = None
        self._outcomes: Counter[str] = Counter()

    def add_api(self, listen: str, token: str | None) -> None:
        from sectrust_node.sidecar.api import Api  # a peer without one saves its memory

        self._api = Api(lambda: self._trader.node, listen, token, self._outcomes)

    async def run(self, duration_s: float | None) -> None:
        stop = asyncio.Event()
        on_signals(_stop_signals(), stop.set)

        def stop_on_error(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and task.exception():
                stop.set()

        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self._trader)
            self._announce(
                await stack.enter_async_context(self._api.serving()) if self._api else None
            )
            work = self._trade() if self._deals_per_s else self._trader.idle()
            for job in work, self._tell_news():
                task = asyncio.create_task(job)
                task.add_done_callback(stop_on_error)
                stack.push_async_callback(_end, task)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), duration_s)
        self._log_standing("stopped")

    def _announce(self, api_url: str | None) -> None:
        node = self._trader.node
        listen = url_for(*node.listen).removeprefix("http://") if node.listen else None
        if self._as_json:
            lines = [json.dumps({"id": node.id, "url": node.url, "listen": listen, "api": api_url})]
        else:
            where = node.url or "none (behind NAT)"
            if listen and node.url != f"http://{listen}":
                where += f" (listening on {listen})"
            lines = [f"id   {node.id}", f"url  {where}", *([f"api  {api_url}"] if api_url else [])]
        print("\n".join(lines), flush=True)

    async def _trade(self) -> None:
        due_at = time.monotonic()
        while True:
            if not self._trader.node.candidates(1):
                with suppress(RuntimeError):  # a behaviour has swapped it for one with a new key
                    await self._trader.node.wait_for_peers()
            provider, result = await self._trader.trade()
            self._outcomes["bad" if result == "blamed" else result] += 1
            fields = {"provider": provider, "result": result}
            log.debug("deal with %s: %s", provider, result, extra={"fields": fields})
            # After a slow transaction it continues at its pace, with no burst to catch up.
            due_at = max(due_at + 1 / self._deals_per_s, time.monotonic())
            await asyncio.sleep(due_at - time.monotonic())

    async def _tell_news(self) -> None:
        told = dict.fromkeys(self._standing(), 0)
        while True:
            await asyncio.sleep(_NEWS_INTERVAL_S)
            if told != (told := self._standing()):
                self._log_standing("running")

    def _standing(self) -> dict[str, int]:
        peers, outcomes = len(self._trader.node.address_book), self._outcomes
        deals = outcomes["good"] + outcomes["bad"] + outcomes["none"]
        return {"peers": peers, "deals": deals, "good": outcomes["good"]}

    def _log_standing(self, event: str) -> None:
        fields = self._standing()
        figures = " ".join(f"{name}={count}" for name, count in fields.items())
        log.info("%s: %s", event, figures, extra={"fields": fields})


def _stop_signals() -> list[signal.Signals]:
    """A closed terminal sends SIGHUP. Under `nohup` it is ignored, and stays so."""
    numbers = [signal.SIGTERM, signal.SIGINT]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    if hasattr(signal, "SIGBREAK"):  # on Windows, what one program can send to stop another
        numbers.append(signal.SIGBREAK)
    return numbers


async def _end(task: asyncio.Task[None]) -> None:
    """Cancel a task, and raise its error if it had one."""
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
