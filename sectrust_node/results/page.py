"""The dashboard as one self-contained file: a report embeds its runs, the live page polls."""

import base64
import hashlib
import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from string import Template

from sectrust_node.common.data import Data
from sectrust_node.results.summary import as_csv

FORMAT_VERSION = 1
DATA_TAG = '<script type="application/json" id="sectrust-runs">'

_STATIC = Path(__file__).with_name("static")
_STYLES = "uplot/uPlot.min.css", "style.css"
_SCRIPTS = (
    "uplot/uPlot.iife.min.js",
    *("dom.js", "figures.js", "charts.js", "matrix.js", "explain.js"),
    *("views.js", "compare.js", "live.js", "main.js"),
)


@cache
def live_page() -> str:
    return _render(None, connect="'self'")


def report_page(runs: Sequence[Data]) -> str:
    """Return a page that shows one run in full, or several side by side."""
    data: Data = {"version": FORMAT_VERSION, "runs": [_with_terms_once(run) for run in runs]}
    if len(runs) == 1:
        data["csv"] = as_csv(runs[0]["summary"])
    return _render(data, connect="'none'")


def _with_terms_once(run: Data) -> Data:
    """Keep the meanings of the terms in only one explanation of each viewer, to save space."""
    terms = {one["viewer"]: one["terms"] for one in run["explanations"] if one.get("terms")}
    thinned = [one | {"terms": terms.pop(one["viewer"], None)} for one in run["explanations"]]
    return run | {"explanations": thinned}


def _render(data: Data | None, connect: str) -> str:
    style = "\n".join(map(_read, _STYLES))
    script = f"/* uPlot:\n{_read('uplot/LICENSE')}*/\n" + "\n".join(map(_read, _SCRIPTS))
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        f"img-src data:; connect-src {connect}; base-uri 'none'; form-action 'none'"
    )
    # With no "<" left in it, no name can close the element that holds it.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return Template(_read("page.html")).substitute(
        policy=policy, style=style, script=script, data=f"{DATA_TAG}{text}</script>"
    )


def _read(name: str) -> str:
    return (_STATIC / name).read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
