"""Notices another running peer that has this one's key, and warns once."""

import logging
from contextlib import suppress

from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.local import LocalPeer
from sectrust_node.peer.tasks import Tasks
from sectrust_node.wire.records import Record, read_record
from sectrust_node.wire.refusal import MessageError

log = logging.getLogger(__name__)

_PROOF = 5  # times outranked; an earlier run leaves a record or two, and does not sign new ones


class CopiedKeyWatch:
    """Follows the records of this peer's key that outrank its own.

    One may be from an earlier run whose clock was ahead. It is from a copy if this key answers
    at its address, or if such records keep coming.
    """

    def __init__(self, local: LocalPeer, rpc: RpcClient, tasks: Tasks) -> None:
        self._local, self._rpc, self._tasks = local, rpc, tasks
        self._outranked = 0
        self._warned = False
        local.address_book.on_outranked = self._on_outranked

    def _on_outranked(self, record: Record) -> None:
        local = self._local
        if self._warned or local.url is None:
            return
        self._outranked += 1
        if self._outranked >= _PROOF:
            self._warn(record.url)
        elif record.url != local.url and local.networks.allows_url(record.url):
            self._tasks.spawn(self._greet(record.url))

    async def _greet(self, url: str) -> None:
        with suppress(RpcError, MessageError):
            _, reply = await self._rpc.hello(url, self._local.me)
            if read_record(reply.record).url != self._local.url:  # or it leads to this very peer
                self._warn(url)

    def _warn(self, url: str) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "another node, at %s, is running with this node's key, so peers reach now one and"
                " now the other; stop it, or give it a state folder with a key of its own",
                url,
            )
