"""Imported last by a process that members are then forked from, on this machine or in a container.

A member shares its parent's memory until it writes to it, and Python writes a reference count to
every object that it uses. So most of a member's own memory is copies of pages on which it used one
object or two. This module builds once what each member would build, and packs what they use into
fewer pages. It leaves no thread, event loop or socket behind.
"""

import asyncio
import gc
import sys
from collections.abc import Callable
from contextlib import suppress
from types import CodeType, FunctionType

from sectrust_node.adversary.behaviour import Honest
from sectrust_node.common.errors import InputError
from sectrust_node.swarm.member.host import Host
from sectrust_node.wire.fields import Message

_FIRST_TURNS = 2  # the second has reports to weigh
_WARMING_TURNS = 8  # Python specialises a function, and so rewrites it, after this many calls
_REHEARSAL_S = 10.0  # at most; it takes a small part of a second


def _build_validators(kind: type[Message]) -> None:
    for subclass in kind.__subclasses__():
        subclass.model_rebuild()
        _build_validators(subclass)


def _rehearse(turns: int) -> None:
    """Have two throwaway peers trade on loopback.

    The libraries put off imports, caches and OpenSSL's tables until their first use. Left to each
    member, those would cost it 3 MiB.
    """
    with suppress(InputError, TimeoutError):  # a member that cannot listen will say so itself
        asyncio.run(_trade(turns))


async def _trade(turns: int) -> None:
    async with (
        asyncio.timeout(_REHEARSAL_S),
        Host(Honest(), {"model": "sectrust"}) as first,
        Host(Honest(), {"model": "hardened", "join": first.node.url}) as second,
    ):
        await second.node.wait_for_peers(1)
        for _ in range(turns):
            await first.take_turn()
            await second.take_turn()


def _code_run_by(work: Callable[[], None]) -> dict[int, CodeType]:
    """Return the code of the functions that `work` calls, by identity."""
    ran: dict[int, CodeType] = {}
    sys.setprofile(lambda frame, *_: ran.setdefault(id(frame.f_code), frame.f_code))
    try:
        work()
    finally:
        sys.setprofile(None)
    return ran


def _pack(code: dict[int, CodeType]) -> None:
    """Give functions equal copies of this code. Made in one go, those lie side by side.

    The originals lie among code that no member runs. This saves each member over 1 MiB.
    """
    for function in gc.get_objects():
        if type(function) is FunctionType and id(function.__code__) in code:
            function.__code__ = function.__code__.replace()


_build_validators(Message)
# The originals are kept, or later objects would be scattered over their places.
_originals = _code_run_by(lambda: _rehearse(_FIRST_TURNS))
_pack(_originals)
_rehearse(_WARMING_TURNS)
gc.collect()
gc.freeze()  # the collector would touch, and so copy, every shared page
