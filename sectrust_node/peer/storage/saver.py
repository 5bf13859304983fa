"""Keeping a peer's key, trust and address book across restarts."""

import asyncio
import logging
import os
import sys
import time
from contextlib import closing, suppress

from sectrust_node.peer.pacing import paced
from sectrust_node.peer.runtime import Runtime
from sectrust_node.peer.storage import formats
from sectrust_node.peer.storage.engines import History, Loaded, restore
from sectrust_node.peer.storage.folder import StateFolder, read_file

log = logging.getLogger(__name__)

PAUSE_S = 2.0  # between saves, which leaves time to have a change on disk within five seconds


def load(runtime: Runtime, data: bytes, time_of_day_s: float) -> Loaded:
    """Raises DamageError, or InputError for a sound file that is not for this peer."""
    loaded = restore(runtime.local.ledger, data, time_of_day_s)
    if loaded.book is not None:
        runtime.import_addresses(loaded.book, loaded.down_s)
    return loaded


class StateSaver:
    """Loads a runtime's state at once, and saves it for as long as the runtime runs."""

    def __init__(self, path: str | os.PathLike[str], runtime: Runtime) -> None:
        self._runtime, self._folder = runtime, StateFolder(path)
        self._file = self._folder.path / "state"
        self._stopping = asyncio.Event()
        self._saving: asyncio.Task[None] | None = None
        self._spent = False
        self._history = History()
        try:
            if (data := read_file(self._file)) is not None:
                with formats.loading(self._file):
                    loaded = load(runtime, data, time.time())
                self._history.note_load(self._file, data, loaded, runtime.local.ledger.model_name)
            key = self._folder.path / "key"
            if sys.platform != "win32" and key.stat().st_mode & 0o077:  # Windows has no modes
                log.warning("other users can read %s; chmod 600 it", key)
        except BaseException:
            self._folder.close()
            raise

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
        parts.insert(0, self._history.head(book=self._runtime.export_addresses()))
        await asyncio.to_thread(self._write, parts)

    def _write(self, parts: list[bytes]) -> None:
        if backup := self._history.backup:
            self._folder.write(backup[0].name, backup[1])
            self._history.backup = None
        self._folder.write("state", formats.encode_state(parts))
