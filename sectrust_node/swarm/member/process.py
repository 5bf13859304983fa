"""What runs inside each process of a local swarm. It is told only about itself."""

import asyncio
import logging
import multiprocessing
import signal
import sys
from contextlib import suppress

from sectrust_node.common.errors import InputError, printable
from sectrust_node.swarm.member.loop import play
from sectrust_node.swarm.member.settings import MemberSettings


def main(settings: MemberSettings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the launcher, which stops this
    name = settings.name
    logging.basicConfig(
        level=logging.ERROR, format=ascii(name).replace("%", "%%") + ": %(message)s"
    )
    try:
        with suppress(asyncio.CancelledError):
            asyncio.run(_run(settings))
    except InputError as error:
        sys.exit(printable(f"{name} failed: {error}"))
    except Exception as error:  # a user's behaviour may raise anything
        sys.exit(f"{name!a} failed: {error!a}")


async def _run(settings: MemberSettings) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    launcher = multiprocessing.parent_process()
    assert task and launcher

    def stop() -> None:
        loop.remove_reader(launcher.sentinel)
        task.cancel()

    loop.add_signal_handler(signal.SIGTERM, stop)
    loop.add_reader(launcher.sentinel, stop)  # readable once the launcher has died, however
    async with settings.make_host() as host:
        await play(host, settings)
