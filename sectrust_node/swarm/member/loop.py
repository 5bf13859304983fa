"""One peer of a swarm: it plays its rounds and tells the observer how they went."""

import asyncio
import logging
import secrets
import time
from collections import Counter, deque
from contextlib import suppress
from typing import Any

import aiohttp

from sectrust_node.peer.discovery.exchange import SAMPLE_PEERS
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.results.samples import Turn, View, explain, full_view
from sectrust_node.swarm import checkin
from sectrust_node.swarm.checkin import Call, CheckIn, Orders
from sectrust_node.swarm.member.host import Host
from sectrust_node.swarm.member.settings import MemberSettings

log = logging.getLogger(__name__)

MAX_EXPLAINED_WITNESSES = 300
_MEETING_PATIENCE_S = 10.0  # without meeting anyone new
_CALL_TIMEOUT_S = 5.0  # beyond the time that the observer may hold a call
_RETRY_S = 1.0
_BARRIER_TRIES = 3
_DEPLOYED_PATIENCE_S = 60.0  # a cluster's routes and names may lag behind a new pod by half of this
FAILURES = aiohttp.ClientError, OSError, ValueError


async def post(
    session: aiohttp.ClientSession, settings: MemberSettings, path: str, call: Call, wait_s: float
) -> Orders:
    """Raises one of FAILURES."""
    secret, body = settings.swarm_secret, call.model_dump_json().encode()
    mac = checkin.mac(secret, body)
    async with (
        asyncio.timeout(wait_s + _CALL_TIMEOUT_S),
        session.post(
            settings.observer_url + path,
            data=body,
            headers={checkin.MAC_HEADER: mac},
            allow_redirects=False,
        ) as response,
    ):
        length = response.content_length
        if response.status != 200 or length is None or length > checkin.MAX_BODY_BYTES:
            raise ValueError(f"HTTP status {response.status}")
        reply = await response.read()
    if not checkin.is_authentic(response.headers.get(checkin.MAC_HEADER, ""), secret, reply, mac):
        raise ValueError("the reply is not from this swarm's observer")
    return Orders.model_validate_json(reply)


class _ObserverClient:
    """Checks in with the observer, and holds what the next check-in will carry."""

    def __init__(
        self, host: Host, settings: MemberSettings, session: aiohttp.ClientSession
    ) -> None:
        self._host, self._settings, self._session = host, settings, session
        self.turns: deque[Turn] = deque(maxlen=checkin.MAX_TURNS)
        self.ready = False
        self.rounds = self.starts = 0
        self._explanations: dict[str, dict[str, Any]] = {}
        self._view: View | None = None
        self._refusals_told: Counter[str] = Counter()
        self._zones_version = 0
        self._lost = False

    async def call(self, wait_s: float) -> bool:
        """Check in and obey. Returns whether the observer answered."""
        host, refusals = self._host, self._host.refusals()
        message = CheckIn.model_construct(
            nonce=secrets.token_hex(8),
            metadata=self._settings.metadata,
            ids=host.ids,
            url=host.node.url,
            ready=self.ready,
            round=host.round,
            quality=host.behaviour.quality(),
            active=host.active,
            wait_s=wait_s,
            turns=list(self.turns),
            refusals=refusals - self._refusals_told,
            explanations=self._explanations,
            view=self._view,
            zones_version=self._zones_version,
        )
        try:
            orders = await post(self._session, self._settings, checkin.PATH, message, wait_s)
        except FAILURES as error:
            if not self._lost:
                url, cause = self._settings.observer_url, str(error) or "no answer in time"
                log.warning("no observer at %s (%.200r); trading goes on", url, cause)
            self._lost = True
            if isinstance(error, aiohttp.ClientConnectorError):
                return False  # never sent, so keep it; otherwise it may have been counted
            orders = None
        self.turns.clear()
        self._refusals_told, self._explanations, self._view = refusals, {}, None
        if orders:
            self._lost = False
            self._obey(orders)
        return orders is not None

    def _obey(self, orders: Orders) -> None:
        host, engine = self._host, self._host.node.engine
        self.rounds, self.starts = orders.rounds or 0, orders.starts
        host.switch(orders.active)
        host.victim_groups = orders.victims
        if orders.zones is not None:
            self._zones_version = orders.zones_version
            if host.network:
                host.network.zones = orders.zones
        for subject in orders.explain:
            explanation = self._explanations[subject] = explain(engine, subject)
            del explanation["witnesses"][MAX_EXPLAINED_WITNESSES:]
        if orders.send_view:
            self._view = full_view(host.node.ledger, host.node.address_book.usable())


