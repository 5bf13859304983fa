"""Names, numbers and times, as people and spreadsheets spell them.

One cell is often ambiguous (1,234 or 01/02/2024) where its column is not, so each reader first
learns the file's convention from the cells that show it. Errors are ValueErrors for one cell.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal

DateOrder = Literal["dmy", "mdy"]

_SPELLING = str.maketrans({"−": "-", "–": "-", "'": None, "’": None, " ": None})
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})([{mark}]\d*)?"
        rf"|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-./\s])\s*
    (?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-./,\s]+
    (?P<c>\d{1,4})\.?
    (?:[,\st]+(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?
       \s*(?P<half>[ap]m)?
       \s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<east_h>\d\d):?(?P<east_m>\d\d)?)?)?""",
    re.VERBOSE | re.IGNORECASE,
)
_COMPACT_DATE = re.compile(r"(19[7-9]|20\d)\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){1,2})?")
_GAP = re.compile(r"nan|-?inf(inity)?|n/a|na|null|none|\\n|#[a-z/0]+[!?]|#n/a", re.IGNORECASE)
_WHOLE_AS_FLOAT = re.compile(r"\d{1,30}\.0|\d(\.\d{1,30})?[eE]\+\d\d?")  # 1e5 may be hexadecimal

_LEAST_MILLISECONDS = 1e11  # as seconds, that would be after the year 5000
_UNIX_TIMES_S = (3e8, 4.2e9)  # 1979 to 2103
_DAY_NUMBERS = (29_221, 54_789)  # 1980 to 2050, as spreadsheets count days
_DAY_NUMBER_OF_1970 = 25_569
_DAY_S = 86_400


def is_number(cell: str) -> bool:
    return bool(_marks(_plain(cell)))


def is_time(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell)) or is_number(cell) or _iso(cell) is not None


def is_gap(cell: str) -> bool:
    """Whether the cell is what a program writes for a missing value."""
    return bool(_GAP.fullmatch(cell))


def is_moment(cell: str) -> bool:
    """Whether the cell is a date or a likely Unix time, and not just any number."""
    if not is_number(cell):
        return is_time(cell)
    return is_compact_date(cell) or _is_unix_time(rough_number(cell))


def rough_number(cell: str) -> float:
    """The value of a cell that `is_number`, with a guess at the decimal mark."""
    text = _plain(cell)
    return _to_float(text, _marks(text)[0])


def read_name(cell: str) -> str:
    """Data frames write user 7 as 7.0 once its column has had a gap, and NumPy as 7.000e+00."""
    if _WHOLE_AS_FLOAT.fullmatch(cell) and (number := Decimal(cell)) == int(number):
        return cell.removesuffix(".0") if cell.endswith(".0") else str(int(number))
    return cell


def in_seconds(times: Sequence[float]) -> list[float]:
    """The times in seconds, if they were in milli-, micro- or nanoseconds, or a mix of them."""
    if all(map(_is_unix_time, times)):
        return [time / _units_per_s(time) for time in times]
    units = _units_per_s(min(times))
    return [time / units for time in times]


def is_day_number(time: float) -> bool:
    return _DAY_NUMBERS[0] <= time <= _DAY_NUMBERS[1]


def day_number_to_s(day: float) -> float:
    """Rounded to a millisecond, which is all that a spreadsheet keeps."""
    return round((day - _DAY_NUMBER_OF_1970) * _DAY_S, 3)


def is_compact_date(cell: str) -> bool:
    """Whether the cell is like 20240131, perhaps followed by a time of day."""
    return bool(_COMPACT_DATE.fullmatch(cell))


def read_compact_date(cell: str) -> float:
    moment = _iso(f"{cell[:8]}T{cell[8:] or '00'}Z")
    if moment is None:
        raise ValueError("is not a date that exists; if it is a number, give --dates seconds")
    return moment.timestamp()


class Numbers:
    """Reads numbers with the decimal mark that the given cells use."""

    def __init__(self, cells: Iterable[str]) -> None:
        spellings = (_marks(_plain(cell)) for cell in cells if "," in cell or "." in cell)
        self._mark = next((marks for marks in spellings if len(marks) == 1), None)

    def read(self, cell: str) -> float:
        text = _plain(cell)
        marks = _marks(text)
        if not marks:
            raise ValueError("is not a number")
        if len(marks) == 2 and "," in text and not self._mark:
            raise ValueError("may have a decimal comma or a thousands separator; drop the comma")
        mark = marks if len(marks) == 1 else self._mark or "."
        number = _to_float(text, mark)
        if not math.isfinite(number):
            raise ValueError("is too large")
        return number


class Dates:
    """Reads dates as Unix times, with day and month in the order that the given cells use."""

    def __init__(self, cells: Iterable[str], order: DateOrder | None) -> None:
        dates = filter(None, map(_DATE.fullmatch, cells))
        self._order = order or next(filter(None, map(_order_shown, dates)), None)

    def read(self, cell: str) -> float:
        if moment := _iso(cell):
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        date = _DATE.fullmatch(cell)
        if not date:
            raise ValueError("is not a date; times must be all dates or all numbers")
        year, month, day = self._year_month_day(date["a"], date["b"], date["c"])
        hour = int(date["hour"] or 0)
        if date["half"]:
            hour = hour % 12 + (12 if date["half"].lower() == "pm" else 0)
        try:
            moment = datetime(_year(year), _month(month), int(day), hour, tzinfo=UTC)
        except ValueError:
            raise ValueError("is not a date that exists") from None
        east = timedelta(hours=int(date["east_h"] or 0), minutes=int(date["east_m"] or 0))
        seconds = 60 * int(date["minute"] or 0) + float((date["second"] or "0").replace(",", "."))
        return (
            moment.timestamp() + seconds - (-east if date["sign"] == "-" else east).total_seconds()
        )

    def _year_month_day(self, a: str, b: str, c: str) -> tuple[str, str, str]:
        if a.isalpha():
            return c, a, b
        if len(a) == 4:
            return a, b, c
        if b.isalpha() or self._order == "dmy":
            return c, b, a
        if self._order == "mdy" or int(a) == int(b):
            return c, a, b
        raise ValueError("may have the day or the month first; give --dates dmy or --dates mdy")


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).translate(_SPELLING)
    if text.startswith("(") and text.endswith(")"):  # how accountants write a negative
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def _to_float(text: str, mark: str) -> float:
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def _units_per_s(time: float) -> int:
    units = 1
    while time / units > _LEAST_MILLISECONDS and units < 10**9:
        units *= 1000
    return units


def _is_unix_time(time: float) -> bool:
    return _UNIX_TIMES_S[0] <= time / _units_per_s(time) <= _UNIX_TIMES_S[1]


def _marks(text: str) -> str:
    """The decimal marks under which the text is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text))


def _iso(cell: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(cell)
    return None


def _order_shown(date: re.Match[str]) -> DateOrder | None:
    a, b = date["a"], date["b"]
    if not (a.isdigit() and b.isdigit()) or len(a) == 4:
        return None
    if int(b) > 12:
        return "mdy"
    return "dmy" if int(a) > 12 or date["mark"] == "." else None  # no locale writes m.d.y


def _year(text: str) -> int:
    year = int(text)
    return year if len(text) > 2 else year + (2000 if year < 69 else 1900)  # POSIX's pivot


def _month(text: str) -> int:
    return int(text) if text.isdigit() else _MONTHS.index(text[:3].lower()) + 1
