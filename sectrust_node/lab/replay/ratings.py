"""Reads a file of ratings, however it was saved."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sectrust_node.common.errors import InputError, SectrustError
from sectrust_node.common.textfile import read_text
from sectrust_node.lab.replay.cells import DateOrder, Dates, Numbers, is_number, is_time

MAX_BYTES = 64 << 20
MAX_RATINGS = 1_000_000
MAX_COLUMNS = 256

_SEPARATORS = ",;\t| "
_ROWS_SAMPLED = 200
_LEAST_MILLISECONDS = 1e11  # as seconds, that would be after the year 5000
_HEADINGS = (  # in the order of a file without a header
    {"rater", "source", "src", "from", "user", "reviewer", "buyer", "truster", "trustor"},
    {"target", "ratee", "rated", "subject", "dst", "to", "item", "seller", "provider", "trustee"},
    {"rating", "score", "value", "weight", "stars", "outcome", "vote"},
    {"time", "timestamp", "date", "datetime", "unixtime", "when", "createdat"},
)


class Rating(NamedTuple):
    rater: str
    target: str
    value: float
    time_s: float
    line: int


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _LineError(SectrustError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def read_ratings(
    path: Path,
    encoding: str | None = None,
    dates: DateOrder | None = None,
    warn: Callable[[str], None] = lambda message: None,
) -> list[Rating]:
    """The ratings in the file's order. Without a time column, a rating's time is its position."""
    text = unicodedata.normalize("NFC", _decode(path, encoding, warn))
    try:
        separator = max(_SEPARATORS, key=lambda separator: _fit(text, separator))
        rows = list(islice(_rows(text, separator), MAX_RATINGS + _ROWS_SAMPLED))
        table = _table(rows)
        if len(table) > MAX_RATINGS or len(rows) == MAX_RATINGS + _ROWS_SAMPLED:
            raise InputError(f"{path}: more than the limit of {MAX_RATINGS:,} ratings")
        if not table:
            raise InputError(f"{path}: no ratings; each row needs rater, target, rating, time")
        return _parse(table, dates)
    except _LineError as error:
        raise InputError(f"{path}, {error}") from None


def _decode(path: Path, encoding: str | None, warn: Callable[[str], None]) -> str:
    try:
        return read_text(path, MAX_BYTES, encoding)
    except InputError:
        # Names are only compared, so a wrong code page misspells them but changes no figure.
        for code_page in () if encoding or not path.is_file() else ("cp1252", "latin-1"):
            with suppress(InputError):
                text = read_text(path, MAX_BYTES, code_page)
                if "\0" not in text:
                    warn(f"{path} is not UTF-8; read as {code_page}, which --encoding overrides")
                    return text
        raise


def _rows(text: str, separator: str) -> Iterator[_Row]:
    """The rows that hold anything, trimmed, and without empty cells at their end."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) > MAX_COLUMNS:
                raise _LineError(line, f"more than the limit of {MAX_COLUMNS} columns")
            if cells:
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise _LineError(line, f"{error}; is a quotation mark left open?") from None


def _fit(text: str, separator: str) -> tuple[bool, int]:
    """Whether the separator shows a known header, and how many of the first rows look right."""
    rows: list[_Row] = []
    with suppress(_LineError):
        rows.extend(islice(_rows(text[: 1 << 18], separator), _ROWS_SAMPLED))
    return (
        separator != " " and any(_named_columns(row.cells) for row in rows),
        sum(_is_rating(row.cells) + (len(row.cells) > 2 and separator != " ") for row in rows),
    )


def _is_rating(cells: Sequence[str]) -> bool:
    cells = [cell for cell in cells if cell]
    return len(cells) > 2 and is_number(cells[2]) and all(map(is_time, cells[3:4]))


def _named_columns(cells: Sequence[str]) -> list[int] | None:
    """Where a header puts rater, target, rating and, if it has one, time."""
    names = [re.sub(r"\(.*\)|[\W_]", "", cell[:40].lower()).removesuffix("id") for cell in cells]
    found = [[at for at, name in enumerate(names) if name in known] for known in _HEADINGS]
    return [places[0] for places in found if places] if all(found[:3]) else None


