"""Markdown that GitHub and MkDocs both show in the same way."""

import inspect
import json
import re
import textwrap

SECTION = re.compile(r"^(Args|Attributes|Returns|Yields|Raises):\n((?:    .*\n?)+)", re.MULTILINE)
ENTRY = re.compile(r"^(\S[^:\n]*): (.*(?:\n +.*)*)", re.MULTILINE)
COLUMNS = {"Args": "argument", "Attributes": "attribute"}


def code(text):
    return f"`{text}`"


def literal(value):
    """Return a default as a TOML file spells it, or nothing if it is empty."""
    return "" if value in (None, "", (), [], {}) else code(json.dumps(value))


def one_line(text):
    return " ".join(text.split())


def table(headings, rows):
    def cell(text):
        if "|" in text:  # the two renderers disagree about an escaped bar between backticks
            text = re.sub(r"`([^`]*)`", r"<code>\1</code>", text).replace("|", "&#124;")
        return one_line(text)

    lines = [f"| {' | '.join(map(cell, row))} |" for row in (headings, *rows)]
    lines.insert(1, "|---" * len(headings) + "|")
    return "\n".join(lines) if len(lines) > 2 else ""


def docstring(thing):
    """Return a docstring with its Google-style sections as tables and sentences."""

    def section(match):
        name, body = match[1], textwrap.dedent(match[2])
        entries = [(key.split(", "), one_line(text)) for key, text in ENTRY.findall(body)]
        entries = [(", ".join(map(code, names)), text) for names, text in entries]
        if name in COLUMNS:
            return table([COLUMNS[name], "meaning"], entries) + "\n"
        if name == "Raises":
            return "\n\n".join(f"**Raises** {error}: {text}" for error, text in entries) + "\n"
        return f"**{name}:** {one_line(body)}\n"

    return SECTION.sub(section, inspect.cleandoc(thing.__doc__ or "")).strip()


def options(kind, names=None):
    """Return the table of a class's `setting`s."""
    rows = [
        (
            code(name),
            literal(kind.__dataclass_fields__[name].default),
            rule.describe(),
            rule.meaning,
        )
        for name, rule in kind.rules().items()
        if names is None or name in names
    ]
    return table(["option", "default", "takes", "meaning"], rows)
