"""A run's series as CSV: a row for each period, and four columns for each group."""

import csv
import io
import re

from sectrust_node.results.summary import Data

_FIGURES = (
    "round",
    "transactions",
    "success_rate",
    "random_rate",
    "oracle_rate",
    "requests_per_decision",
    "latency_median_s",
    "latency_p95_s",
)
_GROUP_FIGURES = "trust", "trust_p10", "trust_p90", "dropped_share"

# A spreadsheet set to another separator may start a new cell in the middle of a name.
_FORMULA_AFTER_SEPARATOR = re.compile(r"""([,;\t\r\n])(?=["\s]*[=+\-@])""")


def as_csv(summary: Data) -> str:
    """A group's name comes only after a figure's, so no cell begins with a user's text."""
    columns = [(figure, name) for name in summary["groups"] for figure in _GROUP_FIGURES]
    headings = [_FORMULA_AFTER_SEPARATOR.sub(r"\1'", ":".join(column)) for column in columns]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*_FIGURES, *headings])
    for point in summary["series"]:
        by_group = (point["groups"][name][figure] for figure, name in columns)
        writer.writerow([*(point[figure] for figure in _FIGURES), *by_group])
    return text.getvalue()
