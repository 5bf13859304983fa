"""What `swarm` and `observe` share: running until told to stop, and the ending."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any

from sectrust_node.cli.output.files import Outputs
from sectrust_node.swarm.observer.watch import Watch


async def until_signal(work: Coroutine[Any, Any, object]) -> bool:
    """Returns whether the work ended by itself. Ctrl-C or SIGTERM ends it, and nothing else."""
    task = asyncio.create_task(work)
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    await asyncio.wait([task])
    if not task.cancelled():
        task.result()
    return not task.cancelled()


async def conclude(watch: Watch, outputs: Outputs, patience_s: float) -> None:
    """A report's explanations come from the peers, so this must precede their end."""
    run = watch.run_data()

    async def add_explanations() -> None:
        run.update(await watch.full_run_data(patience_s))

    if outputs.report:
        await until_signal(add_explanations())
    outputs.deliver(run["summary"], run)
