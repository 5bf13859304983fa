"""An engine's state in a file: for one that is used alone, and the steps that a Node shares."""

import logging
import os
import re
import secrets
import time
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from sectrust_node.common.errors import InputError
from sectrust_node.peer.storage import formats
from sectrust_node.peer.storage.folder import read_file, replace_file
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.snapshot import DamageError

log = logging.getLogger(__name__)

_LATEST_TIME_S = 1e12
_MAX_SUFFIX = 100  # characters of a model's name in a file's


class Loaded(NamedTuple):
    model: str  # the one that saved the file
    latest: float  # the latest time of day at any save so far
    down_s: float
    book: dict[str, Any] | None  # a Node's addresses


class History:
    """What one save or load must tell the next save."""

    def __init__(self) -> None:
        self._latest = 0.0
        self.backup: tuple[Path, bytes] | None = None  # to be written before the first save

    def note_load(self, file: Path, data: bytes, loaded: Loaded, model: str) -> None:
        self._latest = loaded.latest
        if loaded.model == model:
            return
        suffix = re.sub(r"[^A-Za-z0-9_-]", "-", loaded.model)[:_MAX_SUFFIX]
        self.backup = file.with_name(f"{file.name}.{suffix}.bak"), data
        log.warning(
            "%s was saved by the model %r, and this is %r. Credibility and the history of each "
            "partner's conduct cannot be carried over, and start afresh. Bans, concealments, "
            "reports and each partner's satisfaction stay, as do a node's key and addresses. "
            "The old file is kept as %s",
            file,
            loaded.model,
            model,
            self.backup[0].name,
        )

    def head(self, **more: object) -> bytes:
        """Return the first part of a file that is saved now."""
        saved_at = time.time()
        self._latest = max(self._latest, saved_at)
        return formats.encode_part({"saved_at": saved_at, "latest": self._latest, **more})


_HISTORIES: WeakKeyDictionary[TrustEngine, History] = WeakKeyDictionary()


def save_engine(engine: TrustEngine, path: str | os.PathLike[str]) -> None:
    """Write what an engine has learned to a file, which every later release can load.

    That is its outcomes, credibility and reports in every context, its bans and its concealed
    subjects. The file is replaced whole or not at all, and only its owner can read it. The call
    blocks until the file would survive a power cut.

    Args:
        engine: Nothing else may use it during the call.
        path: A file in a folder that exists.

    Raises:
        OSError: If the file cannot be written. The last save is then intact.
        ValueError: For a bad argument.
    """
    ledger, file = _checked(engine, path)
    history = _HISTORIES.setdefault(engine, History())
    parts = list(map(formats.encode_part, ledger.snapshot()))
    if history.backup:
        _write(*history.backup)
        history.backup = None
    _write(file, formats.encode_state([history.head(), *parts]))


def load_engine(engine: TrustEngine, path: str | os.PathLike[str]) -> bool:
    """Fill a new engine from a file that `save_engine` wrote, or from a node's `state` file.

    The time since the save counts, by the wall clock, as decay and towards timed bans. A file of
    another model is converted with a warning, and the next save keeps it as `PATH.MODEL.bak`.

    Args:
        engine: One with the same name that has learned nothing yet. Its model, parameters, clock
            and trusted recommenders stay: a file never chooses the code that runs.
        path: The file.

    Returns:
        False if there is no such file, as at the first start.

    Raises:
        ValueError: If the file is unreadable, damaged, another peer's or from a newer release, or
            if the engine has been used. Neither the file nor the engine changes.
    """
    ledger, file = _checked(engine, path)
    if (data := read_file(file)) is None:
        return False
    with formats.loading(file):
        loaded = restore(ledger, data, time.time())
    _HISTORIES.setdefault(engine, History()).note_load(file, data, loaded, ledger.model_name)
    engine.check_watches()
    return True


def restore(ledger: Ledger, data: bytes, time_of_day_s: float) -> Loaded:
    """Raises DamageError, or InputError for a sound file that is not for this peer."""
    parts = formats.decode_state(data)
    head: Any = next(parts, None)
    if not (isinstance(head, dict) and isinstance(head.get("book", {}), dict)):
        raise DamageError("its first part has the wrong shape")
    saved_at = _time_of_day(head.get("saved_at"))
    latest = _time_of_day(head.get("latest", saved_at))
    # A machine that boots without a network may think that it is 1970. Counting from a save of
    # that run would age everything by decades, and end every timed ban.
    down_s = max(0.0, time_of_day_s - (latest if latest <= time_of_day_s else saved_at))
    return Loaded(ledger.restore(parts, down_s), latest, down_s, head.get("book"))


def _time_of_day(value: object) -> float:
    if not (isinstance(value, float) and abs(value) < _LATEST_TIME_S):
        raise DamageError("the time of the save is out of range")
    return value


def _checked(engine: object, path: object) -> tuple[Ledger, Path]:
    if not isinstance(engine, TrustEngine):
        raise InputError(f"engine must be a TrustEngine, not {type(engine).__name__}")
    if not (isinstance(path, str | os.PathLike) and Path(path).name):
        raise InputError(f"path must name a file, not {path!r:.80}")
    return ledger_of(engine), Path(os.path.expanduser(path)).absolute()  # noqa: PTH111


def _write(file: Path, data: bytes) -> None:
    """No lock keeps other writers out, so each has a draft of its own."""
    target = Path(os.path.realpath(file))  # a link stays a link
    if target.exists() and not target.is_file():
        raise InputError(f"cannot save to {file}: it is not a regular file")
    replace_file(target, data, target.with_name(f"{target.name}.{secrets.token_hex(4)}.new"))
