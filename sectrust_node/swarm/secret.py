"""The secret with which members check in. The observer creates its file, and members wait for it.

Options and messages call it the members' token.
"""

import os
import secrets
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from sectrust_node.common.errors import InputError
from sectrust_node.common.textfile import read_text

_MAX_FILE_BYTES = 4096  # far more than any secret; bounds the read of a wrong path
_PATIENCE_S = 300.0  # the observer's container may be the last to start
_POLL_S = 0.2


def ensure_secret(given: str | None, path: Path | None) -> str:
    """Return `given`, or else the secret in the file at `path`, which is created if absent.

    Raises InputError if neither yields one line of text.
    """
    return _read(given, path, _create, "holds no token; remove it, and one will be made")


def await_secret(given: str | None, path: Path | None) -> str:
    """As `ensure_secret`, but block for up to five minutes until the observer creates the file."""
    return _read(given, path, _wait_for, "holds no token")


def _read(
    given: str | None, path: Path | None, if_absent: Callable[[Path], None], if_empty: str
) -> str:
    if not (secret := (given or "").strip()):
        if not path:
            raise InputError("give the members' token: --token-file PATH, or SECTRUST_TOKEN")
        if not path.exists():
            if_absent(path)
        if not (secret := read_text(path, _MAX_FILE_BYTES).strip()):
            raise InputError(f"{path}: {if_empty}")
    if not secret.isprintable():
        raise InputError("the members' token must be one line of text")
    return secret


def _create(path: Path) -> None:
    try:
        # Members wait for this file, and must never see it half written.
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
            print(secrets.token_hex(16), file=draft, flush=True)
            os.link(draft.name, path)
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from None


def _wait_for(path: Path) -> None:
    print(f"waiting for the observer to write {str(path)!r}", file=sys.stderr, flush=True)
    deadline = time.monotonic() + _PATIENCE_S
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(_POLL_S)
