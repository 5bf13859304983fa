"""Draws tables. Needs matplotlib, from the `plots` extra."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sectrust_node.lab.stats import Estimate
from sectrust_node.lab.table import Table

# Mostly Okabe and Ito's palette. Markers, dashes and hatching repeat what colour says.
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#000000",
    "#882255",
    "#999999",
)
_MARKERS = "os^vDPX*<>h"
_DASHES = "-", "--", "-.", ":"
_HATCHES = "", "//", "..", "xx", "\\\\"
_MAX_MARKED_POINTS = 15
_PANEL_INCHES = 5.6, 3.4


def draw(tables: Sequence[Table], path: Path) -> None:
    """Save one picture, with a panel for each table."""
    across = min(len(tables), 2)
    down = math.ceil(len(tables) / across)
    width, height = _PANEL_INCHES
    figure = Figure((width * across, height * down), layout="constrained")
    for index, table in enumerate(tables):
        axes = figure.add_subplot(down, across, index + 1)
        (_bars if table.plot == "bars" else _lines)(axes, table)
        axes.set_title(textwrap.fill(table.title, 56), fontsize=10, loc="left")
        axes.set_axisbelow(True)
        axes.grid(color="#e6e6e6")
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
        if len(table.columns) > 1:
            axes.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=90, metadata={"Software": None})


def _lines(axes: Axes, table: Table) -> None:
    keys = list(table.rows)
    for index, column in enumerate(table.columns):
        means, margins = _series(table, column)
        colour = _COLOURS[index % len(_COLOURS)]
        axes.plot(
            keys,
            means,
            label=column,
            color=colour,
            linestyle=_DASHES[index % len(_DASHES)],
            marker=_MARKERS[index % len(_MARKERS)] if len(keys) <= _MAX_MARKED_POINTS else "",
            markersize=4,
        )
        low = [mean - margin for mean, margin in zip(means, margins, strict=True)]
        high = [mean + margin for mean, margin in zip(means, margins, strict=True)]
        # Two seeds give vast intervals, which must not squash the curves: bands set no limits.
        limits = axes.dataLim.frozen()
        axes.fill_between(keys, low, high, color=colour, alpha=0.12, linewidth=0)
        axes.dataLim.set(limits)
    axes.update_datalim([(0, 0)], updatex=False)  # or noise in a flat curve looks like a trend
    axes.autoscale_view()
    if table.plot == "log-lines":
        axes.set_xscale("log")
        axes.set_xticks(keys, [f"{key:,}" for key in keys])
        axes.minorticks_off()
    axes.set_xlabel(table.row_label, fontsize=9)
    axes.set_ylabel(table.measure, fontsize=9)


def _bars(axes: Axes, table: Table) -> None:
    thickness, rows = 0.8 / len(table.columns), range(len(table.rows))
    for index, column in enumerate(table.columns):
        means, margins = _series(table, column)
        axes.barh(
            [row - 0.4 + (index + 0.5) * thickness for row in rows],
            means,
            thickness,
            xerr=margins,
            label=column,
            color=_COLOURS[index % len(_COLOURS)],
            hatch=_HATCHES[index % len(_HATCHES)],
            edgecolor="white",
            error_kw={"linewidth": 0.8},
        )
    axes.set_yticks(rows, [str(key) for key in table.rows])
    axes.invert_yaxis()
    axes.set_xlabel(table.measure, fontsize=9)
    axes.set_ylabel(table.row_label, fontsize=9)


def _series(table: Table, column: str) -> tuple[list[float], list[float]]:
    """Return a column's means and margins. A cell without a number leaves a gap."""
    means, margins = [], []
    for row in table.rows.values():
        cell = row.get(column)
        if not isinstance(cell, Estimate):
            cell = Estimate(cell if isinstance(cell, int | float) else math.nan, None, 1)
        means.append(cell.mean)
        margins.append(cell.margin or 0.0)
    return means, margins
