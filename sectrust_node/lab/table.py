"""What an experiment or a sweep returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from sectrust_node.lab.stats import Estimate

Cell = Estimate | float | str | None
Plot = Literal["lines", "log-lines", "bars"] | None


@dataclass(frozen=True)
class Table:
    """`rows` maps each row's key to its cells, by column. `row_label` says what the keys are.

    To be drawn, give `plot`: "lines" has a curve per column over numeric keys, and "bars" a
    cluster per row. `measure` says what the cells hold, and labels the axis.
    """

    title: str
    row_label: str
    rows: Mapping[Any, Mapping[str, Cell]]
    measure: str = ""
    plot: Plot = None
    note: str = ""
    digits: int = 3

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.rows.values() for column in row))

    def as_data(self) -> dict[str, Any]:
        rows = [
            {"key": key, "cells": {column: cell_as_data(cell) for column, cell in row.items()}}
            for key, row in self.rows.items()
        ]
        about = {name: getattr(self, name) for name in ("title", "row_label", "measure", "note")}
        return {**about, "columns": self.columns, "rows": rows}


def cell_as_data(cell: Cell) -> object:
    if not isinstance(cell, Estimate):
        return cell
    return {name: value and round(value, 6) for name, value in asdict(cell).items()}
