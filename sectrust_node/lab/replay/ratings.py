"""Reads a file of ratings, however it was saved or published.

The steps are `archives`, `tables`, `layout`, `columns` and `cells`, in that order.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from sectrust_node.common.errors import InputError
from sectrust_node.common.textfile import decode, read_bytes
from sectrust_node.lab.replay import cells
from sectrust_node.lab.replay.archives import Unpacked, is_named, unpack
from sectrust_node.lab.replay.columns import Columns, Roles
from sectrust_node.lab.replay.headings import says_seconds
from sectrust_node.lab.replay.layout import find_body, holds_ratings
from sectrust_node.lab.replay.notes import Notes, ReadError, listed, quoted
from sectrust_node.lab.replay.tables import (
    ROWS_SAMPLED,
    Row,
    Table,
    is_comment,
    text_tables,
    workbook_tables,
)

MAX_BYTES = 64 << 20
MAX_RATINGS = 1 << 20  # a full sheet, and room for the 1,000,209 of MovieLens 1M

TimeForm = cells.DateOrder | Literal["days", "seconds"]

_LATEST_S = 1e13  # 300,000 years
_VERDICTS = {"true": 1.0, "false": 0.0, "positive": 1.0, "neutral": 0.0, "negative": -1.0}
_THOUSANDS = re.compile(r"(?<=\d)[,. ](?=\d{3}\b)")


class Rating(NamedTuple):
    rater: str
    target: str
    value: float
    time_s: float
    line: int


class _Column(NamedTuple):
    role: str
    heading: str
    cells: list[str]
    lines: list[int]

    def read(self, read_cell: Callable[[str], float]) -> list[float]:
        values = []
        for line, cell in zip(self.lines, self.cells, strict=True):
            try:
                values.append(read_cell(cell))
            except ValueError as error:
                hint = "" if values or "--" in str(error) else "; --columns chooses another column"
                raise ReadError(f"the {self.role} {quoted(cell)} {error}{hint}", line) from None
        return values


def read_ratings(
    path: Path,
    encoding: str | None = None,
    dates: TimeForm | None = None,
    warn: Callable[[str], None] = lambda message: None,
    *,
    columns: Sequence[str] = (),
    table: str | None = None,
    tell: Callable[[str], None] = lambda message: None,
) -> list[Rating]:
    """The ratings in the file's order. Without a time column, a rating's time is its position.

    `tell` gets one sentence on how the file was read, and `warn` one for each doubt.
    """
    notes, row_word = Notes(), "line"
    try:
        unpacked = unpack(read_bytes(path, MAX_BYTES), MAX_BYTES, table, notes)
        chosen = _choose_table(_tables(unpacked, path, encoding, notes), unpacked.files, table)
        row_word = chosen.row_word
        notes.steps.append(chosen.form)
        ratings = _ratings(_select(chosen, columns, notes), dates, notes)
    except ReadError as error:
        place = f", {row_word} {error.line}" if error.line else ""
        steps = f" (read as: {'; '.join(notes.steps)})" if notes.steps else ""
        raise InputError(f"{path}{place}: {error}{steps}") from None
    tell(f"read {path} as: {'; '.join(notes.steps)}")
    for warning in notes.warnings:
        warn(warning)
    return ratings


def _tables(unpacked: Unpacked, path: Path, encoding: str | None, notes: Notes) -> list[Table]:
    max_rows = MAX_RATINGS + ROWS_SAMPLED  # with room for titles
    if unpacked.is_workbook:
        tables = workbook_tables(unpacked.data, max_rows)
    else:
        tables = text_tables(_decode(unpacked.data, str(path), encoding, notes), max_rows)
    if sum(len(table.rows) for table in tables) >= max_rows:
        raise _too_many()
    return tables


def _too_many() -> ReadError:
    return ReadError(f"more than the limit of {MAX_RATINGS:,} ratings")


def _decode(data: bytes, name: str, encoding: str | None, notes: Notes) -> str:
    try:
        return decode(data, name, encoding)
    except InputError:
        # Names are only compared, so a wrong code page misspells them but changes no figure.
        for code_page in () if encoding or b"\0" in data else ("cp1252", "latin-1"):
            with suppress(InputError):
                text = decode(data, name, code_page)
                notes.warnings.append(
                    f"{name} is not UTF-8; read as {code_page}, which --encoding overrides"
                )
                return text
        raise


def _choose_table(tables: list[Table], files: list[str], wanted: str | None) -> Table:
    if wanted is not None and not any(is_named(file, wanted) for file in files):
        for table in tables:
            if table.name == wanted:
                return table
        names = files + [table.name for table in tables if table.name]
        raise ReadError(
            f"--table: no {quoted(wanted)} here" + f"; try {listed(names)}" * bool(names)
        )
    likely = [table for table in tables if holds_ratings(table)] if tables[1:] else tables
    if len(likely) > 1:
        names = [table.name for table in likely]
        raise ReadError(f"the ratings may be in any of {listed(names)}; name one with --table")
    return max(likely or tables, key=lambda table: len(table.rows), default=Table("empty", []))


def _select(table: Table, names: Sequence[str], notes: Notes) -> dict[str, _Column]:
    """The column of each role that the table has."""
    body = find_body(table, [name for name in names if name and not name.isdecimal()], notes)
    if rows := body.rows:
        columns = Columns(body, notes)
        roles = columns.given(names) if names else columns.inferred()
        rows = [row for row in rows if not _is_remark(row, roles)]
    if not rows:
        raise ReadError("no ratings; each row needs rater, target, rating, time")
    if len(rows) > MAX_RATINGS:
        raise _too_many()
    for line, row in rows:
        if len(row) > columns.width:
            raise ReadError(
                f"{len(row)} columns, not {columns.width}; quote any cell that holds the "
                "separator, or choose with --columns",
                line,
            )
        for role, at in roles.items():
            if at >= len(row) or not row[at]:
                hint = "; --columns can leave the times out" if role == "time" else ""
                raise ReadError(f"the {role} is missing{hint}", line)
    notes.steps.append(columns.describe(roles))
    lines = [row.line for row in rows]
    return {
        role: _Column(role, columns.heading(at), [row.cells[at] for row in rows], lines)
        for role, at in roles.items()
    }


def _is_remark(row: Row, roles: Roles) -> bool:
    """Whether the row is a comment, and not the rating of a name that begins like one."""
    if not is_comment(row.cells):
        return False
    if "rating" not in roles or len(row.cells) <= max(roles.values()):
        return True
    values = [row.cells[roles[role]] for role in ("rating", "time") if role in roles]
    return not row.cells[0].strip("#%/") or not all(map(cells.is_time, values))


def _ratings(columns: dict[str, _Column], form: TimeForm | None, notes: Notes) -> list[Rating]:
    lines = columns["rater"].lines
    rating, time = columns.get("rating"), columns.get("time")
    numbers = cells.Numbers(cell for column in (rating, time) if column for cell in column.cells)
    if rating is None:
        values = [1.0] * len(lines)
        notes.warnings.append("no column of ratings; each row is read as a rating of 1")
    elif all(cell.lower() in _VERDICTS for cell in rating.cells):
        values = [_VERDICTS[cell.lower()] for cell in rating.cells]
    else:
        values = rating.read(numbers.read)
    if time is None:
        times = [float(position) for position in range(len(lines))]
        notes.steps.append("no times, so the rows' order is the time")
    else:
        times = _times(time, numbers, form, notes)
    raters, targets = _names(columns["rater"], columns["target"], notes)
    return list(map(Rating, raters, targets, values, times, lines))


def _times(
    column: _Column, numbers: cells.Numbers, form: TimeForm | None, notes: Notes
) -> list[float]:
    if not cells.is_number(column.cells[0]):
        notes.steps.append("times as dates")
        order = form if form in ("dmy", "mdy") else None
        return column.read(cells.Dates(column.cells, order).read)
    times = column.read(numbers.read)
    is_open = form != "seconds" and not says_seconds(column.heading)
    if form == "days" or (is_open and all(map(cells.is_day_number, times))):
        notes.steps.append("times as a spreadsheet's day numbers")
        if form != "days" and "date" not in column.heading.lower():
            notes.warnings.append(
                f"times like {column.cells[0]} are read as a spreadsheet's day numbers; "
                "if they are seconds, give --dates seconds"
            )
        times = [cells.day_number_to_s(time) for time in times]
    elif is_open and all(map(cells.is_compact_date, column.cells)):
        notes.steps.append("times as dates without separators")
        times = column.read(cells.read_compact_date)
    elif form != "seconds" and (seconds := cells.in_seconds(times)) != times:
        notes.steps.append("times in fractions of a second")
        times = seconds
    else:
        notes.steps.append("times in seconds")
    for line, cell, time_s in zip(column.lines, column.cells, times, strict=True):
        if abs(time_s) > _LATEST_S:
            raise ReadError(f"the time {quoted(cell)} is too large", line)
    return times


def _names(raters: _Column, targets: _Column, notes: Notes) -> tuple[list[str], list[str]]:
    """Names are ids, in which a letter's case may matter. Likely slips get only a warning."""
    names = {cell: cells.read_name(cell) for cell in dict.fromkeys(raters.cells + targets.cells)}
    if gaps := [name for name in names if cells.is_gap(name)]:
        notes.warnings.append(f"{quoted(gaps[0])} is read as a name, but may mark a missing one")
    spellings: dict[str, str] = {}
    for name in names.values():
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        plain = _THOUSANDS.sub("", plain)
        if (other := spellings.setdefault(plain, name)) != name:
            notes.warnings.append(f"{quoted(other)} and {quoted(name)} are read as two names")
            break
    return [names[cell] for cell in raters.cells], [names[cell] for cell in targets.cells]
