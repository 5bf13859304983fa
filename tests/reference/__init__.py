"""Writes the reference pages that come from the code: `python -m tests.reference`."""

from tests.reference import api, behaviours, commands, scenario
from tests.support import ROOT

COMMAND = "python -m tests.reference"
PAGES = {
    ROOT / "docs/reference/api.md": api.page,
    ROOT / "docs/reference/behaviours.md": behaviours.page,
    ROOT / "docs/reference/commands.md": commands.page,
    ROOT / "docs/reference/scenario.md": scenario.page,
}


def text_of(path):
    title, *paragraphs = filter(None, PAGES[path]())
    notice = f"<!-- Generated from the code by `{COMMAND}`. Do not edit. -->"
    return "\n\n".join([title, notice, *paragraphs]) + "\n"
