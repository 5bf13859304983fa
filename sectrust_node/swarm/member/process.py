"""What runs inside each process of a local swarm. It is told only about itself."""

import asyncio
import gc
import logging
import multiprocessing
import signal
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sectrust_node.adversary.registry import make_behaviour
from sectrust_node.swarm.member.host import Host
from sectrust_node.swarm.member.loop import Membership, play


@dataclass(frozen=True)
class Part:
    membership: Membership
    behaviour_options: dict[str, Any]
    node_options: dict[str, Any]
    key_seed: bytes
    seed: int
    secret: str | None  # the attackers' own


def main(part: Part) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the launcher, which stops us
    gc.freeze()  # the collector would touch, and so copy, every page shared with the parent
    name = part.membership.metadata.member
    logging.basicConfig(
        level=logging.ERROR, format=ascii(name).replace("%", "%%") + ": %(message)s"
    )
    try:
        with suppress(asyncio.CancelledError):
            asyncio.run(_run(part))
    except Exception as error:  # a user's behaviour may raise anything
        sys.exit(f"{name!a} failed: {error!a}")


async def _run(part: Part) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    launcher = multiprocessing.parent_process()
    assert task and launcher

    def stop() -> None:
        loop.remove_reader(launcher.sentinel)
        task.cancel()

    loop.add_signal_handler(signal.SIGTERM, stop)
    loop.add_reader(launcher.sentinel, stop)  # readable once the launcher has died, however
    behaviour = make_behaviour(part.membership.metadata.behaviour, part.behaviour_options)
    behaviour.rng.seed(part.seed)
    async with Host(behaviour, part.node_options, part.secret, part.key_seed) as host:
        await play(host, part.membership)
