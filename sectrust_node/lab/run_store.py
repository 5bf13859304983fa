"""Finished runs on disk, so that an interrupted sweep or experiment resumes.

Each run is one file, named by a hash of all that decides its result. A file is written whole and
then renamed, and carries a checksum, so commands share the folder without locks.
"""

import hashlib
import json
import os
import platform
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sectrust_node.lab import tagged
from sectrust_node.lab.sources import (
    PACKAGE,
    Source,
    describe_call,
    installed_libraries,
    modules_named,
)
from sectrust_node.lab.workers import Run, Trial

MAX_BYTES = 512 * 2**20  # room for the largest sweep: 100,000 runs of one block each
_BLOCK_BYTES = 4096  # the least that a file takes on most disks
_HEADROOM = 1 / 16  # of the bound: what a command may write before it makes room again
_OUR_FILE = re.compile(r"[0-9a-f]{64}(\.[0-9a-f]{8})?")  # a run, or a killed command's draft


def default_folder() -> Path:
    """Return the place for saved runs in the user's cache folder."""
    cache = os.environ.get("XDG_CACHE_HOME", "")
    if not Path(cache).is_absolute():
        home = os.path.expanduser("~/.cache")  # noqa: PTH111  # Path's raises without a home
        cache = os.environ.get("LOCALAPPDATA", home) if sys.platform == "win32" else home
    return Path(cache, "sectrust", "runs")


class RunStore:
    """Saves runs and finds them again. It never raises: a run that it cannot use is run afresh.

    `warn` is told once why runs are not being saved. With `fresh`, nothing is ever found.
    """

    def __init__(
        self,
        folder: Path,
        warn: Callable[[str], None],
        fresh: bool = False,
        max_bytes: int = MAX_BYTES,
    ) -> None:
        self._folder, self._warn, self._fresh, self._max_bytes = folder, warn, fresh, max_bytes
        self._sources: dict[str, Source] = {}
        self._libraries = installed_libraries()
        self._room_bytes = 0
        self._warned = False

    def key(self, trial: Trial, arguments: tuple[Any, ...]) -> str | None:
        """Return the name of a run, or None if it cannot be saved."""
        try:
            call = describe_call(trial, arguments)
            modules = modules_named(call)
            for module in modules:
                if module not in self._sources:
                    self._sources[module] = Source(module)
        except (TypeError, OSError) as error:
            self._cannot_save(error)
            return None
        code = [self._sources[module].digest for module in modules]
        libraries = self._libraries if modules != [PACKAGE] else []
        python = sys.version, sys.platform, platform.machine()
        return _digest(json.dumps([call, code, libraries, python]).encode()).decode()

    def load(self, key: str) -> Run | None:
        if self._fresh:
            return None
        path = self._folder / key
        try:
            checksum, _, body = path.read_bytes().partition(b"\n")
            if checksum != _digest(key.encode() + body):
                return None
            result, seconds = json.loads(body)
            run = Run(tagged.decode(result), float(seconds))
        except (OSError, TypeError, ValueError, RecursionError):
            return None
        with suppress(OSError):
            os.utime(path)  # the least recently used go first
        return run

    def save(self, key: str, run: Run) -> bool:
        """Save a run, and return whether that worked."""
        if any(source.edited() for source in self._sources.values()):
            self._cannot_save("the code was edited after this command started")
            return False
        draft = self._folder / f"{key}.{secrets.token_hex(4)}"
        try:
            result = tagged.encode(run.result)
            tagged.decode(result)
            body = json.dumps([result, run.seconds], separators=(",", ":")).encode()
            content = _digest(key.encode() + body) + b"\n" + body
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            self._make_room(_on_disk(len(content)))
            draft.write_bytes(content)
            draft.replace(self._folder / key)
        except (OSError, TypeError, ValueError) as error:
            self._cannot_save(error)
            with suppress(OSError):
                draft.unlink()
            return False
        return True

    def _make_room(self, needed_bytes: int) -> None:
        if needed_bytes > self._room_bytes:
            headroom_bytes = int(self._max_bytes * _HEADROOM)
            if needed_bytes > headroom_bytes:
                raise ValueError(f"a result takes more than {headroom_bytes:,} bytes")
            self._shrink_to(self._max_bytes - headroom_bytes)
            self._room_bytes = headroom_bytes
        self._room_bytes -= needed_bytes

    def _shrink_to(self, most_bytes: int) -> None:
        files = []
        for name in filter(_OUR_FILE.fullmatch, (path.name for path in self._folder.iterdir())):
            with suppress(FileNotFoundError):  # another command is at work here
                status = (self._folder / name).lstat()
                files.append((status.st_mtime_ns, _on_disk(status.st_size), name))
        for _, size, name in sorted(files, reverse=True):
            most_bytes -= size
            if most_bytes < 0:
                (self._folder / name).unlink(missing_ok=True)

    def _cannot_save(self, cause: object) -> None:
        if not self._warned:
            self._warned = True
            self._warn(f"Runs are not being saved, so this command cannot resume: {cause}")


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _on_disk(size_bytes: int) -> int:
    return max(1, -(-size_bytes // _BLOCK_BYTES)) * _BLOCK_BYTES
