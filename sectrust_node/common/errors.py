"""The base of the package's errors, the error for a user's mistake, and text fit to show."""

from collections.abc import Iterable


class SectrustError(Exception):
    """The base class of every error that this package defines. Catch it; do not raise it."""


class InputError(SectrustError, ValueError):
    """The user's mistake, in one line that names the cause."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, suggesting the nearest that does."""
    from difflib import get_close_matches  # only a mistake pays for the import

    known = sorted(known)
    if nearest := get_close_matches(str(name).lower(), known, n=1):
        return InputError(f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?")
    hint = f"choose from {', '.join(known)}" if known else "there are none"
    return InputError(f"unknown {kind} {name!r}; {hint}")


def printable(text: str) -> str:
    """Text from users and peers, made harmless to a terminal and kept on one line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
