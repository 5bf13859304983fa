"""When a scenario's groups are present or cut off, for the simulator, launcher and containers."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from sectrust_node.common.errors import InputError

QUORUM = 0.75  # the share of peers that must finish a round before the next begins

_PRESENCE = "join", "leave", "crash"
_EVENT = re.compile(r"([0-9]{1,10}):(join|leave|crash)")


class Spell(NamedTuple):
    """From joining to `ending`, in rounds: "leave", "crash", or the "finish" of the run."""

    start: int
    end: float
    ending: str


class Timetable:
    """Built from (round, group, action) events. Those of one round keep their order.

    A group whose first event is to join is absent until then. An event that changes nothing, such
    as a second join, is dropped.
    """

    def __init__(self, events: Iterable[tuple[int, str, str]]) -> None:
        self._late: set[str] = set()
        self._changes: dict[int, list[tuple[str, str]]] = {}
        self._cuts: dict[str, list[int]] = {}  # the rounds of each partition and its healing
        present: dict[str, bool] = {}
        for round, group, action in sorted(events, key=lambda event: event[0]):
            if action not in _PRESENCE:
                cuts = self._cuts.setdefault(group, [])
                if (action == "heal") == len(cuts) % 2:
                    cuts.append(round)
                continue
            joins = action == "join"
            if joins and group not in present:
                self._late.add(group)
            if present.get(group) != joins:
                self._changes.setdefault(round, []).append((group, action))
            present[group] = joins

    def starts_present(self, group: str) -> bool:
        return group not in self._late

    def changes_at(self, round: int) -> list[tuple[str, str]]:
        """Return each (group, action) of coming or going, once `round` rounds are over."""
        return self._changes.get(round, [])

    def partitions(self, group: str) -> list[tuple[int, int | None]]:
        """Return the rounds at which the group is cut off, each with that of its healing if any."""
        cuts = self._cuts.get(group, [])
        return list(zip(cuts[::2], [*cuts[1::2], None], strict=False))

    def spells(self, group: str, rounds: float) -> list[Spell]:
        """Return the group's times of presence, in a run of this length."""
        changes = [(0, "join")] if self.starts_present(group) else []
        for round, due in self._changes.items():
            changes += [(round, action) for name, action in due if name == group and round < rounds]
        ends = [*changes[1::2], (rounds, "finish")]
        return [Spell(start, *end) for (start, _), end in zip(changes[::2], ends, strict=False)]


def format_events(events: Iterable[tuple[int, str]]) -> str:
    """Write one group's comings and goings as `sectrust member --events` takes them."""
    return ",".join(f"{round}:{action}" for round, action in events if action in _PRESENCE)


def parse_events(text: str, group: str) -> Timetable:
    events = []
    for word in text.replace(",", " ").split():
        if not (match := _EVENT.fullmatch(word)):
            raise InputError(f"an event is ROUND:join, ROUND:leave or ROUND:crash, not {word!r}")
        events.append((int(match[1]), group, match[2]))
    return Timetable(events)
