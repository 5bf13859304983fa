"""The local API's answers, as the typed clients return them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from sectrust_node.trust.values import Explanation, Opinion, Score, Witness

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Ticket:
    """A sidecar's pick. Hand it back once, to `done`, `failed` or `cancel`, within an hour.

    Attributes:
        subject: The candidate to use.
        reason: Why it was picked, for people. The wording may change.
        id: What the sidecar knows the pick by.
    """

    subject: str
    reason: str
    id: str


@dataclass(frozen=True, slots=True)
class SidecarStatus:
    """Who a sidecar is.

    Attributes:
        id: The id that other peers know it by.
        url: Where they reach it. None behind NAT.
        model: The name of its trust model.
        version: Its release of sectrust-node.
        peers: How many peers it knows.
        isolated: Whether it knows peers, and none of them answers.
    """

    id: str
    url: str | None
    model: str
    version: str
    peers: int
    isolated: bool = False


@dataclass(frozen=True, slots=True)
class SubjectStatus:
    """What a sidecar has seen of one subject, in one context.

    Attributes:
        subject: Its name, which for a peer is its id.
        trust: From 0 to 1.
        deals: How many outcomes have been recorded for it.
        url: A peer's address. None for any other subject.
        credibility: How far a peer's reports are believed. None for any other subject.
        latency_s: The mean time from a pick to a good answer, lately. None before the first.
        availability: The share of recent picks that it answered. None before the first has ended.
        in_flight: Its unfinished picks.
        paused_for_s: How long it is still passed over, after giving no answer.
        banned_for_s: What is left of a ban: infinity if it is permanent, None if there is none.
    """

    subject: str
    trust: float
    deals: int
    url: str | None = None
    credibility: float | None = None
    latency_s: float | None = None
    availability: float | None = None
    in_flight: int = 0
    paused_for_s: float = 0.0
    banned_for_s: float | None = None


def read(kind: type[T], answer: Mapping[str, Any], **more: object) -> T:
    """Fill a dataclass. A later release may send more fields, and an earlier one fewer."""
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: answer[name] for name in names & answer.keys()} | more)


def read_subjects(answer: Mapping[str, Any]) -> list[SubjectStatus]:
    rows = [{**peer, "subject": peer["id"]} for peer in answer["peers"]] + answer["subjects"]
    found = [read(SubjectStatus, row, banned_for_s=_banned_for_s(row)) for row in rows]
    return sorted(found, key=lambda status: status.trust, reverse=True)


def read_explanation(answer: Mapping[str, Any]) -> Explanation:
    """The inverse of `Explanation.to_dict`."""
    witnesses = tuple(
        read(Witness, row, opinion=Opinion(*(row[name] for name in Opinion._fields)))
        for row in answer["witnesses"]
    )
    score, left_s = read(Score, answer), _banned_for_s(answer)
    return read(Explanation, answer, score=score, witnesses=witnesses, banned_for_s=left_s)


def _banned_for_s(row: Mapping[str, Any]) -> float | None:
    left_s = row.get("banned_for_s")
    return math.inf if row.get("banned") and left_s is None else left_s
