"""Reading request bodies within one budget of memory, which stalled senders cannot fill."""

from dataclasses import dataclass
from functools import partial

from aiohttp import StreamReader

from sectrust_node.peer.client.transport import read_body
from sectrust_node.peer.deadline import Deadline
from sectrust_node.peer.limits import Limits
from sectrust_node.peer.local import now
from sectrust_node.wire.fields import MAX_SMALL_BYTES
from sectrust_node.wire.refusal import MessageError


@dataclass(eq=False, slots=True)
class _Upload:
    deadline: Deadline
    began_at: float
    evicted: bool = False


class Bodies:
    """Only bytes that have come are counted, since announcing a length costs a sender nothing.

    Small bodies are bounded by the number of connections, so nobody can crowd them out.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._arriving: dict[_Upload, int] = {}  # the large ones, and their size so far
        self.held_bytes = 0

    async def read(self, stream: StreamReader, max_bytes: int) -> bytes:
        """The body keeps its room until `release`. Raises TimeoutError if it is too slow."""
        if max_bytes <= MAX_SMALL_BYTES and stream.is_eof():  # all here already, as it usually is
            return await read_body(stream, max_bytes)
        upload = _Upload(Deadline(self._limits.body_timeout_s), now())
        try:
            async with upload.deadline:
                body = await read_body(stream, max_bytes, partial(self._grow, upload))
        finally:
            self._forget(upload)
        self.held_bytes += _counted(len(body))
        return body

    def release(self, body: bytes) -> None:
        self.held_bytes -= _counted(len(body))

    def _grow(self, upload: _Upload, size: int) -> None:
        if upload.evicted:  # its next bytes came before its deadline could fire
            raise TimeoutError
        if not _counted(size):
            return
        self.held_bytes += size - self._arriving.get(upload, 0)
        self._arriving[upload] = size
        while self.held_bytes > max(size, self._limits.max_buffered_bytes):
            slowest = self._slowest(now())
            if slowest is upload:
                raise MessageError("busy")
            self._forget(slowest)
            slowest.evicted = True
            slowest.deadline.expire()

    def _slowest(self, at: float) -> _Upload:
        return max(self._arriving, key=lambda one: (at - one.began_at) / self._arriving[one])

    def _forget(self, upload: _Upload) -> None:
        self.held_bytes -= self._arriving.pop(upload, 0)


def _counted(size: int) -> int:
    return size if size > MAX_SMALL_BYTES else 0
