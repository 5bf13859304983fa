"""What the parts of one peer share."""

import logging
import time
from dataclasses import dataclass, field, replace
from random import Random
from typing import Literal

from sectrust_node.peer.counters import Counters
from sectrust_node.peer.discovery.address_book import AddressBook
from sectrust_node.peer.discovery.networks import Networks
from sectrust_node.peer.limits import Limits
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.picks import Pickers
from sectrust_node.trust.turn import TurnRules
from sectrust_node.trust.values import MAX_COUNT
from sectrust_node.wire.encryption import DecryptionKeys
from sectrust_node.wire.identity import Admission, Identity
from sectrust_node.wire.records import next_sequence, sign_record
from sectrust_node.wire.replay_guard import ReplayGuard
from sectrust_node.wire.swarms import swarm_of

log = logging.getLogger(__name__)

now = time.monotonic

Encryption = Literal["prefer", "require", "off"]

# An encryption key outlives this many tokens. Longer means fewer round trips to fetch a new one,
# and more recorded traffic for whoever steals it.
_TOKENS_PER_KEY = 4


@dataclass(eq=False)
class LocalPeer:
    identity: Identity
    engine: TrustEngine
    limits: Limits
    admission: Admission
    networks: Networks
    rng: Random
    tag: bytes
    policy: Policy
    url: str | None = None  # None until the peer listens, and for ever behind NAT
    encryption: Encryption = "prefer"
    swarm_id: str | None = None
    counters: Counters = field(default_factory=Counters)

    def __post_init__(self) -> None:
        self.me, self.ledger = self.identity.id, ledger_of(self.engine)
        limits = self.limits
        self.admission = replace(self.admission, swarm=swarm_of(self.swarm_id))
        self.address_book = AddressBook(self.me, limits, self.admission, self.networks, self.rng)
        self.address_book.needs_encryption = self.encryption == "require"
        key_lifetime_s = _TOKENS_PER_KEY * limits.token_lifetime_s
        self.keys = None if self.encryption == "off" else DecryptionKeys(key_lifetime_s)
        self.replay_guard = ReplayGuard(limits.token_lifetime_s, limits.max_served, now())
        backoff_s = limits.first_backoff_s, limits.longest_backoff_s
        self.rules = TurnRules(self.ledger, self.policy, self.rng, backoff_s, limits.lately_s)
        self._warned_of_swarm = False
        self.pickers = Pickers(
            self.ledger, now, self.rng, lambda peer: self.rules.is_silent(peer, now())
        )
        self._recorded: tuple[object, ...] = ()

    def record(self) -> bytes | None:
        """Return this peer's address record, renewed for a new token or key, or to outrank one."""
        if self.url is None:
            return None
        book, token = self.address_book, self.replay_guard.current(now())
        key = self.keys.current(now()) if self.keys else b""
        if self._recorded != (self.url, token, key, book.my_sequence):
            book.my_sequence = min(MAX_COUNT, next_sequence(book.my_sequence))
            book.my_record = sign_record(
                self.identity,
                book.my_sequence,
                self.url,
                token,
                self.tag,
                key,
                self.admission.swarm,
            )
            self._recorded = self.url, token, key, book.my_sequence
        return book.my_record

    def warn_of_other_swarm(self, who: str) -> None:
        """Warn once, as a stranger could cause any number of these."""
        if not self._warned_of_swarm:
            self._warned_of_swarm = True
            here = f"the swarm id {self.swarm_id!r}" if self.swarm_id else "no swarm id"
            log.warning("%s is in another swarm, and is ignored: this peer has %s", who, here)