def _table(rows: list[_Row]) -> list[_Row]:
    """The rows of ratings alone, each cut down to rater, target, rating and perhaps time."""
    for start, row in enumerate(rows[:_ROWS_SAMPLED]):
        if columns := _named_columns(row.cells):
            body = [other for other in rows[start:] if other.cells != row.cells]
            if len(columns) == 4 or len(row.cells) == 3:
                return _select(body, columns, len(row.cells))
            unused = [at for at, name in enumerate(row.cells) if name and at not in columns]
            if len(unused) > 1:
                raise _LineError(row.line, "no column is named time; rename the one that holds it")
            return _select(body, columns + unused, len(row.cells))
        if _is_rating(row.cells) and not _is_comment(row):
            break
    else:
        return []

    # Titles and a header hold no number or date, so a row that does is a damaged rating.
    above = [row for row in rows[:start] if not _is_comment(row)]
    for row in above:
        if len(row.cells) >= len(rows[start].cells) - 1 and any(map(is_time, row.cells[2:])):
            start = rows.index(row)
            break
    first = rows[start]
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows[start:])
    width = max(len(row.cells) for row in rows[start : start + 3] if not _is_comment(row))
    if width - margin > 4:
        raise _LineError(
            first.line,
            f"{width - margin} columns; add a header that names rater, target, rating and time, "
            "and quote any decimal commas",
        )
    return _select(rows[start:], range(margin, width), width)


def _is_comment(row: _Row) -> bool:
    """A name may begin with # too, so a row that fills the columns is no comment."""
    first = row.cells[0]
    return first.startswith(("#", "%")) and (len(first) == 1 or not _is_rating(row.cells))


def _select(rows: list[_Row], columns: Sequence[int], width: int) -> list[_Row]:
    table = []
    for row in rows:
        line, cells = row
        picked = [cells[at] if at < len(cells) else "" for at in columns]
        if _is_comment(row) and (len(cells[0]) == 1 or not _is_rating(picked)):
            continue
        if len(cells) > width:
            raise _LineError(
                line, f"{len(cells)} columns, not {width}; quote any cell that holds the separator"
            )
        if not all(picked):
            missing = ("rater", "target", "rating", "time")[picked.index("")]
            raise _LineError(line, f"the {missing} is missing")
        table.append(_Row(line, picked))
    return table


def _parse(table: list[_Row], order: DateOrder | None) -> list[Rating]:
    numbers = Numbers(cell for row in table for cell in row.cells[2:])
    values = _column(table, 2, "rating", numbers.read)
    if len(table[0].cells) == 3:
        times = [float(position) for position in range(len(table))]
    elif is_number(table[0].cells[3]):
        times = _column(table, 3, "time", numbers.read)
        while min(times) > _LEAST_MILLISECONDS:  # or micro-, or nanoseconds
            times = [time / 1000 for time in times]
    else:
        times = _column(table, 3, "time", Dates((row.cells[3] for row in table), order).read)
    for row, time_s in zip(table, times, strict=True):
        if abs(time_s) > 100 * _LEAST_MILLISECONDS:
            raise _LineError(row.line, f"the time {row.cells[3][:40]!r} is too large")
    return [
        Rating(_name(row.cells[0]), _name(row.cells[1]), value, time_s, row.line)
        for row, value, time_s in zip(table, values, times, strict=True)
    ]


def _name(cell: str) -> str:
    """Data frames write a column of numbered users as 7.0 once it has had a gap."""
    whole = cell.removesuffix(".0")
    return whole if whole.isdigit() else cell


def _column(table: list[_Row], at: int, name: str, read: Callable[[str], float]) -> list[float]:
    column = []
    for line, cells in table:
        try:
            column.append(read(cells[at]))
        except ValueError as error:
            raise _LineError(line, f"the {name} {cells[at][:40]!r} {error}") from None
    return column
