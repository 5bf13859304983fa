"""When a container's peer is present. Each follows its own timetable: nothing conducts them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from sectrust_node.common.errors import InputError

_EVENT = re.compile(r"([0-9]{1,10}):(join|leave|crash)")


class Spell(NamedTuple):
    """From joining to `ending`, in rounds: "leave", "crash", or the "finish" of the run."""

    start: int
    end: float
    ending: str


def format_events(events: Iterable[tuple[int, str]]) -> str:
    return ",".join(f"{round}:{action}" for round, action in events)


def parse_events(text: str) -> list[tuple[int, str]]:
    events = []
    for word in text.replace(",", " ").split():
        if not (match := _EVENT.fullmatch(word)):
            raise InputError(f"an event is ROUND:join, ROUND:leave or ROUND:crash, not {word!r}")
        events.append((int(match[1]), match[2]))
    return events


def spells(events: Iterable[tuple[int, str]], rounds: float) -> list[Spell]:
    """As in a scenario, a peer whose first event is to join is absent until then."""
    events = sorted(events, key=lambda event: event[0])
    start = None if events and events[0][1] == "join" else 0
    found = []
    for round, action in events:
        if round >= rounds:
            break
        if action == "join":
            start = round if start is None else start
        elif start is not None:
            found.append(Spell(start, round, action))
            start = None
    return found if start is None else [*found, Spell(start, rounds, "finish")]
