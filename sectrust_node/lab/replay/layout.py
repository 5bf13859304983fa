"""Tells a table's ratings from what stands around them: titles, a header, sizes and totals."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sectrust_node.lab.replay.cells import is_gap, is_moment, is_number, is_time, rough_number
from sectrust_node.lab.replay.headings import is_header, named_roles
from sectrust_node.lab.replay.notes import Notes, ReadError
from sectrust_node.lab.replay.tables import ROWS_SAMPLED, Row, Table, is_comment, is_rating

_TOTAL = re.compile(r"((?i:(grand )?totals?)|Sum|SUM):?")
_UNIT = re.compile(r"|:?-+:?|[(\[]\D*[)\]]")  # or the rule under a Markdown table's header


class Body(NamedTuple):
    header: list[str]  # empty if there is none
    rows: list[Row]  # ratings, and any comments between them


def holds_ratings(table: Table) -> bool:
    """Whether a sheet, or a list in JSON, is more than notes."""
    sample = [table.keys or [], *(row.cells for row in table.rows[:ROWS_SAMPLED])]
    return any(is_header(cells) or is_rating(cells) for cells in sample)


def find_body(table: Table, headings: Sequence[str], notes: Notes) -> Body:
    """Split the table. `headings` are those that the user has named."""
    if table.keys:
        return Body(table.keys, table.rows)
    header, start = _find_header(table, headings)
    above, rows = table.rows[:start], table.rows[start:]
    if header:  # files that were joined repeat it
        rows = [row for row in rows if row.cells != header]
    if rows and header and all(map(_UNIT.fullmatch, rows[0].cells)):
        notes.steps.append(f"units on {table.row_word} {rows.pop(0).line} skipped")
    banner = _read_banner(above, notes)
    if rows and not header and _is_size_line(rows, "matrixmarket" in banner, notes):
        notes.steps.append(f"sizes on {table.row_word} {rows.pop(0).line} skipped")
    if len(rows) > 1 and _is_total(rows):
        notes.steps.append(f"totals on {table.row_word} {rows.pop().line} skipped")
    if titles := len(above) - bool(header):
        notes.steps.append(f"{titles} {table.row_word}{'s' * (titles > 1)} of titles or comments")
    return Body(header, rows)


def _find_header(table: Table, headings: Sequence[str]) -> tuple[list[str], int]:
    """The header, if there is one, and the index of the first row after it and any titles."""
    comments = next((at for at, row in enumerate(table.rows) if not is_comment(row.cells)), 0)
    sample = [row.cells for row in table.rows[: comments + ROWS_SAMPLED]]
    widths = Counter(len(cells) for cells in sample if len(cells) > 1 and not is_comment(cells))
    width = max(widths, key=lambda width: (widths[width], width), default=0)

    known = []
    for at, cells in enumerate(sample):
        header = _commented_header(cells, width, table.is_spaced) if is_comment(cells) else cells
        if headings and {name.casefold() for name in headings} <= set(map(str.casefold, header)):
            return header, at + 1
        if len(header) >= width - 1 and is_header(header):
            known.append((header, at + 1))
        elif len(cells) >= width and is_rating(cells) and not is_comment(cells):
            break
    if known:
        return max(known, key=lambda found: len(named_roles(found[0])))

    start = _first_rating(sample, width)
    if start is None:
        return [], len(table.rows)
    if _numbers_the_columns(sample[start], sample[start + 1 :]):
        return [cell and f"#{cell}" for cell in sample[start]], start + 1
    unknown = [cells for cells in sample[:start] if len(cells) >= width and not is_comment(cells)]
    if table.is_spaced or not unknown:
        return [], start
    return max(unknown, key=lambda cells: len(named_roles(cells))), start


def _commented_header(cells: list[str], width: int, is_spaced: bool) -> list[str]:
    """The headings in a comment like SNAP's `# FromNodeId ToNodeId Sign`, or none."""
    if not is_spaced and len(cells) >= width:
        return [cells[0].lstrip("#%/ "), *cells[1:]]
    words = re.findall(r"[^\s,;|]+", re.sub(r"^[#%/\s]+(\w+: )?", "", " ".join(cells)))
    return words if len(words) == width <= len(named_roles(words)) + 1 and _is_terse(words) else []


def _is_terse(words: list[str]) -> bool:
    """Whether no role is named twice, as it is in the sentence `from buyer to seller`."""
    roles = [role for word in words for role in named_roles([word])]
    return len(roles) == len(set(roles))


