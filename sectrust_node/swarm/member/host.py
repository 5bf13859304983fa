"""Runs a behaviour on real Nodes, through the hooks that any application has."""

import asyncio
import hashlib
import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from random import Random
from typing import Any, Self

from sectrust_node.adversary.behaviour import Behaviour, Honest, Service, overrides
from sectrust_node.adversary.cabal import Cabal, cabal_tag, marks_ally
from sectrust_node.peer import workload
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.peer.server.hooks import Busy
from sectrust_node.results.samples import Turn, view_of
from sectrust_node.scenario.network import Conditions, ServiceQueue
from sectrust_node.swarm.member.emulator import Emulator
from sectrust_node.swarm.member.forgery import make_forger
from sectrust_node.trust.choice import NoChoiceError
from sectrust_node.trust.turn import CANDIDATES, Result, Rule
from sectrust_node.trust.values import Report, trusted_report
from sectrust_node.wire.identity import Identity

_SPIED_S = 0.1  # a report fetched while serving is kept this long, for the one on the reply


class Host(workload.Trader):
    """One process's peer, trading the built-in workload. An async context manager.

    `secret` is the one that attackers share. `key_seed` gives a restarted process its old keys.
    `conditions` are the scenario's network and service times, if it has any.
    """

    def __init__(
        self,
        behaviour: Behaviour,
        node_options: Mapping[str, Any],
        secret: str | None = None,
        key_seed: bytes | None = None,
        conditions: Conditions | None = None,
    ) -> None:
        self.behaviour = self._scripted = behaviour
        self.victim_groups: Mapping[str, str] = {}
        self._options = dict(node_options)
        self.network: Emulator | None = None
        if conditions:
            self.network = Emulator(conditions, Random(behaviour.rng.getrandbits(64)))
        self._queue = ServiceQueue(conditions) if conditions and conditions.service_ms else None
        self._secret = secret if behaviour.malicious else None
        self._key_seed = key_seed
        if self._secret is not None:
            behaviour.cabal = _TaggedCabal(self, self._secret, behaviour.ring_name())
        identity = self._options.pop("identity", None) or self._key(0)
        super().__init__(self._new_node(identity), behaviour.rng)
        self._options.pop("engine", None)  # it is named after that first key
        self._siblings: list[ManagedNode] = []
        self._stack, self._node_stack = AsyncExitStack(), AsyncExitStack()
        self._busy = asyncio.Lock()  # a turn and a change of key exclude each other
        self._washing: asyncio.Task[None] | None = None
        self._spying_on: set[str] = set()
        self._spied: dict[str, Report] = {}  # the reports of peers that are being served
        self._requests_counted = 0

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self._node_stack)
            await self._start(self.node, self._node_stack)
            for number in range(1, self._scripted.identity_count()):
                sibling = self._new_node(self._key(number), **self._beside(port=0))
                await self._start(sibling, stack)
                self._siblings.append(sibling)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._washing:
            self._washing.cancel()
            await asyncio.wait([self._washing])
        await self._stack.aclose()

    @property
    def ids(self) -> tuple[str, ...]:
        return (self.node.id, *(sibling.id for sibling in self._siblings))

    @property
    def round(self) -> int:
        return self._scripted.round

    @round.setter
    def round(self, round: int) -> None:
        self._scripted.round = round

    @property
    def active(self) -> bool:
        return self.behaviour is self._scripted

    def switch(self, active: bool) -> None:
        """Act as scripted, or honestly. An attacker forgets its outcomes, which are lies."""
        if active != self.active:
            self.behaviour = self._scripted if active else Honest()
            if self._scripted.malicious:
                for partner in list(self.node.ledger.partners):
                    self.node.engine.forget(partner)

    def refusals(self) -> Counter[str]:
        return self.node.counters.requests_refused + self.node.counters.replies_refused

    # Asking

    async def take_turn(self, candidate_count: int = CANDIDATES, rule: Rule = "trust") -> Turn:
        """Start one transaction, and return it as a sample for the observer."""
        async with self._busy:
            node, behaviour = self.node, self.behaviour
            for ally in behaviour.fake_deals():
                node.engine.record(ally, 1.0)
            candidates = node.draw(candidate_count, excluded=self.ids[1:])
            started_at, pick = time.monotonic(), None
            if not candidates or behaviour.picks == "random":
                provider, ranking, _ = node.decide_at_random(candidates)
            else:
                await node.before_transaction(candidates)
                if rule == "trust":
                    provider, ranking, _ = node.decide(candidates)
                else:
                    ranking = node.ledger.rank(candidates)
                    with suppress(NoChoiceError):
                        pick = node.pick(candidates, None)
                    provider = pick.subject if pick else None
            latency_s = time.monotonic() - started_at
            view = view_of(node.ledger, ranking, candidates[:1])
            reach = [self.network.reach(peer) for peer, _ in ranking] if self.network else []
            result = await self._transact(provider, pick) if provider else "none"
            duration_s, requests = time.monotonic() - started_at, self._new_requests()
            self.round += 1
            times = latency_s, duration_s
            return Turn(self.round - 1, view, provider, result, requests, *times, reach)

    def _new_requests(self) -> int:
        """Return the asks and transactions sent since the last call, in the background too."""
        sent, before = self.node.counters.sent, self._requests_counted
        self._requests_counted = sent["ask"] + sent["transact"]
        return self._requests_counted - before

    async def trade(self) -> tuple[str | None, Result]:
        turn = await self.take_turn()
        return turn.provider, turn.result

    async def idle(self) -> None:
        """Count a round each second, since behaviours change with the round."""
        while self._scripted.malicious:
            await asyncio.sleep(1)
            self.round += 1

    def _outcome(self, provider: str, good: bool) -> float:
        return self.behaviour.judge(provider, float(good))

    # Answering

    def _serve(self, asker: str, request: bytes) -> bytes:
        service = self.behaviour.serve(asker)
        if self.behaviour.wants_new_key() and not self._washing:
            self._washing = asyncio.create_task(self._take_new_key())
        if service is Service.REFUSED:
            raise Busy
        block = workload.serve(asker, request)
        return block if service is Service.GOOD else self.behaviour.rng.randbytes(len(block))

    def _advise(self, asker: str, report: Report) -> Report | None:
        if report.issuer != self.node.id:  # a sibling gives the first identity's opinions
            limit = self.node.limits.max_report_opinions
            report = self.node.engine.report(limit=limit, context=report.context)
        return self.behaviour.advise(report)

    async def _serve_slowly(self, asker: str, request: bytes) -> bytes:
        await asyncio.sleep(self.behaviour.delay_s())
        if self._queue:
            if (service_s := self._queue.admit(time.monotonic())) is None:
                raise Busy
            await asyncio.sleep(service_s)
        if self._tailors_for(asker):  # now, as the reply will not wait for the reporter to do it
            self._spied[asker] = await self._spy_on(asker, None)
            asyncio.get_running_loop().call_later(_SPIED_S, self._spied.pop, asker, None)
        return self._serve(asker, request)

    async def _advise_slowly(self, asker: str, report: Report) -> Report | None:
        await asyncio.sleep(self.behaviour.delay_s())
        advice = self._advise(asker, report)
        if not (advice and self._tailors_for(asker)):
            return advice
        theirs = self._spied.pop(asker, None)
        if theirs is None or theirs.context != report.context:
            theirs = await self._spy_on(asker, report.context)
        return self.behaviour.tailor(advice, theirs)

    def _tailors_for(self, asker: str) -> bool:
        return overrides(self.behaviour, "tailor") and not self.behaviour.cabal.is_ally(asker)

    async def _spy_on(self, asker: str, context: str | None) -> Report:
        report = None
        if asker not in self._spying_on:  # or two rival mirrors would ask each other for ever
            self._spying_on.add(asker)
            try:
                report = await self.node.ask(asker, context=context)
            finally:
                self._spying_on.discard(asker)
        return report or trusted_report(asker, {}, {}, context)

    # Keys and Nodes

    def _key(self, number: int) -> Identity:
        if self._key_seed is None:
            return Identity.generate(self._options.get("work_bits", 0))
        return Identity(hashlib.sha256(b"%b/%d" % (self._key_seed, number)).digest())

    def _new_node(self, identity: Identity, **changes: Any) -> ManagedNode:
        behaviour = self._scripted
        slow = overrides(behaviour, "delay_s", "tailor")
        tag = os.urandom(workload.TAG_BYTES)
        if self._secret is not None:
            tag = cabal_tag(self._secret, identity.id, behaviour.ring_name())
        return ManagedNode(
            identity=identity,
            handler=self._serve_slowly if slow or self._queue else self._serve,
            reporter=self._advise_slowly if slow else self._advise,
            tag=tag,
            **self._options | changes,
        )

    def _beside(self, port: int | None = None) -> dict[str, Any]:
        """Options for a Node on the running one's port, or on another."""
        listen = self.node.listen
        if not listen:
            return {}
        host = f"[{listen[0]}]" if ":" in listen[0] else listen[0]
        if port is None:
            return {"listen": f"{host}:{listen[1]}"}
        join = [*self._options.get("join", ()), self.node.url]
        return {"listen": f"{host}:{port}", "advertise": None, "join": join}

    async def _start(self, node: ManagedNode, stack: AsyncExitStack) -> None:
        if overrides(self._scripted, "forgery"):
            make_forger(node, lambda: self.behaviour.forgery())
        if self.network:
            self.network.attach(node)
        await stack.enter_async_context(node)

    async def _take_new_key(self) -> None:
        """Come back at the same address as a stranger, remembering everything."""
        identity = await asyncio.to_thread(Identity.generate, self._options.get("work_bits", 0))
        async with self._busy:
            new = self._new_node(identity, **self._beside())
            new.inherit(self.node)
            await self._node_stack.aclose()
            await self._start(new, self._node_stack)
            self.node, self._washing, self._requests_counted = new, None, 0


class _TaggedCabal(Cabal):
    """Recognises allies by the tags in their address records."""

    def __init__(self, host: Host, secret: str, ring: str) -> None:
        self._host, self._secret, self._ring = host, secret, ring

    def own_ids(self) -> Sequence[str]:
        return self._host.ids

    def known_peers(self) -> Sequence[str]:
        return [contact.id for contact in self._host.node.address_book.unverified()]

    def is_ally(self, peer: str) -> bool:
        contact = self._host.node.address_book.get(peer)
        tagged = contact is not None and marks_ally(self._secret, peer, contact.record.tag)
        return tagged or peer in self._host.ids

    def ring(self) -> Sequence[str]:
        return [
            contact.id
            for contact in self._host.node.address_book.unverified()
            if contact.record.tag == cabal_tag(self._secret, contact.id, self._ring)
        ]

    def _group_of(self, peer: str) -> str | None:
        return self._host.victim_groups.get(peer)