async def wait_at_barrier(settings: MemberSettings) -> list[str]:
    """Wait until the observer has seen the others arrive, or seems not to be there.

    Return the join URLs that it suggests, if any.
    """
    path, failures, answered_at = checkin.ARRIVAL_PATH, 0, time.monotonic()
    patience_s = _DEPLOYED_PATIENCE_S if settings.deployed else 0.0
    async with aiohttp.ClientSession(auto_decompress=False) as session:
        while failures < _BARRIER_TRIES or time.monotonic() - answered_at < patience_s:
            await asyncio.sleep(min(failures, _BARRIER_TRIES) * _RETRY_S)
            call = Call(nonce=secrets.token_hex(8), metadata=settings.metadata)
            try:
                orders = await post(session, settings, path, call, checkin.MAX_WAIT_S)
                if not orders.wait:
                    return orders.join
                failures, answered_at = 0, time.monotonic()
            except FAILURES:
                failures += 1
    return []


async def play(host: Host, settings: MemberSettings) -> None:
    """Trade until cancelled."""
    host.round = settings.first_round
    async with aiohttp.ClientSession(auto_decompress=False) as session:
        observer = _ObserverClient(host, settings, session)
        await observer.call(0)
        count = min(settings.meet, SAMPLE_PEERS)
        await meet(host.node, count, _MEETING_PATIENCE_S, _MEETING_PATIENCE_S)
        observer.ready = True
        interval_s = 1 / settings.deals_per_s
        due_at = time.monotonic() + host.behaviour.rng.random() * interval_s  # not all at once
        sampled = 0
        if host.network and not settings.lock_step:  # by the clock, as a container's other events
            host.network.set_round(host.round, settings.deals_per_s)
        while True:
            if settings.lock_step:
                await _await_grant(observer, host)
                if sampled != observer.starts:
                    sampled = observer.starts
                    # An attacker knows its allies by their addresses, so it needs them all.
                    await host.node.resample(everybody=settings.metadata.malicious)
                if host.network:
                    host.network.set_round(host.round)
            else:
                await _await_time(observer, due_at)
                due_at = max(due_at + interval_s, time.monotonic())
            observer.turns.append(await host.take_turn(settings.candidates, settings.choose))
            if settings.metadata.malicious:
                observer.turns.clear()


async def meet(node: ManagedNode, count: int, first_s: float, next_s: float) -> None:
    """Wait to know `count` peers: `first_s` for the first, then until `next_s` bring no more."""
    ended = TimeoutError, RuntimeError  # a behaviour that takes a new key stops its node
    with suppress(*ended):
        await asyncio.wait_for(node.wait_for_peers(min(count, 1)), first_s)
    known = 0
    while known < (known := len(node.address_book)) < count:
        with suppress(*ended):
            await asyncio.wait_for(node.wait_for_peers(count), next_s)


async def _await_grant(observer: _ObserverClient, host: Host) -> None:
    while True:
        if not await observer.call(checkin.LOCK_STEP_WAIT_S):
            await asyncio.sleep(_RETRY_S)
        elif observer.rounds > host.round:
            return


async def _await_time(observer: _ObserverClient, due_at: float) -> None:
    while True:
        left_s = min(checkin.MAX_WAIT_S, max(0.0, due_at - time.monotonic()))
        if not await observer.call(left_s):
            await asyncio.sleep(min(_RETRY_S, due_at - time.monotonic()))
        if time.monotonic() >= due_at - 0.01:  # timers may fire a little early
            return