def _first_rating(sample: list[list[str]], width: int) -> int | None:
    """A damaged rating counts too: it must get an error, and not pass for a title."""
    rows = {
        at: cells for at, cells in enumerate(sample) if len(cells) > 1 and not is_comment(cells)
    }
    in_usual_order = 2 * sum(map(is_rating, rows.values())) > len(rows)
    distinct = {tuple(cells) for cells in rows.values()}
    names = Counter(name for cells in distinct for name in set(cells[:2]) if name)
    for at, cells in rows.items():
        values = cells[2:] if in_usual_order or len(cells) < width else cells
        if (
            is_rating(cells)
            or (len(cells) >= width - 1 and any(map(is_time, values)))
            or all(map(is_number, cells[:2]))
            or _lacks_its_rating(cells, names)
        ):
            return at
    return next((at for at, cells in rows.items() if len(cells) == width == 2), None)


def _lacks_its_rating(cells: list[str], names: Counter[str]) -> bool:
    """Whether a row without a number names peers of other rows, as no title or header does."""
    if len(cells) > 3 or named_roles(cells[2:]):
        return False
    familiar = [names[name] > 1 and not is_number(name) for name in cells[:2]]
    could_be_header = len(cells) == 3 and cells[2].isidentifier() and not is_gap(cells[2])
    return all(familiar) if could_be_header else any(familiar)


def _numbers_the_columns(cells: list[str], below: list[list[str]]) -> bool:
    """Whether the row is the 0, 1, 2 that pandas writes over columns without names."""
    numbers = cells if cells[0] else cells[1:]
    if not below or numbers != [str(number) for number in range(len(numbers))]:
        return False
    return all(row[0] if not cells[0] else is_moment(row[-1]) for row in below)


def _read_banner(above: list[Row], notes: Notes) -> list[str]:
    """The words of a first line like KONECT's `% asym signed`, or Matrix Market's."""
    if not above or not above[0].cells[0].startswith("%"):
        return []
    words = " ".join(above[0].cells).lstrip("%").lower().split()
    if "matrixmarket" in words and {"array", "complex"} & set(words):
        raise ReadError(
            "only a Matrix Market file of real coordinates holds ratings", above[0].line
        )
    if words[:1] == ["sym"] or ("matrixmarket" in words and words[-1].endswith("symmetric")):
        notes.warnings.append(
            "the graph is undirected; each edge is read as one rating, by its first node"
        )
    if words[:1] == ["bip"]:
        notes.warnings.append(
            "raters and targets are numbered apart, but equal numbers are read as one peer"
        )
    return words


def _is_size_line(rows: list[Row], is_expected: bool, notes: Notes) -> bool:
    """Whether the first row gives the numbers of nodes and of edges, as Matrix Market's does."""
    sizes = rows[0].cells
    if len(sizes) > 3 or not all(re.fullmatch(r"\d{1,18}", size) for size in sizes):
        return False
    edges = [row.cells for row in rows[1:] if not is_comment(row.cells)]
    if is_expected and len(sizes) == 3:
        if int(sizes[2]) != len(edges):
            notes.warnings.append(
                f"the size line announces {int(sizes[2]):,} ratings, but {len(edges):,} follow"
            )
        return True
    if not edges or int(sizes[-1]) != len(edges):
        return False
    if len(sizes) != len(edges[0]):
        return True
    # Without a banner, only a row that exceeds all the others in every column is no rating.
    bounds = [int(sizes[0]), int(sizes[-2]), len(edges) - 1]
    try:
        return all(
            abs(float(cell)) <= bound
            for cells in edges
            for cell, bound in zip(cells, bounds, strict=False)
        )
    except ValueError:
        return False


def _is_total(rows: list[Row]) -> bool:
    """Whether the last row says "Total" and has a gap or a sum. A peer may have that name too."""
    *ratings, last = (row.cells for row in rows)
    if not _TOTAL.fullmatch(next(filter(None, last))):
        return False
    if not all(last) or len(last) < len(ratings[-1]):
        return True
    columns = zip(last, *ratings, strict=False)
    numbers = (list(map(rough_number, cells)) for cells in columns if all(map(is_number, cells)))
    return len(ratings) > 1 and any(math.isclose(total, sum(parts)) for total, *parts in numbers)
