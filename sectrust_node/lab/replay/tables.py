"""Turns delimited text, JSON and workbooks into rows of text cells."""

import csv
import io
import json
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import Any, NamedTuple

from sectrust_node.lab.replay.cells import is_number, is_time
from sectrust_node.lab.replay.headings import is_header
from sectrust_node.lab.replay.notes import ReadError, quoted

MAX_COLUMNS = 256
MAX_CELLS = 32_000_000  # as 64 MiB of text can hold; JSON and workbooks need not spell empty ones
ROWS_SAMPLED = 200

_CHARACTERS_SAMPLED = 1 << 18
_SEPARATORS = {
    ",": "commas",
    ";": "semicolons",
    "\t": "tabs",
    "|": "bars",
    " ": "spaces",
    "::": "double colons",
}
_LEADING_COMMENTS = re.compile(r"(?:[#%]+[ \t].*\n|[#%]*\n|%%.*\n)*+")
_JSON_GAP = re.compile(r"(?:[\s,]|(?://|#|```).*)*+")
# A name in delimited text may begin with a bracket too, as {a GUID} and [an IPv6 address] do.
_JSON_START = re.compile(r"""\{\s*["']|\[\s*[\[{]|\[[^\]\n]*,[^\]\n]*\],?\s*(\n|\Z)""")
_JSON_LIST_OF_RECORDS = re.compile(r"\[\s*(?=[\[{])")
_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    form: str
    rows: list[Row]
    name: str = ""  # of a sheet, or of a list in a JSON object
    keys: list[str] | None = None  # JSON's, which stand for a header
    is_spaced: bool = False  # then a title splits into cells just as a header does
    row_word: str = "line"


