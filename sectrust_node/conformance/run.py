"""Running every check against one URL."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Literal

from sectrust_node.common.errors import printable
from sectrust_node.conformance.check import Check
from sectrust_node.conformance.checks import CHECKS
from sectrust_node.conformance.checks.first_reply import greet
from sectrust_node.conformance.errors import (
    DepartureError,
    NotApplicableError,
    TransientError,
    UndecidedError,
)
from sectrust_node.conformance.link import open_link
from sectrust_node.conformance.session import Exchange, Session
from sectrust_node.peer.discovery.networks import parse_url
from sectrust_node.wire.swarms import swarm_of

Verdict = Literal["passed", "failed", "skipped", "undecided"]

RUN_S = 120.0  # for all the checks; a peer 200 ms away needs about a third of that
ATTEMPTS = 3  # of a check, while the peer is busy or has just changed a token or a key
PAUSE_S = 1.0  # between them, in which an allowance of requests grows back


@dataclass(frozen=True)
class Result:
    check: Check
    verdict: Verdict
    received: str  # or why the check was skipped; fit for a terminal
    exchange: Exchange | None = None  # the one that failed


@dataclass(frozen=True)
class Findings:
    url: str
    peer: str | None  # its id, if its first reply was valid
    requests: int
    results: list[Result]

    def having(self, verdict: Verdict, level: str | None = None) -> list[Result]:
        return [x for x in self.results if x.verdict == verdict and level in (x.check.level, None)]

    @property
    def ok(self) -> bool:
        """Whether every MUST that applies was seen to hold."""
        return not (self.having("failed", "MUST") or self.having("undecided", "MUST"))


async def examine(url: str, swarm_id: str | None = None) -> Findings:
    """Raises InputError if no peer answers at the URL, or if it admits no stranger."""
    url = parse_url("the peer's address", url)
    swarm_of(swarm_id)  # a bad name is refused before anything is dialled
    results: dict[str, Result] = {}
    async with open_link(url) as link, AsyncExitStack() as cleanup:
        peer, ends_at = Session(link, swarm_id, cleanup), asyncio.get_running_loop().time() + RUN_S
        await greet(peer, url)
        for check in CHECKS:
            unmet = [results[name] for name in check.needs if results[name].verdict != "passed"]
            results[check.name] = (
                _held_back(check, unmet[0]) if unmet else await _run(check, peer, ends_at)
            )
    known = results["own-record"].verdict == "passed"
    return Findings(url, peer.record.id if known else None, link.requests, [*results.values()])


def _held_back(check: Check, needed: Result) -> Result:
    if needed.verdict == "failed":
        return Result(check, "skipped", f"`{needed.check.name}` must pass first")
    return Result(check, needed.verdict, needed.received)


async def _run(check: Check, peer: Session, ends_at: float) -> Result:
    if peer.link.lost:
        return Result(check, "undecided", "the peer has stopped answering")
    peer.last = None
    try:
        if asyncio.get_running_loop().time() >= ends_at:
            raise TimeoutError
        async with asyncio.timeout_at(ends_at):
            await _attempt(check, peer)
    except TimeoutError:
        return Result(check, "undecided", f"the checks have taken their {RUN_S:g} s")
    except DepartureError as error:
        return Result(check, "failed", printable(str(error)), peer.last)
    except UndecidedError as error:
        return Result(check, "undecided", printable(str(error)))
    except NotApplicableError as error:
        return Result(check, "skipped", printable(str(error)))
    return Result(check, "passed", "as expected")


async def _attempt(check: Check, peer: Session) -> None:
    for _ in range(ATTEMPTS - 1):
        try:
            return await check.run(peer)
        except (TransientError, UndecidedError):
            if peer.link.lost:
                raise
        await asyncio.sleep(PAUSE_S)
    return await check.run(peer)
