"""What a check is, and the two commonest kinds: a request to serve, and one to refuse."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from sectrust_node.conformance.errors import DepartureError
from sectrust_node.conformance.link import Request
from sectrust_node.conformance.session import Session
from sectrust_node.wire.messages import REQUESTS
from sectrust_node.wire.refusal import STATUS

Level = Literal["MUST", "SHOULD"]
Run = Callable[[Session], Awaitable[None]]
Build = Callable[[Session], Request]


@dataclass(frozen=True)
class Check:
    """One rule of the protocol. A request that it sends has one fault at most."""

    name: str
    level: Level
    section: str  # a page of protocol/, and the anchor of a heading
    sent: str
    expected: str
    needs: tuple[str, ...]  # checks that must have passed, so that a fault is reported once
    run: Run


class Section:
    """The checks of one section of the protocol, in the order in which they run."""

    def __init__(self, anchor: str, needs: tuple[str, ...] = (), page: str = "README.md") -> None:
        self._cited, self._needs = f"protocol/{page}#{anchor}", needs
        self.checks: list[Check] = []

    def check(
        self, name: str, sent: str, expected: str, level: Level = "MUST", needs: str = ""
    ) -> Callable[[Run], None]:
        """Return a decorator that makes a check of a coroutine function."""
        needed = (*self._needs, *needs.split())
        return lambda run: self.checks.append(
            Check(name, level, self._cited, sent, expected, needed, run)
        )

    def serves(self, name: str, sent: str, build: Build, needs: str = "") -> None:
        @self.check(name, sent, "a valid reply", needs=needs)
        async def run(peer: Session) -> None:
            await peer.expect_reply(build(peer))

    def refuses(
        self,
        name: str,
        sent: str,
        reason: str,
        build: Build,
        level: Level = "MUST",
        needs: str = "",
    ) -> None:
        @self.check(name, sent, refusal(reason), level, needs)
        async def run(peer: Session) -> None:
            await peer.expect_refusal(build(peer), reason)

    def refuses_each(
        self, name: str, fault: str, reason: str, build: Callable[[Session, str], Request]
    ) -> None:
        """The same for a fault that matters in every type of request."""

        @self.check(name, f"a hello, an ask and a transact, each {fault}", refusal(reason))
        async def run(peer: Session) -> None:
            for kind in REQUESTS:
                reasons = [reason] if kind == "hello" else [reason, "declined"]
                with about(f"the `{kind}`"):
                    await peer.expect_refusal(build(peer, kind), *reasons)


@contextmanager
def about(which: str) -> Iterator[None]:
    """Say in a departure which of a check's requests it followed."""
    try:
        yield
    except DepartureError as error:
        raise type(error)(f"{error} ({which})") from None


def refusal(*reasons: str) -> str:
    """Describe the refusals that a check expects."""
    return ", or ".join(f"status {STATUS[reason]}, refused as `{reason}`" for reason in reasons)
