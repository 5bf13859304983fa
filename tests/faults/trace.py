"""What happened in a run, in a form that two runs can be compared by."""

import hashlib
import logging
from asyncio import _get_running_loop
from contextlib import ExitStack, contextmanager
from unittest.mock import patch


class Trace(logging.Handler):
    """A digest of every event and of every packet's time and size. `show` gets each event's line.

    A packet's bytes are left out: `cryptography` draws HPKE's ephemeral keys where no seed reaches.
    """

    def __init__(self, clock, show=None):
        super().__init__()
        self._clock, self._show, self._hash = clock, show, hashlib.sha256()
        self.packets = 0
        self.errors = []

    @property
    def digest(self):
        return self._hash.hexdigest()[:16]

    def packet(self, connection, size):
        self.packets += 1
        self._hash.update(f"{self._clock.now!r} {connection} {size}\n".encode())

    def event(self, text):
        self._hash.update(f"{self._clock.now!r} {text}\n".encode())
        if self._show:
            self._show(f"{self._clock.now:10.3f}  {text}")

    def error(self, text):
        self.errors.append(text)
        self.event(text)

    @contextmanager
    def logging_of(self, *names):
        with ExitStack() as stack:
            for log in map(logging.getLogger, names):
                stack.enter_context(patch.multiple(log, handlers=[self], propagate=False))
                stack.callback(log.setLevel, log.level)
                log.setLevel(logging.INFO)
            yield

    def emit(self, record):
        """Take in a node's log. Only a full disk excuses an error."""
        process = _get_running_loop()
        if process.alive:
            text = f"{process.host.name} logs: {self.format(record)}"
            report = self.error if record.levelno >= logging.ERROR else self.event
            (self.event if process.disk.full else report)(text.replace(str(process.disk.path), "."))
