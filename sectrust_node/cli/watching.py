"""What `swarm` and `observe` share: running until told to stop, and giving the results."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any

from sectrust_node.cli.output.files import Outputs
from sectrust_node.common.signals import on_signals
from sectrust_node.swarm.observer.watch import Watch


async def until_signal(work: Coroutine[Any, Any, object]) -> bool:
    """Run `work`, cancelling only it on Ctrl-C or SIGTERM. Return whether it ran to its end."""
    task = asyncio.create_task(work)
    on_signals((signal.SIGINT, signal.SIGTERM), task.cancel)
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
    return not task.cancelled()


async def conclude(watch: Watch, outputs: Outputs, patience_s: float) -> None:
    """Print and save the results. Call it while the peers run: a report needs their answers."""
    run = watch.run_data()

    async def add_explanations() -> None:
        run.update(await watch.full_run_data(patience_s))

    if outputs.report:
        await until_signal(add_explanations())
    outputs.deliver(run)
