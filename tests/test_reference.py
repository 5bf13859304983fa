"""The generated reference pages say what the code says today."""

import re

import pytest

from tests.reference import COMMAND, PAGES, text_of
from tests.reference.markdown import docstring, table
from tests.support import ROOT


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_page_is_current(path):
    assert path.read_text(encoding="utf-8") == text_of(path), f"run `{COMMAND}`"


def test_every_public_name_and_argument_is_in_the_api_page():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    entries = dict(re.findall(r"^###+ (\S+)\n(.*?)(?=^#|\Z)", page, re.MULTILINE | re.DOTALL))
    listed = (ROOT / "tests/interface.txt").read_text()
    calls = dict(re.findall(r"^(?:async )?([\w.]+)\((.*)\)$", listed, re.MULTILINE))
    assert len(calls) > 50
    for name in "Pick", "Watch":  # only the package makes these
        calls.pop(name, None)
    for name, arguments in calls.items():
        entry = entries[name.removeprefix("Async")]  # the two clients share their entries
        assert set(re.findall(r"\w+", arguments)) <= set(re.findall(r"\w+", entry)), name


def test_a_docstrings_sections_become_tables_and_sentences():
    def add():
        """Add.

        Args:
            a, b: The two
                terms.

        Raises:
            ValueError: Too large.
        """

    assert docstring(add).split("\n\n") == [
        "Add.",
        "| argument | meaning |\n|---|---|\n| `a`, `b` | The two terms. |",
        "**Raises** `ValueError`: Too large.",
    ]


def test_a_bar_does_not_split_a_cell():
    assert table(["a"], [["`N|auto`"]]).endswith("| <code>N&#124;auto</code> |")
