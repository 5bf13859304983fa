"""A folder that one node holds at a time, and whose files are replaced whole or not at all."""

import os
import sys
from pathlib import Path

from sectrust_node.common.errors import InputError


def folder_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"state must be the path of a folder, not {path!r}")
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's may raise)


def read_file(path: Path) -> bytes | None:
    """Return None if there is no such file. Raises InputError if there may be one."""
    try:
        return path.read_bytes()
    except OSError as error:
        # A dangling link is a volume that is not mounted, not a fresh start.
        if isinstance(error, FileNotFoundError) and not path.is_symlink():
            return None
        raise InputError(f"cannot read {path}: {error.strerror}") from None


class StateFolder:
    """Made if need be, and locked until `close`. The lock never outlives the process."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = folder_path(path)
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = open(self.path / "lock", "ab", opener=_private)  # noqa: SIM115
        except OSError as error:
            cause = "not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot keep state in {self.path}: {cause}") from None
        try:
            _lock(self._lock.fileno())
        except OSError as error:
            self._lock.close()
            held = isinstance(error, BlockingIOError)
            cause = "another node is using it" if held else error.strerror
            raise InputError(f"cannot keep state in {self.path}: {cause}") from None

    def close(self) -> None:
        self._lock.close()

    def write(self, name: str, data: bytes) -> None:
        replace_file(self.path / name, data, self.path / f"{name}.new")


def replace_file(path: Path, data: bytes, draft: Path) -> None:
    """Blocks until the data would survive a power cut. Raises an OSError that names `path`."""
    try:
        draft.unlink(missing_ok=True)  # left by a crash, with who knows what mode
        try:
            with open(draft, "xb", opener=_private) as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        if sys.platform != "win32":  # which cannot open a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _lock(descriptor: int) -> None:
    """Lock a file until it is closed. Raises BlockingIOError if it is locked already."""
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except OSError:  # Windows gives EACCES, and Wine no number at all
            raise BlockingIOError from None
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
