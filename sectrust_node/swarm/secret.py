"""The secret with which members check in. The observer creates its file, and members wait for it.

Options and messages call it the members' token.
"""

import os
import secrets
import sys
import tempfile
import time
from pathlib import Path

from sectrust_node.common.errors import InputError
from sectrust_node.common.textfile import read_text

_MAX_FILE_BYTES = 4096  # far more than any secret; bounds the read of a wrong path
_PATIENCE_S = 300.0  # the observer's container may be the last to start
_POLL_S = 0.2
_NOT_GIVEN = "give the members' token: --token-file PATH, or SECTRUST_TOKEN"


def ensure_secret(given: str | None, path: Path | None) -> str:
    """Return `given`, or else the secret in the file at `path`, which is created if absent.

    Raises InputError if neither yields one line of text.
    """
    if given and given.strip():
        return _one_line(given)
    if not path:
        raise InputError(_NOT_GIVEN)
    if not path.exists():
        try:
            # Members wait for this file, and must never see it half written.
            with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
                print(secrets.token_hex(16), file=draft, flush=True)
                os.link(draft.name, path)
        except OSError as error:
            raise InputError(f"cannot create {path}: {error.strerror}") from None
    if secret := _one_line(read_text(path, _MAX_FILE_BYTES)):
        return secret
    raise InputError(f"{path}: holds no token; remove it, and one will be made")


def await_secret(given: str | None, path: Path | None) -> str:
    """Return `given`, or else the secret in the file at `path`, blocking until that exists.

    Raises InputError if neither yields one line of text within five minutes.
    """
    if given and given.strip():
        return _one_line(given)
    if not path:
        raise InputError(_NOT_GIVEN)
    deadline = time.monotonic() + _PATIENCE_S
    if not path.exists():
        print(f"waiting for the observer to write {str(path)!r}", file=sys.stderr, flush=True)
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(_POLL_S)
    if secret := _one_line(read_text(path, _MAX_FILE_BYTES)):
        return secret
    raise InputError(f"{path}: holds no token")


def _one_line(text: str) -> str:
    if not text.strip().isprintable():
        raise InputError("the members' token must be one line of text")
    return text.strip()
