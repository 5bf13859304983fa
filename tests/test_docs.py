"""The manual's code runs, and its links lead somewhere.

Each page gets a scratch directory with a copy of examples/, and `sectrust` and `python` on PATH.

- A python or toml block whose first line is `# NAME.py` or `# NAME.toml` is saved, not run.
- Any other python block is run by itself, in a new interpreter.
- A sh block is run by bash and stops at the first failure. These are in the slow suite.
- Any other block, such as console, is only shown. Its commands and options must still exist.

test_tutorial.py runs the README's and the tutorial's commands, on an installed package.
"""

import re
import shutil
import tomllib
from urllib.parse import unquote

import pytest

from sectrust_node.cli import COMMANDS
from tests.manual import Block, blocks_of, prose_of, run, run_page
from tests.support import ROOT, options_of

LINK = re.compile(r"\]\(([^)\s]+)[^)]*\)|(?:src|href)=\"([^\"]+)\"")

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
LINKING_PAGES = sorted(
    {*PAGES, *ROOT.glob("*.md"), *ROOT.glob("protocol/*.md"), *ROOT.glob("deploy/*.md")}
)
INSTALLED = [ROOT / "README.md", ROOT / "docs/tutorial.md"]


def name_of(page):
    return str(page.relative_to(ROOT))


def pages_that_run(language):
    return [
        page
        for page in PAGES
        if any(block.language == language and not block.file_name for block in blocks_of(page))
    ]


@pytest.mark.parametrize("page", pages_that_run("python"), ids=name_of)
def test_python_blocks_run(page, tmp_path):
    run_page(page, {"python"}, tmp_path)


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "page", [x for x in pages_that_run("sh") if x not in INSTALLED], ids=name_of
)
def test_shell_blocks_run(page, tmp_path, need):
    if any("peer.js" in block.code for block in blocks_of(page)):
        need(shutil.which("node"), "Node.js is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    run_page(page, {"python", "sh"}, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_blocks_that_are_only_saved_or_shown_parse(page):
    for block in blocks_of(page):
        if block.language == "toml":
            tomllib.loads(block.code)
        elif block.file_name:
            compile(block.code, block.file_name, "exec")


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


def unknown_commands(page):
    """Wherever they are named: in a block of any kind, or in a sentence."""
    targets = (ROOT / "Makefile").read_text()
    targets = " ".join(re.findall(r"^([a-z -]+):", targets, re.MULTILINE)).split()
    code = [block.code for block in blocks_of(page) if block.language in ("sh", "console")]
    for line in "\n".join(code + re.findall(r"`([^`]+)`", prose_of(page))).splitlines():
        if (make := re.search(r"(?:^| )make ([a-z-]+)", line)) and make[1] not in targets:
            yield make[0].strip()
        if call := re.match(r"(?:\$ )?sectrust ([a-z]+)(.*)", line):
            if call[1] in COMMANDS:
                yield from set(re.findall(r" (--[a-z-]+)", call[2])) - options_of(call[1])
            else:
                yield call[1]


def blanks(page):
    """A word in capitals that has a line or a cell to itself stands for something unwritten."""
    return re.findall(r"(?:^|\| )([A-Z_]{4,})(?: \||$)", page.read_text("utf-8"), re.MULTILINE)


@pytest.mark.parametrize("page", LINKING_PAGES, ids=name_of)
def test_commands_exist_and_nothing_is_left_blank(page):
    assert (list(unknown_commands(page)), blanks(page)) == ([], [])


def test_an_unknown_command_and_a_blank_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("`make it`, `sectrust go`, `sectrust node --nat --gnat`\nFIGURE\n| a | CELL |")
    assert list(unknown_commands(page)) == ["make it", "go", "--gnat"]
    assert blanks(page) == ["FIGURE", "CELL"]


def test_a_broken_link_and_a_failing_block_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`\n[1](#a-b) [2](#c) [3](gone.md)\n```sh\nfalse\ntrue\n```\n")
    assert list(broken_links(page)) == ["#c", "gone.md"]
    assert blocks_of(page) == [Block(3, "sh", "false\ntrue\n")]
    assert run(["bash", "-ec", blocks_of(page)[0].code], tmp_path)[0] == 1
