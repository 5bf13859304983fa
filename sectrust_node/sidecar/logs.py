"""Logs on standard error, one event a line, as text or JSON."""

import json
import logging
import os
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime

from sectrust_node.common.errors import printable

MAX_BACKLOG_BYTES = 1024 * 1024  # some ten thousand lines
_FLUSH_S = 0.5  # a shutdown must be over within two seconds
_RETRY_S = 0.05


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        lines = [f"{_time(record)} {record.levelname.lower()}: {record.getMessage()}"]
        if record.exc_info:  # indented, so that no text in an exception can pass for an event
            lines += [f"  {line}" for line in self.formatException(record.exc_info).split("\n")]
        return "\n".join(map(printable, lines))


class JsonFormatter(logging.Formatter):
    """An event's own fields come from `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        event = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            event["exception"] = self.formatException(record.exc_info)
        return json.dumps(event)


FORMATS = {"text": TextFormatter, "json": JsonFormatter}
LEVELS = ("debug", "info", "warning", "error")


class BackgroundHandler(logging.Handler):
    """Writes from a thread, so that a reader that stops reading does not stop the node.

    While the backlog is full, events are dropped. The next line that fits says how many.
    """

    def __init__(self, descriptor: int, encoding: str) -> None:
        super().__init__()
        self._descriptor, self._encoding = descriptor, encoding
        self._backlog: deque[bytes] = deque()  # the first line is being written
        self._backlog_bytes = self._dropped = 0
        self._changed = threading.Condition()
        self._stuck = False
        threading.Thread(target=self._keep_writing, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = self._line(record)
        except Exception:  # the call's arguments do not fit its message
            line = self._line(_warning("cannot format the event %r", record.msg))
        with self._changed:
            if self._backlog_bytes >= MAX_BACKLOG_BYTES:
                self._dropped += 1
            else:
                self._append(line)

    def flush(self) -> None:
        """Wait briefly for the backlog to be written, unless the last wait was in vain."""
        with self._changed:
            if not self._stuck:
                self._stuck = not self._changed.wait_for(lambda: not self._backlog, _FLUSH_S)

    def _line(self, record: logging.LogRecord) -> bytes:
        return (self.format(record) + "\n").encode(self._encoding, "backslashreplace")

    def _append(self, line: bytes) -> None:
        self._backlog.append(line)
        self._backlog_bytes += len(line)
        self._changed.notify_all()

    def _keep_writing(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog)
            self._write(self._backlog[0])
            with self._changed:
                self._backlog_bytes -= len(self._backlog.popleft())
                self._stuck = False
                if self._dropped and self._backlog_bytes < MAX_BACKLOG_BYTES:
                    message = "events dropped because the log was not being read: %d"
                    self._append(self._line(_warning(message, self._dropped)))
                    self._dropped = 0
                self._changed.notify_all()

    def _write(self, data: bytes) -> None:
        """Not through sys.stderr: the interpreter cannot exit while a thread holds its lock."""
        with suppress(OSError):  # a closed pipe or terminal, or a full disk
            while data:
                try:
                    data = data[os.write(self._descriptor, data) :]
                except BlockingIOError:  # the parent process gave a non-blocking pipe
                    time.sleep(_RETRY_S)


def start_logging(style: str, level: str) -> None:
    handler: logging.Handler
    try:
        handler = BackgroundHandler(sys.stderr.fileno(), sys.stderr.encoding)
    except (AttributeError, ValueError):  # standard error is closed, or is not a file
        handler = logging.StreamHandler()
    handler.setFormatter(FORMATS[style]())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)


def flush_logs() -> None:
    for handler in logging.getLogger().handlers:
        handler.flush()


def _warning(message: str, *args: object) -> logging.LogRecord:
    return logging.LogRecord(__name__, logging.WARNING, __file__, 0, message, args, None)


def _time(record: logging.LogRecord) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
