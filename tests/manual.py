"""The manual's pages, taken apart."""

import re
import textwrap
from typing import NamedTuple

FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1``` *$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:py|toml))\n")


class Block(NamedTuple):
    line: int
    language: str
    code: str

    @property
    def file_name(self):
        name = FILE_NAME.match(self.code)
        return name[1] if name and self.language in ("python", "toml") else None


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(text.count("\n", 0, fence.start()) + 1, fence[2], textwrap.dedent(fence[3]))
        for fence in FENCE.finditer(text)
    ]


def prose_of(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))
