"""Decides which columns hold rater, target, rating and time.

Headings decide first, and then that usual order. Where the values speak against the outcome, the
user gets an error or a warning, with the `--columns` that would settle it.
"""

from collections.abc import Sequence
from itertools import pairwise

from sectrust_node.lab.replay.cells import is_moment, is_number, is_time, rough_number
from sectrust_node.lab.replay.headings import (
    ROLES,
    is_no_time,
    labels_rows,
    named_roles,
    surely_rates,
)
from sectrust_node.lab.replay.layout import Body
from sectrust_node.lab.replay.notes import Notes, ReadError, listed, quoted
from sectrust_node.lab.replay.tables import ROWS_SAMPLED, is_comment

Roles = dict[str, int]  # the column of each role that the file has, from 0

_MOST_GRADES = 21  # from -10 to 10; a column with more whole numbers may hold names
_LEAST_COUNTED_ROWS = 3  # fewer count up by chance


class Columns:
    def __init__(self, body: Body, notes: Notes) -> None:
        self._notes = notes
        self._line = body.rows[0].line
        self._rows = [row.cells for row in body.rows if not is_comment(row.cells)]
        self._rows = self._rows or [row.cells for row in body.rows]
        self._sample = self._rows[:: 1 + len(self._rows) // ROWS_SAMPLED]
        first_width = max(map(len, self._rows[:3]))
        header = body.header
        if header and first_width == len(header) + 1 and self._counts_rows(0):
            header = ["", *header]  # R writes no heading over its row numbers
        self.width = len(header) or first_width
        self._header = header

    def heading(self, at: int) -> str:
        return self._header[at] if at < len(self._header) else ""

    def given(self, names: Sequence[str]) -> Roles:
        """The roles as `--columns` gives them."""
        if (widest := max(map(len, self._rows))) > self.width:
            self._notes.warnings.append(
                f"some rows have {widest} columns, not {self.width}; they are counted from the left"
            )
            self.width = widest
        roles = {role: self._find(name) for role, name in zip(ROLES, names, strict=False) if name}
        if len(set(roles.values())) < len(roles):
            raise ReadError("--columns names one column twice")
        return roles

    def inferred(self) -> Roles:
        roles = named_roles(self._header)
        margin = min(next(at for at, cell in enumerate(cells) if cell) for cells in self._rows)
        free = [
            at
            for at in range(self.width)
            if at not in roles.values() and (at >= margin or self.heading(at))
        ]
        missing = [role for role in ROLES[:3] if role not in roles]
        while missing and free and self._is_index(free, roles):
            del free[0]
        roles.update(zip(missing, free, strict=False))
        spare = free[len(missing) :]
        while self._header and spare and not any(map(is_time, self._values(spare[-1]))):
            del spare[-1]  # remarks
        if missing:
            self._check_places(roles, missing, spare)
        if "time" not in roles and (time := self._time(roles, spare, missing)) is not None:
            roles["time"] = time
        self._warn_of_rivals(roles)
        return roles

    def describe(self, roles: Roles) -> str:
        parts = [f"{role} = {self._name(roles[role])}" for role in ROLES if role in roles]
        unused = [at for at in range(self.width) if at not in roles.values() and self._values(at)]
        if unused:
            parts.append(
                f"{len(unused)} more columns unused"
                if unused[1:]
                else f"{self._name(unused[0])} unused"
            )
        return ", ".join(parts)

    def _find(self, name: str) -> int:
        if name.isdecimal() and len(name) < 9:
            if not 1 <= int(name) <= self.width:
                raise ReadError(f"--columns: no column {name}; they run from 1 to {self.width}")
            return int(name) - 1
        for spelling in (str, str.casefold):
            if spelling(name) in (header := [spelling(cell) for cell in self._header]):
                return header.index(spelling(name))
        there = f"the header has {listed(self._header)}" if self._header else "there is no header"
        raise ReadError(
            f"--columns: no column is named {quoted(name)}; {there}. "
            "Give the numbers of rater, target, rating and time, such as --columns 1,2,4,3"
        )

    def _is_index(self, free: list[int], roles: Roles) -> bool:
        """Whether the first free column only labels the rows, and would shift the others."""
        at, others = free[0], len(free) - 1 + len(roles)
        if any(other < at for other in roles.values()):
            return False
        if "rater" not in roles and roles.get("target") == at + 1:
            return False
        if self._header and not self.heading(at):
            return others >= 2
        values = self._values(at)
        is_label = (
            self._header and labels_rows(self.heading(at)) and len(set(values)) == len(values)
        )
        if not (is_label or self._counts_rows(at)):
            return False
        if others != 3:
            return others > 3
        if "time" in roles or self._holds_moments(free[-1]):
            return False
        if is_label or "rating" in roles:
            return True
        if self._is_sorted(free[-1]):
            return False
        usual = dict(zip(ROLES, free, strict=False))
        shifted = dict(zip(ROLES, free[1:], strict=False))
        raise ReadError(
            f"{self._name(at)} may be the rater, or only number the rows; "
            f"give {_option(usual)} or {_option(shifted)}"
        )

    def _check_places(self, roles: Roles, placed: list[str], spare: list[int]) -> None:
        """Check the roles that were `placed` by the usual order alone."""
        for role in ("rater", "target"):
            if role not in roles:
                raise _unclear(f"no column is left for the {role}")
        rater, target, rating = roles["rater"], roles["target"], roles.get("rating")
        if len(spare) > ("time" not in roles):
            count = len(roles) + len(spare)
            if self._header:
                raise _unclear(f"none of {listed(self._header)} is known as the {placed[0]}")
            raise ReadError(
                f"{count} columns; add a header, or give the numbers of rater, target, rating and "
                "time, such as --columns 1,2,3,4; and quote any decimal commas",
                self._line,
            )
        last = roles.get("time", spare[0] if spare else None)
        has_moments = last is not None and self._holds_moments(last)
        starts_with_moments = self._holds_moments(rater) and not self._holds_moments(target)
        if "rater" in placed and starts_with_moments and not has_moments:
            raise _unclear(f"{self._name(rater)} holds times, not raters", "2,3,4,1")
        if rating is None:
            return
        if "rating" not in placed:
            if spare and spare[0] < rating and not has_moments:
                raise _unclear(f"none of {listed(self._header)} is known as the {placed[0]}")
        elif self._holds_moments(rating):
            if last is not None:
                swapped = _option({**roles, "rating": last, "time": rating})
                raise ReadError(f"{self._name(rating)} holds times, not ratings; try {swapped}")
            roles["time"] = roles.pop("rating")
        elif spare and not has_moments and is_no_time(self.heading(rating)):
            raise _unclear(f"the rating may be {self._name(rating)} or {self._name(spare[0])}")
        elif all(value.isdecimal() for value in self._values(rating)):
            self._check_for_names(rating, [rater] * ("rater" in placed) + spare)

    def _check_for_names(self, rating: int, others: list[int]) -> None:
        """The supposed ratings are whole numbers: are they names, and the ratings elsewhere?"""
        for at in others:
            numbers = set(self._numbers(at))
            if not numbers or len(numbers) > _MOST_GRADES or self._holds_moments(at):
                continue
            doubt = f"{self._name(at)} looks more like ratings than {self._name(rating)} does"
            is_graded = min(numbers) < 0 < max(numbers) or any(number % 1 for number in numbers)
            if is_graded and at < rating:
                raise _unclear(doubt, "3,2,1")
            if len(set(self._values(rating))) > _MOST_GRADES:
                self._notes.warnings.append(f"{doubt}; if so, give --columns")

    def _time(self, roles: Roles, spare: list[int], placed: list[str]) -> int | None:
        """The column that holds the time, though no heading says so."""
        spare = [at for at in spare if not is_no_time(self.heading(at))]
        moments = [at for at in spare if self._holds_moments(at)]
        if len(moments) > 1:
            raise ReadError(
                f"the time may be {' or '.join(map(self._name, moments[:3]))}; "
                f"choose one, as {_option({**roles, 'time': moments[0]})} does"
            )
        if moments:
            return moments[0]
        if self._header:
            spare = [at for at in spare if self.heading(at) and self._numbers(at)]
        if len(spare) != 1:
            return None
        at = spare[0]
        if self._is_sorted(at) and not self._header:
            return at
        if self._is_sorted(at) or "rating" in placed:
            self._notes.warnings.append(
                f"{self._name(at)} is taken for the time, though it holds no dates; "
                f"{_option(roles)} leaves it out"
            )
            return at
        self._notes.warnings.append(
            f"{self._name(at)} is not taken for the time; "
            f"if it is the time, give {_option({**roles, 'time': at})}"
        )
        return None

    def _warn_of_rivals(self, roles: Roles) -> None:
        """Mention an unused column that has as good a claim as the rating's or the time's."""
        for at in sorted(set(range(len(self._header))) - set(roles.values())):
            claims = set(named_roles([self.heading(at)]) if self._numbers(at) else ())
            if self._holds_moments(at) and not is_no_time(self.heading(at)):
                claims.add("time")
            for role in claims & roles.keys() & {"rating", "time"}:
                if not (
                    surely_rates(self.heading(roles[role])) or self._holds_moments(roles[role])
                ):
                    self._notes.warnings.append(
                        f"the {role} is read from {self._name(roles[role])}; "
                        f"for {self._name(at)}, give {_option({**roles, role: at})}"
                    )

    def _name(self, at: int) -> str:
        return quoted(self.heading(at)) if self.heading(at) else f"column {at + 1}"

    def _values(self, at: int) -> list[str]:
        return [cells[at] for cells in self._sample if at < len(cells) and cells[at]]

    def _numbers(self, at: int) -> list[float]:
        """The column's sample, roughly, or nothing unless it is all numbers."""
        values = self._values(at)
        return [rough_number(value) for value in values] if all(map(is_number, values)) else []

    def _holds_moments(self, at: int) -> bool:
        """Most cells decide, so that a damaged one gets its own error."""
        values = self._values(at)
        return sum(map(is_moment, values)) > 0.75 * len(values)

    def _is_sorted(self, at: int) -> bool:
        """Whether the column rises or falls like a clock, and not in the few steps of a grade."""
        numbers = self._numbers(at)
        steps = [b - a for a, b in pairwise(numbers) if a != b]
        return (
            bool(numbers)
            and len({step > 0 for step in steps}) < 2
            and len(numbers) < 2 + 20 * len(steps)
        )

    def _counts_rows(self, at: int) -> bool:
        return len(self._rows) >= _LEAST_COUNTED_ROWS and any(
            all(cells[at : at + 1] == [str(n)] for n, cells in enumerate(self._rows, first))
            for first in (0, 1)
        )


def _option(roles: Roles) -> str:
    numbers = (str(roles[role] + 1) if role in roles else "" for role in ROLES)
    return "--columns " + ",".join(numbers).rstrip(",")


def _unclear(cause: str, example: str = "1,2,3,4") -> ReadError:
    return ReadError(
        f"{cause}; give the columns of rater, target, rating and time, such as --columns {example}"
    )
