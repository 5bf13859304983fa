"""Serving each transaction once, in bounded memory and without comparing clocks."""

import os

from sectrust_node.wire.fields import TOKEN_BYTES
from sectrust_node.wire.refusal import MessageError


def _draw() -> bytes:
    return os.urandom(TOKEN_BYTES)


class ReplayGuard:
    """Two tokens are valid at a time, each with the requests served under it.

    Retiring a token forgets its requests, and none of them can be served again. A restart
    retires both. A token is no secret: it is in every reply, and in the address record so that
    even a first transaction needs no round trip to fetch one.
    """

    def __init__(self, lifetime_s: float, capacity: int, now: float) -> None:
        self._turn_s, self._turn_size = lifetime_s / 2, capacity // 2
        self._token, self._issued_at = _draw(), now
        self._served: dict[bytes, set[bytes]] = {self._token: set()}

    def current(self, now: float) -> bytes:
        age_s, served = now - self._issued_at, self._served[self._token]
        if age_s >= self._turn_s or len(served) >= self._turn_size:
            self._served = {self._token: served} if age_s < 2 * self._turn_s else {}
            self._token = _draw()
            self._issued_at = now - age_s % self._turn_s if age_s >= self._turn_s else now
            self._served[self._token] = set()
        return self._token

    def spend(self, token: bytes, key: bytes, nonce: bytes, now: float) -> None:
        current = self.current(now)
        served, request = self._served.get(token), key + nonce
        if served is not None and request in served:
            raise MessageError("replayed")
        if served is None or (token != current and len(served) >= self._turn_size):
            raise MessageError("stale-token")
        served.add(request)
