"""What the reader of a ratings file tells the user: its steps, its doubts and its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sectrust_node.common.errors import SectrustError

_MOST_LISTED = 8


@dataclass
class Notes:
    steps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class ReadError(SectrustError):
    """A fault in a ratings file. `read_ratings` adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def quoted(text: str) -> str:
    return repr(text[:60])


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + (f" and {more} more" if more > 0 else "")
