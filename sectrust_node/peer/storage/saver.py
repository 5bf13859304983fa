"""Keeping a peer's key, trust and address book across restarts."""

import asyncio
import logging
import os
import re
import sys
import time
from contextlib import closing, suppress
from typing import Any, NamedTuple

from sectrust_node.peer.pacing import paced
from sectrust_node.peer.runtime import Runtime
from sectrust_node.peer.storage import formats
from sectrust_node.peer.storage.folder import StateFolder, read_file
from sectrust_node.trust.snapshot import DamageError

log = logging.getLogger(__name__)

PAUSE_S = 2.0  # between saves, which leaves time to have a change on disk within five seconds
_LATEST_TIME_S = 1e12
_MAX_SUFFIX = 100  # characters of a model's name in a file's


class Loaded(NamedTuple):
    model: str  # the one that saved the file
    latest: float  # the latest time of day at any save so far


def load(runtime: Runtime, data: bytes, time_of_day_s: float) -> Loaded:
    """Raises DamageError, or InputError for a sound file that is not for this peer."""
    parts = formats.decode_state(data)
    head: Any = next(parts, None)
    if not (isinstance(head, dict) and isinstance(head.get("book"), dict)):
        raise DamageError("its first part has the wrong shape")
    saved_at = _time_of_day(head.get("saved_at"))
    latest = _time_of_day(head.get("latest", saved_at))
    # A machine that boots without a network may think that it is 1970. Counting from a save of
    # that run would age everything by decades, and end every timed ban.
    down_s = max(0.0, time_of_day_s - (latest if latest <= time_of_day_s else saved_at))
    model = runtime.local.ledger.restore(parts, down_s)
    runtime.import_addresses(head["book"], down_s)
    return Loaded(model, latest)


def _time_of_day(value: object) -> float:
    if not (isinstance(value, float) and abs(value) < _LATEST_TIME_S):
        raise DamageError("the time of the save is out of range")
    return value


class StateSaver:
    """Loads a runtime's state at once, and saves it for as long as the runtime runs."""

    def __init__(self, path: str | os.PathLike[str], runtime: Runtime) -> None:
        self._runtime, self._folder = runtime, StateFolder(path)
        self._file = self._folder.path / "state"
        self._stopping = asyncio.Event()
        self._saving: asyncio.Task[None] | None = None
        self._spent = False
        self._latest = 0.0
        self._backup: tuple[str, bytes] | None = None  # to be written before the first save
        try:
            if (data := read_file(self._file)) is not None:
                with formats.loading(self._file):
                    model, self._latest = load(runtime, data, time.time())
                if model != runtime.local.ledger.model_name:
                    self._back_up(model, data)
            key = self._folder.path / "key"
            if sys.platform != "win32" and key.stat().st_mode & 0o077:  # Windows has no modes
                log.warning("other users can read %s; chmod 600 it", key)
        except BaseException:
            self._folder.close()
            raise

    def _back_up(self, model: str, data: bytes) -> None:
        name = "state." + re.sub(r"[^A-Za-z0-9_-]", "-", model)[:_MAX_SUFFIX] + ".bak"
        self._backup = name, data
        log.warning(
            "%s was saved by the model %r, and this is %r. Credibility and the history of each "
            "partner's conduct cannot be carried over, and start afresh. The key, addresses, bans, "
            "concealments, reports and each partner's satisfaction stay. "
            "The old file is kept as %s",
            self._file,
            model,
            self._runtime.local.ledger.model_name,
            name,
        )

    async def start(self) -> None:
        if self._spent:  # and the folder may be another node's by now
            raise RuntimeError("a Node runs once; make a new one with the same state folder")
        self._spent = True
        try:
            await self._runtime.start()
        except BaseException:
            self._folder.close()
            raise
        self._saving = asyncio.create_task(self._keep_saving())

    async def stop(self) -> None:
        """Raises OSError if the last save fails."""
        assert self._saving
        try:
            await self._runtime.stop()
        finally:
            self._stopping.set()
            # A write in its thread cannot be cancelled, and the lock must outlast it.
            await asyncio.shield(self._saving)

    async def _keep_saving(self) -> None:
        saved, failing = None, False
        with closing(self._folder):
            while not self._stopping.is_set():
                try:
                    if (version := self._version()) != saved:
                        await self._save()
                    if failing:
                        log.info("saved %s again", self._file)
                    saved, failing = version, False
                except Exception as error:  # whatever it is, the lock must stay held
                    self._runtime.local.counters.failed_saves += 1
                    if not failing:
                        self._complain(error)
                    failing = True
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), PAUSE_S)
            await self._save()

    def _complain(self, error: Exception) -> None:
        cause = error.strerror if isinstance(error, OSError) else None
        message = "cannot save %s: %s; will keep trying"
        log.error(message, self._file, cause or error, exc_info=None if cause else error)

    def _version(self) -> object:
        book = self._runtime.address_book
        return self._runtime.local.ledger.contexts.changes, book.my_sequence, book.fingerprints()

    async def _save(self) -> None:
        encode = formats.encode_part
        parts = [encode(part) async for part in paced(self._runtime.local.ledger.snapshot())]
        saved_at, book = time.time(), self._runtime.export_addresses()
        self._latest = max(self._latest, saved_at)
        parts.insert(0, encode({"saved_at": saved_at, "latest": self._latest, "book": book}))
        await asyncio.to_thread(self._write, parts)

    def _write(self, parts: list[bytes]) -> None:
        try:
            if self._backup:
                self._folder.write(*self._backup)
                self._backup = None
            self._folder.write("state", formats.encode_state(parts))
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._file)) from None
