"""What a self-paced member tells the observer before its first round, and after its last."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import aiohttp

from sectrust_node.swarm import checkin
from sectrust_node.swarm.member.host import Host
from sectrust_node.swarm.member.loop import FAILURES, post
from sectrust_node.swarm.member.settings import MemberSettings

_FINISH_TRIES = 3  # unheard, the member would count as dead
_RETRY_S = 0.5


@asynccontextmanager
async def show_presence(host: Host, settings: MemberSettings) -> AsyncIterator[None]:
    """Keep checking in as not yet ready, so that the observer has the member's id and address."""

    async def keep_calling() -> None:
        async with aiohttp.ClientSession(auto_decompress=False) as session:
            while True:
                call = checkin.CheckIn(
                    nonce=secrets.token_hex(8),
                    metadata=settings.metadata,
                    ids=host.ids,
                    url=host.node.url,
                    ready=False,
                    round=0,
                    quality=host.behaviour.quality(),
                    active=host.active,
                    wait_s=0,
                )
                with suppress(*FAILURES):
                    await post(session, settings, checkin.PATH, call, 0)
                await asyncio.sleep(checkin.MAX_WAIT_S)

    calling = asyncio.create_task(keep_calling())
    try:
        yield
    finally:
        calling.cancel()
        await asyncio.wait([calling])


async def say_finished(settings: MemberSettings) -> None:
    async with aiohttp.ClientSession(auto_decompress=False) as session:
        for tries in range(_FINISH_TRIES):
            await asyncio.sleep(tries * _RETRY_S)
            call = checkin.Call(nonce=secrets.token_hex(8), metadata=settings.metadata)
            with suppress(*FAILURES):
                await post(session, settings, checkin.FINISH_PATH, call, checkin.MAX_WAIT_S)
                return
