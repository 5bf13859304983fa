"""Finding peers: a sample of the swarm at once, and more only as fast as they are needed.

docs/guides/joining.md gives the rule and its cost.
"""

import asyncio
import heapq
import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from sectrust_node.common.errors import InputError
from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.discovery.address_book import Contact
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.peer.tasks import Tasks
from sectrust_node.trust.turn import NEVER
from sectrust_node.wire.fields import MAX_RECORDS

log = logging.getLogger(__name__)

SAMPLE_PEERS = 128  # looked for at once; so a swarm of the thesis's 100 peers is known in full
_STEP_RECORDS = 32  # asked for in each later hello: about 6 KB
_IDLE_RECORDS = 4  # the same when no candidates are being drawn: enough to merge a split swarm
# Candidates drawn between two such hellos. The least brings about one new address for each
# candidate; the number doubles while the hellos bring nothing.
_LEAST_DRAWS, _MOST_DRAWS = 40, 320
_JOINS_AT_ONCE = 3  # join addresses greeted in one round, so that one dead address costs no time
_LONGEST_RETRY_S = 5.0  # for a peer that is alone
# Greeting a join address again merges the islands of a split swarm. Islands are likeliest at the
# start, when one name leads to many peers that do not yet know each other.
_FIRST_REJOIN_S = 0.25
_REJOIN_INTERVALS = 4  # the longest pause between joins, in exchange intervals
_TRADING_S = 10.0  # a peer that heard a report this lately gets most news with the reports
_TRADING_PAUSE_S = 4.0  # the least between the hellos that news makes such a peer send
_QUIET_INTERVALS = 2  # without any response, after which a peer counts as alone
# The least pause grows with the swarm, whose peers may all be starting on one machine.
_LEAST_PAUSE_S, _PAUSE_PER_PEER_S = 0.1, 0.005
_EAGER_PAUSE_S = 1.0  # the most while peers are being found, waited for, or sifted from a flood
_CONTEST_WAIT_S, _CONTEST_PAUSE_S = 0.5, 0.05  # so that made-up claims cost little
_FAVOURED_SHARE = 0.8  # of hellos to the likeliest source; the rest keep it from being the only one
_JITTER = 0.4  # the share by which pauses vary, so that peers started together drift apart
_ANNOUNCERS = 8  # hellos in flight to tell of a new address
_PARTNER_SAMPLE = 8  # peers drawn to find one that is not under back-off


class _Answer(NamedTuple):
    signer: str
    found: int  # peers that became usable
    records: Sequence[bytes]


