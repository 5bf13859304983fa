"""Every line of a release's tests/interface.txt still holds. A line may have grown."""

import builtins
import re

import pytest

import sectrust_node
from tests.test_interface import interface

pytestmark = pytest.mark.release

SIGNATURE = re.compile(r"(?P<name>(?:async )?[\w.]+)\((?P<arguments>.*)\)")
ERROR = ": a kind of "


def parse(line):
    """A line's name, and its arguments or other words."""
    if match := SIGNATURE.fullmatch(line):
        return match["name"], match["arguments"].replace(",", " ").split()
    if line.startswith("sectrust "):
        _, command, *flags = line.split()
        return f"sectrust {command}", flags
    name, _, words = line.partition(":")
    return name, words.split()


def positional(arguments):
    end = arguments.index("*") if "*" in arguments else None
    return [argument.rstrip("?") for argument in arguments[:end]]


def accepts_every_call(old, new):
    names = {argument.rstrip("?") for argument in new}
    required = {argument for argument in new if not argument.endswith("?")}
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and all(argument.rstrip("?") in names for argument in old if argument != "*")
        and required <= {*old, "*"}
    )


def holds(line, current):
    name, old = parse(line)
    if name not in current:
        return False
    if ERROR in line:
        base = getattr(builtins, old[-1], None) or getattr(sectrust_node, old[-1])
        return issubclass(getattr(sectrust_node, name), base)
    if SIGNATURE.fullmatch(line):
        return accepts_every_call(old, current[name])
    return set(old) <= set(current[name])


def test_nothing_public_is_lost(release):
    current = dict(map(parse, interface()))
    assert release.interface()
    assert [line for line in release.interface() if not holds(line, current)] == []


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("f(a, *, b?)", "f(a?, c?, *, d?, b?)", True),
        ("f(a, *, b?)", "f(a, b?)", True),
        ("f(a, b?)", "f(a, *, b?)", False),
        ("f(a, b?)", "f(a, c?, b?)", False),
        ("f(a, b?)", "f(a, b)", False),
        ("f(a)", "f(a, *, b)", False),
        ("f(*, a?)", "f(*, b?)", False),
        ("f(a)", "async f(a)", False),
        ("Node.id", "Node.name", False),
        ("sectrust node --ask", "sectrust node --api --ask", True),
        ("sectrust node --api --ask", "sectrust node --ask", False),
        ("limits: a b", "limits: a c", False),
        ("Busy: a kind of Exception", "Busy: a kind of Other", True),
        ("Busy: a kind of OSError", "Busy: a kind of OSError", False),
    ],
)
def test_what_counts_as_a_loss(old, new, expected):
    assert holds(old, dict([parse(new)])) is expected
