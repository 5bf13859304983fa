"""The peer that an application embeds."""

import os
from collections.abc import Iterable, Mapping
from random import Random
from typing import Literal, Self, get_args

from aiohttp import web

from sectrust_node.common.errors import InputError, unknown
from sectrust_node.peer.client.attempts import Attempts
from sectrust_node.peer.client.rpc import RpcError
from sectrust_node.peer.client.transactions import no_reply
from sectrust_node.peer.deal import Deal, DealError, Peer
from sectrust_node.peer.discovery.networks import Networks, parse_listen, parse_url
from sectrust_node.peer.limits import DAY_S, Limits
from sectrust_node.peer.local import Encryption, LocalPeer
from sectrust_node.peer.runtime import Runtime
from sectrust_node.peer.server.hooks import Handler, Judge, Reporter
from sectrust_node.peer.server.responder import Responder
from sectrust_node.trust.choice import NoChoiceError, Policy
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.turn import CANDIDATES
from sectrust_node.trust.values import Report
from sectrust_node.wire.fields import MAX_TAG_BYTES
from sectrust_node.wire.identity import ID_PATTERN, Admission, Identity, check_work_bits, work_of


class Node:
    """A peer: finds others, serves them, and chooses whom to deal with. Use `async with`.

    A hook may be a coroutine function. A plain one runs on the event loop and must not block.

    Args:
        identity: This peer's key. By default, the one in `state`, or a new one.
        state: A folder in which the key, trust and address book survive a restart.
        listen: HOST:PORT, or None behind NAT: the peer then asks and transacts, but never serves.
        advertise: The URL at which others reach it, if that is not where it listens.
        join: URLs of any peers already in the swarm.
        model: The model of a new engine; "sectrust" by default.
        params: Values for that model's parameters, by name.
        engine: One to use instead, named after the `identity`. `model` and `params` must match it.
        handler: `(asker's id, request) -> reply`. It raises `Busy` to refuse; see `asker_limits`.
        judge: `(request, reply) -> outcome` in [0, 1], or None for "not their fault".
        reporter: `(asker's id, this peer's report) -> report` to send, or None to refuse.
        tag: Up to 32 bytes of the application's, published with the address.
        ask: "auto" to get reports in the background, or how many to request for each decision.
        min_trust: As for `TrustEngine.choose`.
        spread: Likewise.
        explore: Likewise.
        work_bits: The proof of work demanded of every key, its own included.
        allow: The only ids to deal with, on a closed network.
        block: Ids, or any subjects, never to serve, hear or choose.
        networks: Where learned addresses may lead: "loopback", "private", "public" or CIDR blocks.
            By default, the kinds of its own address and its join addresses.
        limits: Bounds and time-outs by name, which the manual's page of limits lists.
        seed: Fixes its random choices, but not its key.
        encryption: "prefer" encrypts to every peer that can, "require" refuses the rest, or "off".
        swarm_id: A name for the network. Peers with another name, or none, are never dealt with.
        trusted: Ids of recommenders to believe from the start.

    Raises:
        ValueError: For a bad argument, here or in any method; for a state folder that is damaged
            or in use; and on entering, for a port in use. One line names the cause.
        RuntimeError: From every coroutine method before the node has started, and on entering it
            a second time.
        OSError: On leaving, if the last save of the state fails.
    """

    def __init__(
        self,
        *,
        identity: Identity | None = None,
        state: str | os.PathLike[str] | None = None,
        listen: str | None = "127.0.0.1:0",
        advertise: str | None = None,
        join: Iterable[str] = (),
        model: str | None = None,
        params: Mapping[str, object] | None = None,
        engine: TrustEngine | None = None,
        handler: Handler | None = None,
        judge: Judge | None = None,
        reporter: Reporter | None = None,
        tag: bytes = b"",
        ask: int | Literal["auto"] = "auto",
        min_trust: float = 0.0,
        spread: float = 0.0,
        explore: float = 0.0,
        work_bits: int = 0,
        allow: Iterable[str] | None = None,
        block: Iterable[str] = (),
        networks: Iterable[str] | None = None,
        limits: Mapping[str, object] | None = None,
        seed: int | None = None,
        encryption: Encryption = "prefer",
        swarm_id: str | None = None,
        trusted: Iterable[str] = (),
    ) -> None:
        for name, hook in {"handler": handler, "judge": judge, "reporter": reporter}.items():
            if hook is not None and not callable(hook):
                raise InputError(f"{name} must be a function, not {hook!r}")
        if not isinstance(tag, bytes) or len(tag) > MAX_TAG_BYTES:
            raise InputError(f"tag must be {MAX_TAG_BYTES} bytes at most, not {tag!r}")
        if ask != "auto" and (type(ask) is not int or ask < 0):
            raise InputError(f"ask must be a whole number from 0, or 'auto', not {ask!r}")
        if encryption not in get_args(Encryption):
            raise unknown("encryption", encryption, get_args(Encryption))
        address = None if listen is None else parse_listen(listen)
        urls = [parse_url("join", url) for url in _strings("join", join, alone=True)]
        admission = _admission(work_bits, allow, block)
        if state is not None:
            from sectrust_node.peer.storage.keys import saved_identity  # most peers need neither
            from sectrust_node.peer.storage.saver import StateSaver

            identity = saved_identity(state, identity, work_bits)
        identity = _identity(identity, work_bits)
        if engine is None:
            engine = TrustEngine(
                identity.id, "sectrust" if model is None else model, params, seed=seed
            )
        elif not isinstance(engine, TrustEngine) or engine.me != identity.id:
            raise InputError("engine must be a TrustEngine named after the identity's id")
        else:
            ledger_of(engine).contexts.check_model(model, params)
        local = LocalPeer(
            identity,
            engine,
            Limits.parse(limits).within_descriptors(),
            admission,
            Networks(None if networks is None else _strings("networks", networks, alone=True)),
            Random(seed),
            tag,
            Policy(min_trust, spread, explore),
            None if advertise is None else parse_url("advertise", advertise),
            encryption,
            swarm_id,
        )
        local.ledger.add_trusted(_ids("trusted", trusted))
        responder = Responder(local, handler, reporter)
        self._runtime = Runtime(local, responder, address, list(dict.fromkeys(urls)), ask)
        self._judge = judge
        self._life = self._runtime if state is None else StateSaver(state, self._runtime)

    async def __aenter__(self) -> Self:
        await self._life.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._life.stop()

    @property
    def id(self) -> str:
        """The id that other peers know this one by, derived from its key."""
        return self._runtime.local.me

    @property
    def url(self) -> str | None:
        """Where others reach this peer: None behind NAT, and until a port has been picked."""
        return self._runtime.local.url

    @property
    def engine(self) -> TrustEngine:
        """The engine that holds this peer's trust."""
        return self._runtime.local.engine

    def mount(self, app: web.Application) -> None:
        """Serve under /sectrust/ on the application's server, instead of a port of its own.

        Args:
            app: An aiohttp application that has not started yet.

        Raises:
            ValueError: Unless `advertise`, or else `listen`, says where that server is reached.
            RuntimeError: Once the node has started.
        """
        self._runtime.mount(app)

    def peers(self) -> list[Peer]:
        """Return every entry of the address book."""
        return self._runtime.peers()

    async def wait_for_peers(self, count: int = 1) -> None:
        """Return once enough other peers are known. Bound the wait with `asyncio.timeout`.

        Args:
            count: How many.

        Raises:
            ValueError: For more than the limit `max_peers`.
            RuntimeError: If the node stops meanwhile.
        """
        _check_count("count", count, 0)
        await self._started().discovery.wait_for(count)

    async def transact(
        self,
        request: bytes,
        *,
        candidates: Iterable[str] | None = None,
        judge: Judge | None = None,
        attempts: int = 1,
        context: str | None = None,
        timeout_s: float | None = None,
        hedge: bool = False,
    ) -> Deal:
        """Pick a provider as `Balancer` does, send it the request, and record the judge's verdict.

        A reply that makes the judge raise gets an outcome of 0. The judge's exception is raised in
        place of DealError, or logged if another provider's reply is returned.

        Args:
            request: What the provider's handler gets, up to the limit `max_data_bytes`.
            candidates: Peers' ids. By default, those that served well lately and a few at random.
            judge: In place of the node's own.
            attempts: Providers to try until an outcome is at least 0.5. A refusal uses none.
            context: The kind of service, which has its own scores.
            timeout_s: The wait for each reply. By default, the limit `transact_timeout_s`.
            hedge: Also ask a second provider when the first is late, and take the first good
                reply. Only for a request that is safe to serve twice.

        Returns:
            The first acceptable reply. One judged None is returned only if no better one comes.
            Without a judge the first reply is returned, and nothing is recorded.

        Raises:
            DealError: If no reply is acceptable.
        """
        runtime, judge, drawn = self._started(), judge or self._judge, candidates is None
        transactions, timeout_s = runtime.transactions, self._timeout_s(timeout_s)
        _check_count("attempts", attempts, 1)
        transactions.check_request(request)
        runtime.local.ledger.for_writing(context)
        if judge is not None and not callable(judge):
            raise InputError(f"judge must be a function, not {judge!r}")
        left = transactions.providers(context) if drawn else _strings("candidates", candidates)
        left = [peer for peer in dict.fromkeys(left) if runtime.address_book.get(peer)]
        if not left:
            raise DealError("no candidate is in the address book", "no-choice")
        await runtime.recommendations.before_transaction(left, context)
        if runtime.local.policy.min_trust and not transactions.choose(left, context).provider:
            await runtime.recommendations.as_last_resort(left, context)
        return await Attempts(
            transactions, request, left, drawn, context, judge, attempts, timeout_s, hedge
        ).run()

    # The steps of `transact`, for applications that need them apart

    def candidates(self, n: int = CANDIDATES) -> list[str]:
        """Return the ids of known peers, at random.

        Args:
            n: The most to return.
        """
        _check_count("n", n, 0)
        return self._runtime.transactions.candidates(n)

    async def consult(self, subjects: Iterable[str] = (), *, context: str | None = None) -> int:
        """Ask a few peers for their reports, and wait for all but the slow.

        Args:
            subjects: Those whose opinions are wanted first. They are named to the peers asked.
            context: The kind of service.

        Returns:
            How many peers were asked.
        """
        return await self._started().recommendations.consult(
            _strings("subjects", subjects), context
        )

    async def ask(
        self, peer: str, subjects: Iterable[str] = (), *, context: str | None = None
    ) -> Report | None:
        """Ask one peer for its report, and hear it.

        Args:
            peer: Its id.
            subjects: Those whose opinions are wanted first.
            context: The kind of service.

        Returns:
            The report, or None if the peer is unknown or banned, refuses, or does not answer.
        """
        return await self._started().recommendations.ask(
            peer, _strings("subjects", subjects), context
        )

    async def choose(self, candidates: Iterable[str], *, context: str | None = None) -> str:
        """Consult, then return the most trusted candidate.

        Args:
            candidates: Any subjects, peers or not.
            context: The kind of service.

        Raises:
            NoChoiceError: If there is no candidate, or each is kept out or trusted too little.
        """
        transactions, subjects = self._started().transactions, _strings("candidates", candidates)
        if subjects:
            await self._runtime.recommendations.consult(subjects, context)
        provider, _, reason = transactions.choose(subjects, context)
        if provider is None:
            raise NoChoiceError(reason)
        return provider

    async def send(
        self,
        peer: str,
        request: bytes,
        *,
        context: str | None = None,
        timeout_s: float | None = None,
    ) -> bytes:
        """Return one peer's reply, for the caller to judge and record.

        Args:
            peer: Its id. The caller has chosen it, so neither a ban nor `min_trust` is checked.
            request: What its handler gets, up to the limit `max_data_bytes`.
            context: The kind of service.
            timeout_s: The wait for the reply. By default, the limit `transact_timeout_s`.

        Raises:
            DealError: If it is unknown, refuses, or gives no valid response.
        """
        transactions, timeout_s = self._started().transactions, self._timeout_s(timeout_s)
        transactions.check_request(request)
        self._runtime.local.ledger.for_writing(context)
        try:
            return await transactions.exchange(peer, request, (), context, timeout_s)
        except RpcError as error:
            raise no_reply(peer, error) from None

    def _timeout_s(self, timeout_s: object) -> float:
        if timeout_s is None:
            return self._runtime.local.limits.transact_timeout_s
        if isinstance(timeout_s, int | float) and 0 < timeout_s <= DAY_S:
            return timeout_s
        raise InputError(f"timeout_s must be above 0 and at most {DAY_S}, not {timeout_s!r:.40}")

    def _started(self) -> Runtime:
        if not self._runtime.started:
            raise RuntimeError("the node has not been started: use `async with node`")
        return self._runtime


