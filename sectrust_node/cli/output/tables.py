"""Tables for a terminal."""

import math

import rich.table
from rich.console import Console

from sectrust_node.common.errors import printable
from sectrust_node.lab.stats import Estimate
from sectrust_node.lab.table import Cell, Table

_MAX_CURVE_ROWS = 21
_UNBOUNDED = 10_000


def show_tables(tables: list[Table]) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    for table in tables:
        heading = f"{table.title}: {table.measure}" if table.measure else table.title
        console.print(printable(heading), style="bold")
        for columns in _blocks(console, table):
            console.print(_grid(table, columns))
        if table.note:
            console.print(printable(table.note), style="dim")
        console.print()
    cells = (cell for table in tables for row in table.rows.values() for cell in row.values())
    if counts := sorted({cell.runs for cell in cells if isinstance(cell, Estimate)}):
        seeds = " or ".join(map(str, counts))
        legend = f"Means over {seeds} seeds; ± is the 95% confidence interval."
        console.print(legend if counts != [1] else "One seed: raise --seeds to get intervals.")


def _blocks(console: Console, table: Table) -> list[list[str]]:
    """Split the columns of a table that is too wide, rather than have its figures cut short."""
    roomy = console.options.update_width(_UNBOUNDED)
    blocks: list[list[str]] = [[]]
    for column in table.columns:
        width = console.measure(_grid(table, [*blocks[-1], column]), options=roomy).maximum
        if blocks[-1] and width > console.width:
            blocks.append([])
        blocks[-1].append(column)
    return blocks


def _grid(table: Table, columns: list[str]) -> rich.table.Table:
    grid = rich.table.Table(box=None, pad_edge=False, header_style="underline")
    grid.add_column(printable(table.row_label), overflow="fold")
    for column in columns:
        grid.add_column(printable(column), justify="right", overflow="fold")
    keys = list(table.rows)
    if table.plot == "lines":  # the JSON and the plot have every point
        keys = keys[:: -math.ceil(len(keys) / _MAX_CURVE_ROWS)][::-1]
    for key in keys:
        cells = (_text(table.rows[key].get(column), table.digits) for column in columns)
        grid.add_row(printable(str(key)), *cells)
    return grid


def _text(cell: Cell, digits: int) -> str:
    if isinstance(cell, Estimate):
        margin = "" if cell.margin is None else f" ±{cell.margin:,.{digits}f}"
        return f"{cell.mean:,.{digits}f}{margin}"
    if isinstance(cell, float):
        return f"{cell:,.{digits}f}"
    return "-" if cell is None else printable(str(cell))