class Discovery:
    def __init__(
        self,
        local: LocalPeer,
        rpc: RpcClient,
        attribution: Attribution,
        tasks: Tasks,
        join: Sequence[str],
    ) -> None:
        self._local, self._rpc, self._attribution, self._tasks = local, rpc, attribution, tasks
        self._join = join
        self._ungreeted = local.rng.sample(join, len(join))
        self._unreachable: set[str] = set()  # join addresses already complained of
        self._join_peers: dict[str, str] = {}  # who last answered at each join address
        self._join_due_at = NEVER
        self._join_pause_s = _FIRST_REJOIN_S
        self._source: str | None = None  # the last peer that brought news
        self._wake, self._contest, self._grew = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._awaited: list[int] = []  # the counts that callers of `wait_for` are waiting for
        self._exchanged_at = NEVER
        self._partner_answered = False  # to the last hello that went to a peer in the book
        self._draws, self._draws_due = 0, _LEAST_DRAWS
        self._untold: list[str] = []  # of this peer's new address
        self._announcers: list[asyncio.Task[None]] = []
        self._stopped = False
        rpc.isolation.on_change = self._rejoin
        local.address_book.on_news, local.address_book.on_draw = self._on_news, self._on_draw

    def start(self) -> None:
        self._tasks.spawn(self._keep_exchanging())
        self._tasks.spawn(self._settle_contests())

    def stop(self) -> None:
        self._stopped = True
        self._grew.set()

    def announce(self) -> None:
        """Show this peer's new address to the join addresses, and to the peers heard from last."""
        self._rejoin()
        contacts = self._local.address_book.unverified()
        latest = heapq.nlargest(SAMPLE_PEERS, contacts, key=lambda contact: contact.alive_at)
        self._untold = [contact.id for contact in reversed(latest)]
        self._announcers = [task for task in self._announcers if not task.done()]
        while len(self._announcers) < _ANNOUNCERS:
            self._announcers.append(self._tasks.spawn(self._keep_announcing()))

    async def _keep_announcing(self) -> None:
        while self._untold:
            if contact := self._local.address_book.get(self._untold.pop()):
                await self._greet(contact, want=0)

    def _rejoin(self) -> None:
        self._join_due_at, self._join_pause_s = NEVER, _FIRST_REJOIN_S
        self._wake.set()

    async def wait_for(self, count: int) -> None:
        """Raises InputError if the book cannot hold that many, and RuntimeError once stopped."""
        book, most = self._local.address_book, self._local.limits.max_peers
        if count > most:
            raise InputError(f"count is {count}, but the limit max_peers is {most}")
        if len(book) >= count:
            return
        if self._settled():  # a join address knows the most peers
            self._rejoin()
        self._awaited.append(count)
        self._wake.set()
        try:
            while len(book) < count:
                if self._stopped:
                    raise RuntimeError("the node has stopped")
                self._grew.clear()
                await self._grew.wait()
        finally:
            self._awaited.remove(count)

    async def resample(self, everybody: bool) -> None:
        """Replace the sample with one from the first join address that answers.

        A sample taken while a swarm was starting holds only those that started earlier. This
        lets the join address choose all the candidates, so it must be one that can be trusted.
        """
        book = self._local.address_book
        for url in self._join:
            with suppress(RpcError):
                if everybody:
                    while (await self._hello(url, None, MAX_RECORDS)).found:
                        pass
                    return
                records = (await self._hello(url, None, SAMPLE_PEERS, known=b"")).records
                if len(records) == SAMPLE_PEERS:  # or else it is the whole swarm
                    named = set(records)
                    book.set_aside(c.id for c in book.unverified() if c.record.signed not in named)
                return

    async def exchange(self) -> int:
        """Send one round of hellos, and return the number of new addresses."""
        local, at = self._local, now()
        settled, want = self._settled(), self._want()
        self._exchanged_at, self._draws = at, 0
        longest_s = _REJOIN_INTERVALS * local.limits.exchange_interval_s
        hellos, joining = [], len(local.address_book) <= SAMPLE_PEERS
        if at >= self._join_due_at or self._alone() or (self._ungreeted and joining):
            self._join_due_at = at + self._jitter(self._join_pause_s)
            self._join_pause_s = min(2 * self._join_pause_s, longest_s)
            urls = self._next_joins()
            hellos += [self._greet_join(url, math.ceil(want / len(urls))) for url in urls]
            if lost := local.address_book.lost():
                record = local.rng.choice(lost)
                if local.networks.allows_url(record.url):
                    hellos.append(self._greet_lost(record.url, record.id, want))
        if partner := self._next_partner():
            hellos.append(self._greet(partner, want))
        found = sum(await asyncio.gather(*hellos))
        if joining and len(local.address_book) > SAMPLE_PEERS:
            # Every newcomer meets these, so they would be among everybody's candidates.
            local.address_book.set_aside(self._join_peers.values())
        self._partner_answered = partner is not None and partner.answered_at >= at
        self._draws_due = _LEAST_DRAWS if found else min(_MOST_DRAWS, 2 * self._draws_due)
        if not settled and not self._lacking():  # too large to be one of the islands of a start
            self._join_due_at, self._join_pause_s = at + self._jitter(longest_s), longest_s
        return found

    def _next_joins(self) -> list[str]:
        """Return each join address once before any again, as they may not know each other."""
        urls, self._ungreeted = self._ungreeted[:_JOINS_AT_ONCE], self._ungreeted[_JOINS_AT_ONCE:]
        return urls or self._local.rng.sample(self._join, min(len(self._join), _JOINS_AT_ONCE))

    def has_joined(self) -> bool:
        """Return whether any peer has answered yet, or there is no swarm to join."""
        return not self._join or self._rpc.answered_at > NEVER

    def _want(self) -> int:
        """Return how many records the next hello asks for."""
        if self._settled():
            return min(_STEP_RECORDS, max(_IDLE_RECORDS, self._draws))
        return min(MAX_RECORDS, max(_STEP_RECORDS, self._lacking()))

    def _lacking(self) -> int:
        """Return how many more peers are needed, for the sample or by a caller."""
        book = self._local.address_book
        awaited = max(self._awaited, default=0)
        return max(0, SAMPLE_PEERS - len(book.usable()), awaited - len(book))

    def _settled(self) -> bool:
        """Return whether enough peers are known. Addresses that lead nowhere are not enough."""
        return self._partner_answered and not self._lacking()

    def _jitter(self, pause_s: float) -> float:
        return pause_s * self._local.rng.uniform(1 - _JITTER, 1 + _JITTER)

    def _alone(self) -> bool:
        """Return whether no peer is known, or none has answered for a while."""
        quiet_s = now() - self._rpc.answered_at
        return (
            not self._local.address_book
            or self._rpc.isolation.isolated
            or quiet_s > _QUIET_INTERVALS * self._local.limits.exchange_interval_s
        )

    def _on_news(self) -> None:
        self._grew.set()
        if self._local.address_book.contested:
            self._contest.set()
        # If every peer of a large swarm passed news on, each newcomer would cost a hello of each.
        if len(self._local.address_book) <= SAMPLE_PEERS and not (
            self._trading() and now() - self._exchanged_at < _TRADING_PAUSE_S
        ):
            self._wake.set()

    def _on_draw(self, count: int) -> None:
        self._draws += count
        if self._draws >= self._draws_due and len(self._local.address_book) > SAMPLE_PEERS:
            self._wake.set()

    def _trading(self) -> bool:
        return now() - self._rpc.heard_at < _TRADING_S

    async def _keep_exchanging(self) -> None:
        local, pause_s = self._local, 0.0
        longest_s = local.limits.exchange_interval_s
        while True:
            found = await self.exchange()
            shortest_s = _LEAST_PAUSE_S + _PAUSE_PER_PEER_S * len(local.address_book)
            shortest_s = min(shortest_s, longest_s, _EAGER_PAUSE_S)
            pause_s = shortest_s if found else min(longest_s, max(shortest_s, 2 * pause_s))
            if self._awaited or local.address_book.flooded:
                pause_s = min(pause_s, _EAGER_PAUSE_S)
            elif self._join and self._alone():
                pause_s = min(pause_s, _LONGEST_RETRY_S)
            elif self._settled():
                pause_s = longest_s
            self._wake.clear()
            await asyncio.sleep(min(shortest_s, self._jitter(shortest_s)))
            with suppress(TimeoutError):
                async with asyncio.timeout(self._jitter(pause_s - shortest_s)):
                    await self._wake.wait()
                pause_s = min(pause_s, _TRADING_PAUSE_S) if self._trading() else 0.0

    async def _settle_contests(self) -> None:
        """When two peers claim one address, the one that answers there keeps it."""
        book = self._local.address_book
        while await self._contest.wait():
            self._contest.clear()
            while book.contested:
                url = next(iter(book.contested))
                del book.contested[url]
                if claimant := book.claimant(url):
                    greeting = self._tasks.spawn(self._greet(claimant, want=0))
                    await asyncio.wait([greeting], timeout=_CONTEST_WAIT_S)
                    await asyncio.sleep(_CONTEST_PAUSE_S)

    def _next_partner(self) -> Contact | None:
        book, rng, at = self._local.address_book, self._local.rng, now()
        source, self._source = self._source, None
        if source and self._lacking() and rng.random() < _FAVOURED_SHARE and not book.flooded:
            return book.get(source)
        peers = book.untried() if book.flooded and rng.random() < _FAVOURED_SHARE else book.usable()
        sample = rng.sample(peers, min(len(peers), _PARTNER_SAMPLE))
        return next(filter(None, map(book.get, self._local.rules.asking.prefer(sample, at))), None)

    async def _greet(self, contact: Contact, want: int) -> int:
        started_at = now()
        try:
            return (await self._hello(contact.url, contact.id, want)).found
        except RpcError as error:
            self._attribution.ask_failed(contact, error, started_at)
            return 0

    async def _greet_lost(self, url: str, peer: str, want: int) -> int:
        with suppress(RpcError):
            return (await self._hello(url, peer, want)).found
        return 0

    async def _greet_join(self, url: str, want: int) -> int:
        self._rpc.transport.hang_up(url)  # its name may lead to another peer this time
        try:
            answer = await self._hello(url, None, want)
        except RpcError as error:
            if url not in self._unreachable:
                self._unreachable.add(url)
                # A join address that has gone matters only to a peer that is alone.
                matters = self._alone() or error.cause == "wrong-swarm"
                level = logging.WARNING if matters else logging.INFO
                log.log(level, "cannot join through %s: %s; will keep trying", url, error)
            return 0
        if url in self._unreachable:
            self._unreachable.remove(url)
            self._join_due_at, self._join_pause_s = NEVER, _FIRST_REJOIN_S
            log.info("reached the join address %s", url)
        self._join_peers[url] = answer.signer
        return answer.found

    async def _hello(
        self, url: str, peer: str | None, want: int, known: bytes | None = None
    ) -> _Answer:
        book = self._local.address_book
        before = len(book.usable())
        if known is None:
            known = book.fingerprints() if want else b""
        signer, reply = await self._rpc.hello(
            url, peer, want=want, known=known, news=book.news(now())
        )
        at = now()
        for signed, age_s in zip(reply.records, reply.ages, strict=True):
            book.learn(signed, age_s, at)
        found = max(0, len(book.usable()) - before)
        if found:
            self._source = signer
        return _Answer(signer, found, reply.records)