class _Collector:
    """Collects the rows of one file, however many tables it has, and bounds them."""

    def __init__(self, max_rows: int) -> None:
        self._rows_left, self._cells_left = max_rows, MAX_CELLS

    def rows(self, lines: Iterable[tuple[int, list[str]]]) -> list[Row]:
        rows = list(islice(_rows(self._counted(lines)), self._rows_left))
        self._rows_left -= len(rows)
        return rows

    def _counted(self, lines: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        for line, cells in lines:
            self._cells_left -= len(cells) or 1
            if self._cells_left < 0:
                raise ReadError(f"more than the limit of {MAX_CELLS:,} cells")
            yield line, cells


def is_rating(cells: Sequence[str]) -> bool:
    """Whether the cells could be rater, target, rating and perhaps time, in that order."""
    cells = [cell for cell in cells if cell]
    return len(cells) > 2 and is_number(cells[2]) and all(map(is_time, cells[3:4]))


def is_comment(cells: Sequence[str]) -> bool:
    """A name may begin with # too, so a row that fills the columns is no comment."""
    first = cells[0]
    return first.startswith(("#", "%", "//", "```")) and (
        not first.strip("#%/") or not is_rating(cells)
    )


def text_tables(text: str, max_rows: int) -> list[Table]:
    """The text's table, or one for each list in a JSON object, with at most `max_rows`."""
    if _JSON_START.match(text, _skip(_JSON_GAP, text, 0)):
        return _json_tables(text, max_rows)
    start = _skip(_LEADING_COMMENTS, text, 0)
    text = text[:start].replace('"', "") + text[start:]  # a comment need not close its quotes
    separator = max(_SEPARATORS, key=lambda separator: _fit(text, separator))
    rows = list(islice(_rows(_split(text, separator)), max_rows))
    return [Table(f"text with {_SEPARATORS[separator]}", rows, is_spaced=separator == " ")]


def workbook_tables(data: bytes, max_rows: int) -> list[Table]:
    """A table for each visible sheet of an .xlsx file, with at most `max_rows`."""
    import openpyxl  # slow to load, and few files need it

    tables, collector = [], _Collector(max_rows)
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            with closing(book):
                for sheet in book.worksheets:
                    if sheet.sheet_state == "visible":
                        rows = collector.rows(_sheet_cells(sheet))
                        form = f"sheet {quoted(sheet.title)} of a workbook"
                        tables.append(Table(form, rows, sheet.title, row_word="row"))
    except ReadError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise ReadError(
            f"the workbook is damaged ({str(error.__cause__ or error)[:100]})"
        ) from None
    return tables


def _sheet_cells(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs declare fewer rows than they write
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield line, [_cell(value) for value in values]


def _rows(lines: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    """The rows that hold anything, trimmed, and without empty cells at their end."""
    for line, cells in lines:
        cells = [
            unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff\0") for cell in cells
        ]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > MAX_COLUMNS and not is_comment(cells):
            raise ReadError(f"more than the limit of {MAX_COLUMNS} columns", line)
        if cells:
            yield Row(line, cells)


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == "::":
        yield from enumerate((line.split("::") for line in io.StringIO(text)), 1)
        return
    if separator == " ":
        text = text.replace("\t", " ")  # KONECT has both on one line
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_a_rating(cells, separator):
                raise csv.Error("one cell holds the rows that follow")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ReadError(f"{error}; is a quotation mark left open?", line) from None


def _swallows_a_rating(cells: list[str], separator: str) -> bool:
    lines = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(len(line) >= len(cells) and is_rating(line[:3]) for line in lines)


def _fit(text: str, separator: str) -> tuple[bool, int]:
    """Whether the separator shows a known header, and how much the first rows look like ratings."""
    rows: list[list[str]] = []
    with suppress(ReadError):
        sample = (row.cells for row in _rows(_split(text[:_CHARACTERS_SAMPLED], separator)))
        rows.extend(islice((cells for cells in sample if not is_comment(cells)), ROWS_SAMPLED))
    is_rare = separator != " "  # in prose
    return (
        is_rare and any(map(is_header, rows)),
        sum(2 * is_rating(row) + 2 * (is_rare and len(row) > 2) + (len(row) > 1) for row in rows),
    )


def _json_tables(text: str, max_rows: int) -> list[Table]:
    records, collector = list(islice(_json_records(text), max_rows)), _Collector(max_rows)
    if len(records) == 1 and isinstance(whole := records[0][1], dict):
        lists = {
            name: value
            for name, value in whole.items()
            if isinstance(value, list) and value and isinstance(value[0], dict | list)
        }
        if lists:
            return [_json_table(enumerate(lists[name], 1), collector, name) for name in lists]
        if all(isinstance(value, dict | list) for value in whole.values()):
            raise ReadError("this JSON has no list of records; pandas needs orient='records'")
    return [_json_table(records, collector)]


def _json_records(text: str) -> Iterator[tuple[int, object]]:
    """The values that follow one another, on their own or in one list, with their lines."""
    at, counted, line = _skip(_JSON_GAP, text, 0), 0, 1
    opening = _JSON_LIST_OF_RECORDS.match(text, at)
    at, is_open = (opening.end(), True) if opening else (at, False)
    while (at := _skip(_JSON_GAP, text, at)) < len(text):
        line, counted = line + text.count("\n", counted, at), at
        if is_open and text[at] == "]":
            at, is_open = at + 1, False
            continue
        try:
            value, at = _JSON.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise ReadError(f"not valid JSON: {error.msg}", error.lineno) from None
        except RecursionError:
            raise ReadError("nested too deeply", line) from None
        yield line, value
    if is_open:
        raise ReadError("the JSON list is never closed; is the file cut short?", line)


def _json_table(
    records: Iterable[tuple[int, object]], collector: _Collector, name: str = ""
) -> Table:
    keys: dict[str, None] = {}

    def cells(line: int, record: object) -> tuple[int, list[str]]:
        if isinstance(record, list) and not keys:
            return line, [_cell(value) for value in record]
        if not isinstance(record, dict):
            raise ReadError("this JSON value is not a record like the others", line)
        fields = dict(_fields(record))
        keys.update(dict.fromkeys(fields))
        return line, [_cell(fields.get(key)) for key in keys]

    rows = collector.rows(cells(line, record) for line, record in records)
    form, row_word = (f"the list {quoted(name)} in JSON", "record") if name else ("JSON", "line")
    return Table(form, rows, name, list(keys) or None, row_word=row_word)


def _fields(record: dict[str, object]) -> Iterator[tuple[str, object]]:
    """The record's fields. An object with an id stands for that id, under a name like `user.id`."""
    for key, value in record.items():
        if isinstance(value, dict) and "id" in value:
            yield f"{key}.id", value["id"]
        else:
            yield key, value


def _cell(value: object) -> str:
    """A value of JSON or of a workbook, as text. A list or an object is no cell."""
    if value is None or isinstance(value, dict | list):
        return ""
    return str(value).encode(errors="backslashreplace").decode()  # JSON allows lone surrogates


def _skip(pattern: re.Pattern[str], text: str, at: int) -> int:
    match = pattern.match(text, at)
    return match.end() if match else at
