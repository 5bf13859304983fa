"""What attackers know of each other, and honest peers do not."""

import hmac
from collections.abc import Sequence

TAG_BYTES = 16
_ALLY_BYTES = 10  # the rest of a tag names the ring


class Cabal:
    """Knows nobody, as an honest peer does. A host gives attackers a better informed one."""

    def own_ids(self) -> Sequence[str]:
        return ()

    def known_peers(self) -> Sequence[str]:
        """Every id in the peer's address book, allied or not."""
        return ()

    def is_ally(self, peer: str) -> bool:
        return False

    def ring(self) -> Sequence[str]:
        """The other members of the peer's ring."""
        return ()

    def is_among(self, peer: str, names: Sequence[str]) -> bool:
        """Whether the peer's id or its group is named. No names means everyone."""
        return not names or peer in names or self._group_of(peer) in names

    def _group_of(self, peer: str) -> str | None:
        return None


def cabal_tag(secret: str, peer: str, ring: str) -> bytes:
    """The mark that an attacker puts in its address record.

    Honest peers carry random bytes there, and without the secret the two look the same.
    """
    ally = hmac.digest(secret.encode(), peer.encode(), "sha256")
    return ally[:_ALLY_BYTES] + hmac.digest(ally, ring.encode(), "sha256")[_ALLY_BYTES:TAG_BYTES]


def marks_ally(secret: str, peer: str, tag: bytes) -> bool:
    return tag[:_ALLY_BYTES] == cabal_tag(secret, peer, "")[:_ALLY_BYTES]
