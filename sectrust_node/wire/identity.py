"""Ed25519 keys, the ids derived from them, and admission."""

import base64
import hashlib
import os
import re
import sys
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from sectrust_node.common.errors import InputError
from sectrust_node.wire.refusal import MessageError

MAX_WORK_BITS = 32  # days on one core
ID_PATTERN = re.compile(r"[a-z2-7]{26}")

FIELD_PRIME = 2**255 - 19
_ORDER_8_Y = 0x05FC536D880238B13933C6D305ACDFD5F098EFF289F4C345B027B2C28F95E826
# The eight points of small order have these five y coordinates. Anybody can sign for them.
SMALL_ORDER_Y = frozenset({0, 1, FIELD_PRIME - 1, _ORDER_8_Y, FIELD_PRIME - _ORDER_8_Y})


class Identity:
    """A peer's Ed25519 key.

    Args:
        seed: The secret key, of 32 bytes.

    Attributes:
        public_key: The raw public key, of 32 bytes.

    Raises:
        ValueError: For any other seed.
    """

    def __init__(self, seed: bytes) -> None:
        if not isinstance(seed, bytes) or len(seed) != 32:
            raise InputError("an identity's seed must be 32 bytes")
        self._key = Ed25519PrivateKey.from_private_bytes(seed)
        self.public_key = self._key.public_key().public_bytes_raw()

    @classmethod
    def generate(cls, work_bits: int = 0) -> Self:
        """Return a new key.

        Args:
            work_bits: Its proof of work. Each bit doubles the time: 16 take a few seconds.

        Raises:
            ValueError: Unless `work_bits` is from 0 to 32.
        """
        check_work_bits(work_bits)
        while True:
            identity = cls(os.urandom(32))
            if work_of(identity.public_key) >= work_bits:
                return identity

    @property
    def id(self) -> str:
        """The peer's name: 26 characters, derived from the public key."""
        return id_of(self.public_key)

    @property
    def seed(self) -> bytes:
        """The secret key. Whoever has it can act as this peer."""
        return self._key.private_bytes_raw()

    def __repr__(self) -> str:
        return f"<Identity {self.id}>"

    def __reduce__(self) -> tuple[type[Self], tuple[bytes]]:
        return type(self), (self.seed,)


def sign(identity: Identity, data: bytes) -> bytes:
    return identity._key.sign(data)


def verify(key: bytes, signature: bytes, data: bytes) -> None:
    y = int.from_bytes(key, "little") & ~(1 << 255)
    if y >= FIELD_PRIME or y in SMALL_ORDER_Y:
        raise MessageError("weak-key")
    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, data)
    except InvalidSignature:
        raise MessageError("bad-signature") from None


@lru_cache(maxsize=4096)
def id_of(key: bytes) -> str:
    digest = hashlib.sha256(b"sectrust/1/id\0" + key).digest()
    return share(base64.b32encode(digest[:16])[:26].decode().lower())


def work_of(key: bytes) -> int:
    """The work is in the key itself, so no message has to carry a proof."""
    digest = hashlib.sha256(b"sectrust/1/work\0" + key).digest()
    return 256 - int.from_bytes(digest).bit_length()


def check_work_bits(bits: object) -> None:
    if type(bits) is not int or not 0 <= bits <= MAX_WORK_BITS:
        raise InputError(
            f"work_bits must be a whole number from 0 to {MAX_WORK_BITS}, not {bits!r}"
        )


# Hundreds of reports name the same subjects, so each name is kept once. Python 3.12 never frees
# an interned string, which would let strangers fill the memory.
share = lru_cache(maxsize=4096)(str) if sys.version_info[:2] == (3, 12) else sys.intern


@dataclass(frozen=True)
class Admission:
    """Which peers are admitted. `allow` is None on an open network."""

    work_bits: int = 0
    allow: frozenset[str] | None = None
    block: frozenset[str] = frozenset()
    swarm: bytes = b""  # that requests and records must carry

    def bars(self, subject: str) -> bool:
        """The allow-list is of peers, so it says nothing of other subjects, such as URLs."""
        if self.allow is None or subject in self.allow:
            return subject in self.block
        return subject in self.block or bool(ID_PATTERN.fullmatch(subject))

    def check(self, key: bytes) -> None:
        if self.bars(id_of(key)):
            raise MessageError("not-allowed")
        if self.work_bits and work_of(key) < self.work_bits:
            raise MessageError("too-little-work", f"{self.work_bits} bits are required")
