"""The user's own peer, as a group's `command` names it: where it runs, and what it must print."""

import json
import os
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sectrust_node.common.errors import InputError
from sectrust_node.scenario.schema import Group
from sectrust_node.wire.identity import ID_PATTERN

JOIN_VARIABLE = "SECTRUST_JOIN"
ID_WAIT_S = 30.0  # leaves `go run` or a JVM time to start on a busy machine
GRACE_S = 3.0  # from SIGTERM to SIGKILL
MAX_LINE_BYTES = 4096  # of the line with the id
_QUOTED = 80  # characters of a command or of a wrong line, in a message


@dataclass(frozen=True)
class Program:
    command: tuple[str, ...]
    folder: Path  # its working directory
    id_wait_s: float
    grace_s: float

    @classmethod
    def find(cls, group: Group, scenario_folder: Path) -> Self:
        """Raises InputError if the group has no command, or its program cannot be run.

        Relative paths start at the scenario's folder, unless they name files only from the
        current one, as those in `sectrust swarm tests/swarm.toml` may.
        """
        if not (command := group.command):
            raise InputError(
                f"group {group.name!r} has an image but no command; "
                "give it one, or run it in containers with `sectrust deploy`"
            )
        folders = [scenario_folder.absolute(), Path.cwd()]
        folder = max(folders, key=lambda one: sum(_is_file(one / word) for word in command))
        if problem := _obstacle(command[0], folder):
            raise InputError(f"group {group.name!r} cannot run its command: {problem}")
        return cls(tuple(command), folder, ID_WAIT_S, GRACE_S)

    def __str__(self) -> str:
        text = shlex.join(self.command)
        return text if len(text) <= _QUOTED else text[:_QUOTED] + "..."


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113, as pathlib raises for a word too long to be a name


def _obstacle(name: str, folder: Path) -> str | None:
    """Return what keeps a program from being started in `folder`, if anything does."""
    path = folder / name
    if shutil.which(path if os.sep in name else name):
        return None
    if _is_file(path):
        if os.sep in name:
            return f"{path} is not executable"
        return f"{name!r} is not on the PATH; for the file in {folder}, write './{name}'"
    problem = f"there is no file {path}" if os.sep in name else f"{name!r} is not on the PATH"
    if " " in name:
        problem += '; no shell reads a command, so list its words, as in ["node", "peer.js"]'
    return problem


def read_id(line: bytes) -> str:
    """Return the id in a program's first line. Raises InputError, saying what it did instead."""
    if len(line) > MAX_LINE_BYTES:
        raise InputError(f"printed a first line of more than {MAX_LINE_BYTES:,} bytes")
    text = line.decode("utf-8-sig", "replace").strip()
    try:
        peer = json.loads(text)["id"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(
            f'printed {text[:_QUOTED]!r} where a line such as {{"id": "..."}} was due; '
            "logs belong on standard error"
        ) from None
    if not (isinstance(peer, str) and ID_PATTERN.fullmatch(peer)):
        raise InputError(
            f"printed the id {peer!r:.{_QUOTED}}, but an id is 26 characters from a-z and 2-7"
        )
    return peer
