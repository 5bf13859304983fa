"""What the parts of one peer share."""

import time
from dataclasses import dataclass, field
from random import Random
from typing import Literal

from sectrust_node.peer.counters import Counters
from sectrust_node.peer.discovery.address_book import AddressBook
from sectrust_node.peer.discovery.networks import Networks
from sectrust_node.peer.limits import Limits
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.turn import TurnRules
from sectrust_node.trust.values import MAX_COUNT
from sectrust_node.wire.identity import Admission, Identity
from sectrust_node.wire.records import next_sequence, sign_record
from sectrust_node.wire.replay_guard import ReplayGuard

now = time.monotonic

Encryption = Literal["prefer", "require", "off"]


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
        self.address_book = AddressBook(self.me, limits, self.admission, self.networks, self.rng)
        self.replay_guard = ReplayGuard(limits.token_lifetime_s, limits.max_served, now())
        backoff_s = limits.first_backoff_s, limits.longest_backoff_s
        self.rules = TurnRules(self.ledger, self.policy, self.rng, backoff_s, limits.lately_s)
        self._record = b""
        self._recorded: tuple[object, ...] = ()

    def record(self) -> bytes | None:
        """Return this peer's address record, renewed for a new token or to outrank an old one."""
        if self.url is None:
            return None
        book, token = self.address_book, self.replay_guard.current(now())
        if self._recorded != (self.url, token, book.my_sequence):
            book.my_sequence = min(MAX_COUNT, next_sequence(book.my_sequence))
            self._record = sign_record(self.identity, book.my_sequence, self.url, token, self.tag)
            self._recorded = self.url, token, book.my_sequence
        return self._record
