"""The built-in workload: a block asked for by its SHA-256, so that any reply can be checked.

A request is that digest followed by a short seed. The block is the seed stretched by SHAKE-128,
so every provider can produce it without storing anything.
"""

import hashlib
from random import Random

BLOCK_BYTES = 1024
_DIGEST_BYTES, _SEED_BYTES = 32, 16


def make_request(rng: Random) -> bytes:
    seed = rng.randbytes(_SEED_BYTES)
    return hashlib.sha256(_block(seed)).digest() + seed


def serve(asker: str, request: bytes) -> bytes:
    """A Node's handler."""
    return _block(request[_DIGEST_BYTES : _DIGEST_BYTES + _SEED_BYTES])


def check(request: bytes, reply: bytes) -> bool:
    """A Node's judge."""
    return hashlib.sha256(reply).digest() == request[:_DIGEST_BYTES]


def _block(seed: bytes) -> bytes:
    return hashlib.shake_128(seed).digest(BLOCK_BYTES)
