"""The manual's code runs, and its links lead somewhere.

Each page gets a scratch directory, with `sectrust` and `python` on the PATH.

- A python or toml block whose first line is `# NAME.py` or `# NAME.toml` is saved, not run.
- Any other python block is run by itself, in a new interpreter.
- A sh block is run by bash and stops at the first failure. These are in the slow suite.
- Blocks of any other kind, such as console, are only shown.
"""

import os
import re
import signal
import subprocess
import sys
import textwrap
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pytest

from tests.support import ROOT

FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1``` *$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:py|toml))\n")
LINK = re.compile(r"\]\(([^)\s]+)[^)]*\)|(?:src|href)=\"([^\"]+)\"")

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LINKING_PAGES = [*PAGES, *sorted(ROOT.glob("protocol/*.md")), *sorted(ROOT.glob("deploy/*.md"))]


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


def name_of(page):
    return str(page.relative_to(ROOT))


def pages_that_run(language):
    return [
        page
        for page in PAGES
        if any(block.language == language and not block.file_name for block in blocks_of(page))
    ]


def run_page(page, languages, folder):
    commands = {"python": [sys.executable, "-c"], "sh": ["bash", "-euo", "pipefail", "-c"]}
    blocks = blocks_of(page)
    for block in blocks:
        if block.file_name:
            (folder / block.file_name).write_text(block.code, encoding="utf-8")
    for block in blocks:
        if block.language in languages and not block.file_name:
            status, output = run([*commands[block.language], block.code], folder)
            assert status == 0, f"{name_of(page)}, line {block.line}:\n{block.code}\n{output}"


def run(command, folder):
    """Whatever a block leaves in the background ends with it."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("SECTRUST_")}
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    with (folder / ".output").open("w+", errors="replace") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            status = process.wait(timeout=240)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        output.seek(0)
        return status, output.read()[-4000:]


@pytest.mark.parametrize("page", pages_that_run("python"), ids=name_of)
def test_python_blocks_run(page, tmp_path):
    run_page(page, {"python"}, tmp_path)


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("page", pages_that_run("sh"), ids=name_of)
def test_shell_blocks_run(page, tmp_path):
    run_page(page, {"python", "sh"}, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_blocks_that_are_only_saved_or_shown_parse(page):
    for block in blocks_of(page):
        if block.language == "toml":
            tomllib.loads(block.code)
        elif block.file_name:
            compile(block.code, block.file_name, "exec")


def prose_of(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in LINK.finditer(re.sub(r"`[^`\n]*`", "", prose_of(page))):
        target = link[1] or link[2]
        if re.match(r"[a-z]+:", target):
            continue
        path, _, anchor = unquote(target).partition("#")
        file = page.parent / path if path else page
        if not file.exists() or (
            anchor and file.suffix == ".md" and anchor not in anchors_of(file)
        ):
            yield target


@pytest.mark.parametrize("page", LINKING_PAGES, ids=name_of)
def test_relative_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_a_broken_link_and_a_failing_block_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`\n[1](#a-b) [2](#c) [3](gone.md)\n```sh\nfalse\ntrue\n```\n")
    assert list(broken_links(page)) == ["#c", "gone.md"]
    assert blocks_of(page) == [Block(3, "sh", "false\ntrue\n")]
    assert run(["bash", "-ec", blocks_of(page)[0].code], tmp_path)[0] == 1