def _check_count(name: str, value: object, least: int) -> None:
    if type(value) is not int or value < least:
        raise InputError(f"{name} must be a whole number from {least}, not {value!r}")


def _strings(name: str, values: object, alone: bool = False) -> list[str]:
    """With `alone`, one string stands for a list of one."""
    if isinstance(values, str):
        if alone:
            return [values]
    elif isinstance(values, Iterable):
        values = list(values)
        if all(isinstance(value, str) for value in values):
            return values
    raise InputError(f"{name} must be a list of strings, not {values!r:.80}")


def _ids(name: str, values: object) -> list[str]:
    ids = _strings(name, values, alone=True)
    for peer in ids:
        if not ID_PATTERN.fullmatch(peer):
            raise InputError(f"{name} must list peers' ids, but has {peer!r}")
    return ids


def _admission(work_bits: int, allow: Iterable[str] | None, block: Iterable[str]) -> Admission:
    check_work_bits(work_bits)
    allowed = None if allow is None else frozenset(_ids("allow", allow))
    return Admission(work_bits, allowed, frozenset(_strings("block", block, alone=True)))


def _identity(identity: Identity | None, work_bits: int) -> Identity:
    if identity is None:
        return Identity.generate(work_bits)
    if not isinstance(identity, Identity):
        raise InputError(f"identity must be an Identity, not {type(identity).__name__}")
    if (work := work_of(identity.public_key)) < work_bits:
        raise InputError(f"the identity has {work} bits of work, but work_bits is {work_bits}")
    return identity
