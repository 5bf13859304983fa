"""The address book: bounded, and hard to flood. No I/O; the time is passed in."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from random import Random

from sectrust_node.peer.discovery.networks import Networks
from sectrust_node.peer.limits import Limits
from sectrust_node.trust.turn import NEVER, Liveness
from sectrust_node.trust.values import MAX_COUNT
from sectrust_node.wire.fields import FINGERPRINT_BYTES, MAX_NEWS
from sectrust_node.wire.identity import Admission
from sectrust_node.wire.records import Record, read_record, verify_record
from sectrust_node.wire.refusal import MessageError

_NEWS_S = 20.0  # how long a newcomer's record rides on other messages
_OLDEST_S = 1e9  # so that a claimed age stays in range as it grows
_UNANSWERED_UNTRIED, _UNANSWERED_PROVEN = 2, 5  # in a row, before an address is dropped
_DUD_WINDOW = 8  # the share of dead addresses is a moving average over about this many tries
_FLOOD_SHARE = 0.5  # of dead addresses, above which the untried ones count as a flood


@dataclass(slots=True, eq=False)
class Contact(Liveness):
    """A peer at one URL. A peer that moves gets a new contact, with no liveness."""

    record: Record
    url: str  # the record's, unless the peer is within reach only at a join address
    token: bytes
    alive_at: float  # its last sign of life, first-hand or as another peer claimed
    encryption_key: bytes  # the latest seen, as with the token; empty if there is none
    keyless_at: float = NEVER  # when it last said, in reply to this peer, that it has none
    no_route_at: float = NEVER  # since when this machine has had no route to it
    verified: bool = False
    unanswered: int = 0  # requests in a row, while other peers answered

    @property
    def id(self) -> str:
        return self.record.id


@dataclass(slots=True)
class Departed:
    """A dropped address, remembered so that gossip does not bring it back."""

    record: Record
    at: float
    replaced: bool  # somebody else answers there, so it is not worth another try


class AddressBook:
    """A record is only a claim. A signed reply from its address makes the contact *proven*.

    Joining a swarm brings hundreds of records at once, so a signature is verified when its
    record is first used, passed on or contradicted, and never again.
    """

    def __init__(
        self, me: str, limits: Limits, admission: Admission, networks: Networks, rng: Random
    ) -> None:
        self._me, self._limits, self._rng = me, limits, rng
        self._admission, self._networks = admission, networks
        self._contacts: dict[str, Contact] = {}
        self._by_bytes: dict[bytes, Contact] = {}
        self._by_url: dict[str, list[Contact]] = {}
        self._variants: dict[bytes, int] = {}  # by fingerprint
        self._untried: dict[str, Contact] = {}  # not proven, oldest first
        self._departed: dict[str, Departed] = {}
        self._departed_bytes: set[bytes] = set()
        self._news: deque[tuple[float, str]] = deque(maxlen=MAX_NEWS)
        self._usable: list[str] | None = None
        self._aside: set[str] = set()
        self._dud_share = 0.0  # of the untried contacts dialled lately
        self.contested: dict[str, None] = {}  # URLs that more than one peer claims
        self.my_url: str | None = None  # another key's claim to it is out of date
        self.my_sequence = 0  # the highest in this peer's records, from this run or an earlier one
        self.my_record = b""
        self.needs_encryption = False  # if so, a peer without a key is only a last resort
        self.on_news: Callable[[], None] = lambda: None
        self.on_draw: Callable[[int], None] = lambda count: None  # of candidates
        self.on_outranked: Callable[[Record], None] = lambda mine: None

    def __len__(self) -> int:
        return len(self._contacts)

    def __contains__(self, peer: str) -> bool:
        return peer in self._contacts

    def __iter__(self) -> Iterator[Contact]:
        return filter(None, map(self.get, list(self._contacts)))

    def get(self, peer: str) -> Contact | None:
        contact = self._contacts.get(peer)
        if contact and not contact.verified:
            if not _is_genuine(contact.record):
                self._remove(contact)
                return None
            contact.verified = True
        return contact

    def unverified(self) -> Iterable[Contact]:
        """Every contact, without the cost of checking signatures."""
        return self._contacts.values()

    def is_proven(self, peer: str) -> bool:
        return peer in self._contacts and peer not in self._untried

    def proven(self) -> list[Contact]:
        return [contact for contact in self._contacts.values() if contact.answered_at > NEVER]

    def untried(self) -> list[str]:
        return list(self._untried)

    def claimant(self, url: str) -> Contact | None:
        """The latest peer to claim a URL, if it is still contested."""
        claimants = self._by_url.get(url, ())
        return self.get(claimants[-1].id) if len(claimants) > 1 else None

    def latest_record(self, peer: str) -> tuple[Record, float] | None:
        """Return the record that a peer must outrank, and when it was last alive or dropped."""
        if contact := self.get(peer):
            return contact.record, contact.alive_at
        gone = self._departed.get(peer)
        return (gone.record, gone.at) if gone else None

    def lost(self) -> list[Record]:
        """Return the peers dropped for not responding. A healed partition may bring them back."""
        return [gone.record for gone in self._departed.values() if not gone.replaced]

    @property
    def flooded(self) -> bool:
        """Whether most addresses are untried, and most of those that were tried led nowhere."""
        return self._dud_share > _FLOOD_SHARE and len(self) / 2 < len(self._untried) < len(self)

    def usable(self) -> list[str]:
        """The peers to choose from and to pass on. Callers must not change the list."""
        if self._usable is None:
            skipped = self._untried if self.flooded else self._aside
            if len(skipped) == len(self):
                skipped = set()
            self._usable = [peer for peer in self._contacts if peer not in skipped]
            if self.needs_encryption:
                able = [peer for peer in self._usable if self._contacts[peer].encryption_key]
                self._usable = able or self._usable  # whose records may be out of date
        return self._usable

    def set_aside(self, peers: Iterable[str]) -> None:
        """Keep peers within reach, but out of `usable` until another peer passes them on.

        This is for peers that were not met by chance, and would bias a sample of the swarm.
        """
        self._aside.update(filter(self.__contains__, peers))
        self._usable = None

    def _bring_back(self, peer: str) -> None:
        if peer in self._aside:
            self._aside.remove(peer)
            self._usable = None

    # What others claim

    def introduce(self, peer: str, signed: bytes, now: float, join_url: str | None = None) -> None:
        """Take in the record that a peer sent of itself."""
        self._learn(signed, now, now, peer, join_url)

    def learn(self, signed: bytes, age_s: float, now: float) -> bool:
        """Take in a record, unless it is bad or outdated. True if its peer or address is new."""
        return self._learn(signed, now - min(age_s, _OLDEST_S), now)

    def hear_news(self, records: Iterable[bytes], now: float) -> None:
        """News has no age, so it neither refreshes a contact nor brings back a dropped one."""
        for signed in records:
            if signed not in self._by_bytes and signed not in self._departed_bytes:
                self._learn(signed, now, now)

    def _learn(
        self,
        signed: bytes,
        alive_at: float,
        now: float,
        issuer: str | None = None,
        join_url: str | None = None,
    ) -> bool:
        if known := self._by_bytes.get(signed):
            known.alive_at = max(known.alive_at, alive_at)
            if issuer is None:
                self._bring_back(known.id)
            return False
        try:
            record = read_record(signed)
            if issuer not in (record.id, None) or record.swarm != self._admission.swarm:
                return False
            if record.id == self._me:
                self._outrank(record)
                return False
            self._admission.check(record.key)
        except MessageError:
            return False
        url = record.url if self._networks.allows_url(record.url) else join_url
        if url is None or url == self.my_url:
            return False
        contact = Contact(record, url, record.token, alive_at, record.encryption_key)
        old, gone = self.get(record.id), self._departed.get(record.id)
        if issuer is None:
            self._bring_back(record.id)
        if old or gone:
            if not (
                _supersedes(contact, old, gone, first_hand=bool(issuer)) and _is_genuine(record)
            ):
                return False
            contact.verified = True
        if old and old.url == url:
            del self._by_bytes[old.record.signed]
            self._by_bytes[signed] = old
            self._variants.pop(old.record.fingerprint, None)
            self._variants[record.fingerprint] = record.variant
            old.record, old.token = record, record.token
            self._set_key(old, record.encryption_key)
            old.alive_at = max(old.alive_at, alive_at)
            return False
        if old:
            self._remove(old)
        return self._add(contact, now)

    def _outrank(self, mine: Record) -> None:
        """Go past an earlier run's sequence number, as others keep the first of two equals."""
        if (
            mine.sequence >= self.my_sequence
            and mine.signed != self.my_record
            and _is_genuine(mine)
        ):
            self.my_sequence = min(MAX_COUNT, mine.sequence + 1)
            self.on_outranked(mine)

    def _set_key(self, contact: Contact, key: bytes) -> None:
        if bool(key) != bool(contact.encryption_key):
            contact.keyless_at, self._usable = NEVER, None
        contact.encryption_key = key

    def variants_of(self, known: bytes) -> bytes:
        """Return a byte for each fingerprint: the variant of the record held, or else 0."""
        return bytes([self._variants.get(fingerprint, 0) for fingerprint in _split(known)])

    def in_same_variant(self, known: bytes, variants: bytes) -> bytes:
        """Return `known` without the records of which this peer holds another variant."""
        if not variants:  # an asker that cannot tell them apart would be sent them for ever
            return known
        pairs = zip(_split(known), variants, strict=True)
        return b"".join([one for one, its in pairs if self._variants.get(one, its) == its])

    def fingerprints(self) -> bytes:
        held = self._contacts.items()
        return b"".join([one.record.fingerprint for peer, one in held if peer not in self._aside])

    def missing_from(self, known: bytes, asker: str, want: int, now: float) -> list[Contact]:
        """Up to `want` contacts, believed alive, whose fingerprints are not in `known`."""
        has, since = set(_split(known)), now - self._limits.vouch_s

        def missing_among(peers: Iterable[str]) -> list[Contact]:
            return [
                contact
                for contact in map(self._contacts.__getitem__, peers)
                if contact.record.fingerprint not in has
                and contact.alive_at > since
                and not contact.unanswered
                and contact.id != asker
            ]

        # A part of a large book is nearly always enough, so the work follows the request's size.
        usable, enough = self.usable(), len(has) + 2 * want
        missing = missing_among(self._rng.sample(usable, enough)) if enough < len(usable) else []
        if len(missing) < want:
            missing = missing_among(usable)
        if len(missing) > want:
            missing = self._rng.sample(missing, want)
        elif len(usable) < len(self) and not self.flooded:
            missing += missing_among(self._aside)[: want - len(missing)]
        return [contact for contact in missing if self.get(contact.id)]

    def news(self, now: float) -> list[bytes]:
        """The records of the latest newcomers."""
        if self.flooded:
            return []
        latest = [self.get(peer) for at, peer in self._news if now - at < _NEWS_S]
        return [contact.record.signed for contact in latest if contact and not contact.unanswered]

    # What this peer has observed

    def answered(self, peer: str, url: str, now: float) -> None:
        """A signed reply came from this URL, so every other claim to it is false."""
        for contact in tuple(self._by_url.get(url, ())):
            if contact.id != peer:
                self._note_trial(contact, dud=True)
                if self.get(contact.id):
                    self._drop(contact, now, replaced=True)
                continue
            self._note_trial(contact, dud=False)
            self._untried.pop(peer, None)
            contact.answered_at = contact.alive_at = now
            contact.unanswered = 0

    def confirm_key(self, peer: str, key: bytes, now: float) -> None:
        """Take a key, or the lack of one, from a reply. That is newer than any record."""
        if contact := self._contacts.get(peer):
            self._set_key(contact, key)
            contact.keyless_at = NEVER if key else now

    def left_swarm(self, peer: str, now: float) -> None:
        if contact := self.get(peer):
            self._drop(contact, now, replaced=True)

    def no_response(self, contact: Contact, now: float) -> None:
        """Count a missing response. Only while others answer, or an outage empties the book."""
        if self._contacts.get(contact.id) is not contact:
            return
        self._note_trial(contact, dud=True)
        contact.unanswered += 1
        untried = contact.id in self._untried
        if contact.unanswered >= (_UNANSWERED_UNTRIED if untried else _UNANSWERED_PROVEN):
            self._drop(contact, now, replaced=False)

    def give_up(self, peer: str, now: float) -> bool:
        """Count a contact among the lost. Return whether there was one."""
        if contact := self._contacts.get(peer):
            self._drop(contact, now, replaced=False)
        return contact is not None

    def _note_trial(self, contact: Contact, dud: bool) -> None:
        if contact.id in self._untried:
            self._dud_share += (dud - self._dud_share) / _DUD_WINDOW
            self._usable = None

    def _add(self, contact: Contact, now: float) -> bool:
        if len(self._contacts) >= self._limits.max_peers:
            if not (spare := self._evictable(now)):
                return False
            self._remove(spare)
        peer = contact.id
        self._forget_departed(peer)
        self._contacts[peer] = self._untried[peer] = contact
        self._by_bytes[contact.record.signed] = contact
        self._variants[contact.record.fingerprint] = contact.record.variant
        claimants = self._by_url.setdefault(contact.url, [])
        claimants.append(contact)
        if len(claimants) > 1:
            self.contested[contact.url] = None
        if now - contact.alive_at < _NEWS_S:
            self._news.append((contact.alive_at, peer))
        self._usable = None
        self.on_news()
        return True

    def _evictable(self, now: float) -> Contact | None:
        """Return a contact to evict: an untried or failing one, never one that works.

        The newer untried ones go first, so that a flood evicts its own entries.
        """
        if untried := list(self._untried.values()):
            if untried[0].alive_at < now - self._limits.vouch_s:
                return untried[0]
            return self._rng.choice(untried[len(untried) // 2 :])
        return next((contact for contact in self._contacts.values() if contact.unanswered), None)

    def _drop(self, contact: Contact, now: float, replaced: bool) -> None:
        self._remove(contact)
        self._departed[contact.id] = Departed(contact.record, now, replaced)
        self._departed_bytes.add(contact.record.signed)
        if len(self._departed) > self._limits.max_peers:
            self._forget_departed(next(iter(self._departed)))

    def _forget_departed(self, peer: str) -> None:
        if gone := self._departed.pop(peer, None):
            self._departed_bytes.remove(gone.record.signed)

    def _remove(self, contact: Contact) -> None:
        del self._contacts[contact.id], self._by_bytes[contact.record.signed]
        self._variants.pop(contact.record.fingerprint, None)
        self._untried.pop(contact.id, None)
        self._aside.discard(contact.id)
        claimants = self._by_url[contact.url]
        claimants.remove(contact)
        if len(claimants) < 2:
            self.contested.pop(contact.url, None)
        if not claimants:
            del self._by_url[contact.url]
        self._usable = None


def _split(known: bytes) -> list[bytes]:
    return [known[at : at + FINGERPRINT_BYTES] for at in range(0, len(known), FINGERPRINT_BYTES)]


def _supersedes(new: Contact, old: Contact | None, gone: Departed | None, first_hand: bool) -> bool:
    sequence = new.record.sequence
    if old:
        return sequence > old.record.sequence
    assert gone
    if sequence == gone.record.sequence:
        return first_hand or (new.alive_at > gone.at and not gone.replaced)
    return sequence > gone.record.sequence


def _is_genuine(record: Record) -> bool:
    try:
        verify_record(record)
    except MessageError:
        return False
    return True
