"""The local API, through which a program in any language uses a peer."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import TypeVar

from aiohttp import web

from sectrust_node import __version__
from sectrust_node.peer.aiohttp_internals import BAD_HTTP, WordedServer, send_continue
from sectrust_node.peer.client.transport import read_body
from sectrust_node.peer.discovery.networks import parse_listen, url_for
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.peer.server.listener import bind, serving
from sectrust_node.sidecar import bodies, metrics, views
from sectrust_node.sidecar.guard import ApiError, ApiGuard, check_body_type
from sectrust_node.sidecar.tickets import Tickets
from sectrust_node.trust.choice import ACCEPTABLE, NoChoiceError
from sectrust_node.trust.values import FullError
from sectrust_node.wire.refusal import MessageError

B = TypeVar("B", bound=bodies.Body)
Route = Callable[[web.BaseRequest], Awaitable[web.Response]]

MAX_BODY_BYTES = 1024 * 1024
PROBES = "/healthz", "/readyz"  # these need no token


class Api:
    """`node` gives the current Node, since a behaviour may swap it for one with a new key."""

    def __init__(
        self,
        node: Callable[[], ManagedNode],
        listen: str,
        token: str | None,
        outcomes: Counter[str],
    ) -> None:
        self._node, self._outcomes = node, outcomes
        self._address = parse_listen(listen, "api")
        self._guard = ApiGuard(self._address[0], token)
        self._tickets = Tickets(time.monotonic)
        self._metrics = metrics.Metrics(node, outcomes, self._tickets)
        self.answering: set[asyncio.BaseTransport | None] = set()
        self.routes: dict[str, tuple[str, Route]] = {
            "/v1/status": ("GET", self._status),
            "/v1/outcomes": ("POST", self._record),
            "/v1/pick": ("POST", self._pick),
            "/v1/done": ("POST", self._done),
            "/v1/choose": ("POST", self._choose),
            "/v1/check": ("POST", self._check),
            "/v1/trust": ("GET", self._explain),
            "/v1/peers": ("GET", self._peers),
            "/v1/ban": ("POST", self._ban),
            "/v1/unban": ("POST", self._unban),
            "/v1/forget": ("POST", self._forget),
            "/v1/conceal": ("POST", self._conceal),
            "/metrics": ("GET", self._scrape),
            "/healthz": ("GET", self._health),
            "/readyz": ("GET", self._readiness),
        }

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[str]:
        """Yields the API's URL."""
        limits = self._node().limits
        # The peer's own connections may take three quarters of the descriptors.
        limits = replace(limits, max_incoming=max(8, limits.max_incoming // 4))
        with bind(*self._address) as sock:
            async with serving(WordedServer(self, limits, _http_error), sock):
                yield url_for(*sock.getsockname()[:2])

    async def handle(self, request: web.BaseRequest) -> web.Response:
        try:
            return await self._route(request)(request)
        except ApiError as error:
            return _refusal(error)
        except FullError as error:
            return _refusal(ApiError(409, "full", str(error)))

    def _route(self, request: web.BaseRequest) -> Route:
        self._guard.check_source(request.headers)
        if request.path not in PROBES:
            self._guard.check_token(request.headers)
        if request.path not in self.routes:
            raise ApiError(404, "no-route", f"the routes are {', '.join(self.routes)}")
        method, route = self.routes[request.path]
        allowed = (method, "HEAD") if method == "GET" else (method,)
        if request.method not in allowed:
            message = f"{request.path} takes {method}"
            raise ApiError(405, "bad-method", message, Allow=", ".join(allowed))
        return route

    async def _read(self, request: web.BaseRequest, kind: type[B]) -> B:
        return kind.from_fields(await self._read_fields(request))

    async def _read_fields(self, request: web.BaseRequest) -> dict[str, object]:
        check_body_type(request.headers)
        too_large = ApiError(413, "too-large", f"a body has {MAX_BODY_BYTES} bytes at most")
        if (request.content_length or 0) > MAX_BODY_BYTES:
            raise too_large
        arrived = request.content.is_eof()  # as nearly every body has, so it needs no timer
        try:
            async with asyncio.timeout(None if arrived else self._node().limits.body_timeout_s):
                if request.headers.get("Expect", "").lower() == "100-continue":
                    await send_continue(request)
                return bodies.parse_json(await read_body(request.content, MAX_BODY_BYTES))
        except MessageError:
            raise too_large from None
        except TimeoutError:
            raise ApiError(408, "too-slow", "the body took too long") from None
        except (OSError, *BAD_HTTP):
            raise ApiError(400, "not-http", "the body was cut short") from None

    # The routes

    async def _status(self, request: web.BaseRequest) -> web.Response:
        node = self._node()
        about = {"url": node.url, "model": node.ledger.model_name, "version": __version__}
        peers = {"peers": len(node.address_book), "isolated": node.isolated}
        return _json({"id": node.id, **peers, **about})

    async def _record(self, request: web.BaseRequest) -> web.Response:
        fields, node = await self._read_fields(request), self._node()
        if "outcomes" in fields:
            batch = bodies.BatchBody.from_fields(fields).outcomes
        else:
            batch = [bodies.OutcomeBody.from_fields(fields)]
        node.ledger.contexts.check_room(x.context for x in batch if x.their_fault)
        for x in batch:
            if x.their_fault:
                node.engine.record(x.subject, x.satisfaction, value=x.value, context=x.context)
            self._outcomes[_result(x.satisfaction) if x.their_fault else "excused"] += 1
        return web.Response(status=204)

    async def _pick(self, request: web.BaseRequest) -> web.Response:
        asked, node = await self._read(request, bodies.PickBody), self._node()
        node.note_decision(asked.candidates, asked.context)  # a report may yet make one eligible
        try:
            pick = node.pick(asked.candidates, asked.context)
        except NoChoiceError as error:
            return _json({"subject": None, "ticket": None, "reason": str(error)})
        ticket = self._tickets.issue(pick)
        return _json({"subject": pick.subject, "ticket": ticket, "reason": pick.reason})

    async def _done(self, request: web.BaseRequest) -> web.Response:
        end = await self._read(request, bodies.DoneBody)
        pick = self._tickets.redeem(end.ticket)
        if not end.their_fault:
            # As in a Node, a quick "I do not have it" must not keep the traffic.
            (pick.failed if end.satisfaction is not None else pick.cancel)()
            self._outcomes["excused"] += 1
        elif end.satisfaction is None:
            pick.failed()
            self._outcomes["none"] += 1
        else:
            pick.done(end.satisfaction, value=end.value)
            self._outcomes[_result(end.satisfaction)] += 1
        return web.Response(status=204)

    async def _choose(self, request: web.BaseRequest) -> web.Response:
        asked, node = await self._read(request, bodies.CandidatesBody), self._node()
        changes = asked.model_dump(exclude={"candidates", "context"}, exclude_none=True)
        self.answering.add(transport := request.transport)
        try:
            await node.consult(asked.candidates, context=asked.context)
        finally:
            self.answering.discard(transport)
        choice = node.decide(asked.candidates, asked.context, **changes)
        rows = [{"subject": subject, "trust": trust} for subject, trust in choice.ranking]
        return _json({"choice": choice.provider, "reason": choice.reason, "ranking": rows})

    async def _check(self, request: web.BaseRequest) -> web.Response:
        asked, node = await self._read(request, bodies.CheckBody), self._node()
        if asked.subjects and asked.below:
            node.note_decision(asked.subjects, asked.context)  # so that warnings keep coming
        states = await views.states(node, asked.subjects, asked.below, asked.context)
        return _json({"states": states})

    async def _explain(self, request: web.BaseRequest) -> web.Response:
        asked = _query(request, bodies.TrustQuery)
        return _json(views.explanation(self._node(), asked.subject, asked.context))

    async def _peers(self, request: web.BaseRequest) -> web.Response:
        return _json(await views.listing(self._node(), _query(request, bodies.PeersQuery).context))

    async def _ban(self, request: web.BaseRequest) -> web.Response:
        ban = await self._read(request, bodies.BanBody)
        self._node().engine.ban(ban.subject, ban.for_s)
        return web.Response(status=204)

    async def _unban(self, request: web.BaseRequest) -> web.Response:
        about = await self._read(request, bodies.BanBody)
        self._node().engine.unban(about.subject)
        return web.Response(status=204)

    async def _forget(self, request: web.BaseRequest) -> web.Response:
        about = await self._read(request, bodies.AboutBody)
        self._node().engine.forget(about.subject)
        return web.Response(status=204)

    async def _conceal(self, request: web.BaseRequest) -> web.Response:
        wish = await self._read(request, bodies.ConcealmentBody)
        self._node().engine.conceal(wish.subject, wish.concealed)
        return web.Response(status=204)

    async def _scrape(self, request: web.BaseRequest) -> web.Response:
        headers = {"Content-Type": metrics.CONTENT_TYPE}
        return web.Response(body=self._metrics.text(), headers=headers)

    async def _health(self, request: web.BaseRequest) -> web.Response:
        return _json({"ok": True})

    async def _readiness(self, request: web.BaseRequest) -> web.Response:
        if not self._node().has_joined:
            raise ApiError(503, "not-joined", "no peer has answered since the node started")
        return _json({"ok": True})


def _query(request: web.BaseRequest, kind: type[B]) -> B:
    return kind.from_fields(bodies.parse_query(request.rel_url.raw_query_string))


def _result(satisfaction: float) -> str:
    return "good" if satisfaction >= ACCEPTABLE else "bad"


def _json(data: object, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    body = json.dumps(data).encode() + b"\n"
    return web.Response(body=body, status=status, headers=headers, content_type="application/json")


def _refusal(error: ApiError) -> web.Response:
    response = _json({"reason": error.reason, "message": error.message}, error.status)
    response.headers.update(error.headers)
    if error.status in (408, 413):
        response.force_close()
    return response


def _http_error(status: int) -> web.Response:
    error = ApiError(status, "not-http", "the request is not HTTP, or a line of it is too long")
    if status >= 500:
        error = ApiError(status, "internal", "the node failed; its log says why")
    response = _refusal(error)
    response.force_close()
    return response
