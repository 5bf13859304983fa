"""Reads the text files that users bring, however their editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sectrust_node.common.errors import InputError

MAX_TOML_BYTES = 1 << 20

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PASTED = {  # what comes along from a web page or a word processor, and is hard to see
    "[\u00a0\u202f]": "a no-break space; type a plain one",
    "[\u200b\ufeff]": "an invisible character; type the line again",
    "[“”‘’]": "curly quotation marks; type straight ones",
    "^```": "a Markdown fence; remove it",
}


def read_text(path: Path, max_bytes: int, encoding: str | None = None) -> str:
    return decode(read_bytes(path, max_bytes), str(path), encoding)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """A file's text, with no byte-order mark and with every line ending as a newline."""
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: not valid {encoding}; save the file as UTF-8"
        ) from None
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_pasted(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None


def _pasted(text: str, error: str) -> str:
    """A likely cause on the line that a TOML error names."""
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    causes = (cause for pattern, cause in _PASTED.items() if re.search(pattern, line))
    return next((f"; that line has {cause}" for cause in causes), "")


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character. A stray zero
    # is too rare to pass for that, and padding falls on even and odd bytes alike.
    even, odd = data[:512:2].count(0), data[1:512:2].count(0)
    if abs(even - odd) > max(1, len(data[:512]) // 16):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
