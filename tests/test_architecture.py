"""docs/reference/architecture.md names code that exists, and leaves out nothing of the thesis."""

import re
from importlib import import_module
from operator import attrgetter

import pytest

from tests.manual import prose_of
from tests.support import ROOT

PAGE = prose_of(ROOT / "docs/reference/architecture.md")
FILE = re.compile(r"`([\w/]+\.py)`")
NAME = re.compile(r"`([\w.]+)`")


def rows_under(heading):
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    return [row.split(" | ") for row in re.findall(r"^\| (.*) \|$", section, re.MULTILINE)[1:]]


def find(name, file):
    module = import_module("sectrust_node." + file.removesuffix(".py").replace("/", "."))
    return attrgetter(name)(module)


EQUATIONS = rows_under("From the thesis to the code")


@pytest.mark.parametrize("row", EQUATIONS, ids=lambda row: row[0])
def test_each_function_for_an_equation_exists(row):
    [file] = FILE.findall(row[2]) or ["trust/models/sectrust.py"]
    names = NAME.findall(row[2])
    assert names
    assert all(callable(find(name, file)) for name in names)


def test_every_equation_and_algorithm_has_a_row():
    cited = " ".join(row[0] for row in EQUATIONS)
    equations = re.findall(r"3\.(\d+)", re.sub(r"section \S+", "", cited))
    assert set(map(int, equations)) == set(range(1, 23))
    assert set(map(int, re.findall(r"Algorithm (\d+)", cited))) == set(range(1, 16))


def test_each_internal_interface_is_where_the_page_says():
    rows = rows_under("Internal interfaces")
    found = [find(name, file.strip("`")) for names, file, _ in rows for name in NAME.findall(names)]
    assert len(found) >= len(rows) > 0


def test_each_file_exists_and_each_package_has_a_row():
    package = ROOT / "sectrust_node"
    for file in FILE.findall(PAGE):
        assert (package / file).exists() or (ROOT / file).exists(), file
    listed = {row[0].strip("`") for row in rows_under("Components")}
    assert listed == {path.parent.name for path in package.glob("*/__init__.py")}
