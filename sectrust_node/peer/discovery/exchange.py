"""Finding peers: quickly while there is news, and next to silently once there is none."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress

from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.client.rpc import RpcClient, RpcError
from sectrust_node.peer.context import Context, now
from sectrust_node.peer.discovery.address_book import NEVER, Contact
from sectrust_node.peer.tasks import Tasks
from sectrust_node.wire.messages import MAX_RECORDS

log = logging.getLogger(__name__)

_JOINS_AT_ONCE = 3
_LONGEST_RETRY_S = 5.0  # for a peer that is alone
# Greeting a join address again merges the islands of a split swarm. Islands are likeliest at the
# start, when one name leads to many peers that do not yet know each other.
_FIRST_REJOIN_S = 0.25
_REJOIN_INTERVALS = 4
_TRADING_S = 10.0


class Discovery:
    def __init__(
        self,
        context: Context,
        rpc: RpcClient,
        attribution: Attribution,
        tasks: Tasks,
        join: Sequence[str],
    ) -> None:
        self._context, self._rpc, self._attribution, self._tasks = context, rpc, attribution, tasks
        self._join = join
        self._unreachable: set[str] = set()  # join addresses already complained of
        self._join_due_at = NEVER
        self._join_pause_s = _FIRST_REJOIN_S
        self._source: str | None = None  # the last peer that brought news
        self._news, self._contest, self._grew = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._waiting = 0
        context.address_book.on_news = self._on_news

    def start(self) -> None:
        self._tasks.spawn(self._keep_exchanging())
        self._tasks.spawn(self._settle_contests())

    async def wait_for(self, count: int) -> None:
        self._waiting += 1
        try:
            if len(self._context.address_book) < count:
                self._news.set()
            while len(self._context.address_book) < count:
                self._grew.clear()
                await self._grew.wait()
        finally:
            self._waiting -= 1

    async def exchange(self) -> int:
        """One round of hellos. Returns the number of new addresses."""
        context, at = self._context, now()
        interval_s = context.limits.exchange_interval_s
        hellos = []
        if at >= self._join_due_at or self._alone():
            self._join_due_at = at + self._join_pause_s * context.rng.uniform(0.5, 1.5)
            self._join_pause_s = min(2 * self._join_pause_s, _REJOIN_INTERVALS * interval_s)
            urls = context.rng.sample(self._join, min(len(self._join), _JOINS_AT_ONCE))
            hellos += [self._greet_join(url) for url in urls]
            if lost := context.address_book.lost():
                record = context.rng.choice(lost)
                if context.networks.allows_url(record.url):
                    hellos.append(self._greet_lost(record.url, record.id))
        if partner := self._next_partner():
            hellos.append(self._greet(partner))
        return sum(await asyncio.gather(*hellos))

    def _alone(self) -> bool:
        """Nobody is known, or nobody has answered for two quiet rounds."""
        quiet_s = now() - self._rpc.answered_at
        return (
            not self._context.address_book or quiet_s > 2 * self._context.limits.exchange_interval_s
        )

    def _on_news(self) -> None:
        self._grew.set()
        if self._context.address_book.contested:
            self._contest.set()
        # Among peers that ask each other for reports, news travels on the replies for nothing.
        if now() - self._rpc.heard_at > _TRADING_S:
            self._news.set()

    async def _keep_exchanging(self) -> None:
        context, pause_s = self._context, 0.0
        longest_s = context.limits.exchange_interval_s
        while True:
            found = await self.exchange()
            # In a large swarm, all may be starting at once on one machine.
            shortest_s = min(longest_s, 1.0, 0.1 + len(context.address_book) / 200)
            pause_s = shortest_s if found else min(longest_s, max(shortest_s, 2 * pause_s))
            if self._waiting or context.address_book.flooded:
                pause_s = min(pause_s, 1.0)
            elif self._join and self._alone():
                pause_s = min(pause_s, _LONGEST_RETRY_S)
            self._news.clear()
            await asyncio.sleep(shortest_s * context.rng.uniform(0.5, 1))
            with suppress(TimeoutError):
                async with asyncio.timeout((pause_s - shortest_s) * context.rng.uniform(0.7, 1.3)):
                    await self._news.wait()
                pause_s = 0.0

    async def _settle_contests(self) -> None:
        """When two peers claim one address, the one that answers there keeps it."""
        book = self._context.address_book
        while await self._contest.wait():
            self._contest.clear()
            while book.contested:
                url = next(iter(book.contested))
                del book.contested[url]
                if claimant := book.claimant(url):
                    # Paced, so that made-up claims can use up neither my CPU nor my connections.
                    greeting = self._tasks.spawn(self._greet(claimant, want=0))
                    await asyncio.wait([greeting], timeout=0.5)
                    await asyncio.sleep(0.05)

    def _next_partner(self) -> Contact | None:
        book, rng, at = self._context.address_book, self._context.rng, now()
        # Mostly go back to whoever had news, but never let one peer be my only source.
        source, self._source = self._source, None
        if source and rng.random() < 0.8 and not book.flooded:
            return book.get(source)
        peers = book.untried() if book.flooded and rng.random() < 0.8 else book.usable()
        sample = rng.sample(peers, min(len(peers), 8))
        return next(filter(None, map(book.get, self._attribution.asking.prefer(sample, at))), None)

    async def _greet(self, contact: Contact, want: int = MAX_RECORDS) -> int:
        started_at = now()
        try:
            return await self._hello(contact.url, contact.id, want)
        except RpcError as error:
            self._attribution.ask_failed(contact, error, started_at)
            return 0

    async def _greet_lost(self, url: str, peer: str) -> int:
        with suppress(RpcError):
            return await self._hello(url, peer)
        return 0

    async def _greet_join(self, url: str) -> int:
        self._rpc.transport.hang_up(url)  # its name may lead to another peer this time
        try:
            found = await self._hello(url, None)
        except RpcError as error:
            if url not in self._unreachable:
                self._unreachable.add(url)
                # Once I have peers, a join address that has gone is nothing to worry about.
                level = logging.WARNING if self._alone() else logging.INFO
                log.log(level, "cannot join through %s: %s; will keep trying", url, error)
            return 0
        if url in self._unreachable:
            self._unreachable.remove(url)
            self._join_due_at, self._join_pause_s = NEVER, _FIRST_REJOIN_S
            log.info("reached the join address %s", url)
        return found

    async def _hello(self, url: str, peer: str | None, want: int = MAX_RECORDS) -> int:
        book = self._context.address_book
        before = len(book)
        known = book.fingerprints() if want else b""
        signer, reply = await self._rpc.hello(
            url, peer, want=want, known=known, news=book.news(now())
        )
        at = now()
        for signed, age_s in zip(reply.records, reply.ages, strict=True):
            book.learn(signed, age_s, at)
        found = max(0, len(book) - before)
        if found:
            self._source = signer
        return found
