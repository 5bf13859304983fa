"""The dashboard's HTTP routes. They serve this release's page, and may change with it."""

import asyncio

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ValidationError

from sectrust_node.results.page import live_page, report_page
from sectrust_node.results.runs import MAX_SHOWN_WITNESSES
from sectrust_node.results.summary import as_csv
from sectrust_node.results.totals import PeerRecord
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.watch import Watch

MAX_QUESTIONS = 8  # in flight, from all visitors together
_SAMPLING_S = 10.0  # the longest that a download waits for its explanations
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",  # or another site could lay its own page over the switches
    "Referrer-Policy": "same-origin",
}


class _Switch(BaseModel, strict=True):
    group: str
    active: bool


class Dashboard:
    def __init__(self, watch: Watch, guard: DashboardGuard) -> None:
        self._watch, self._guard = watch, guard
        self._questions = asyncio.Semaphore(MAX_QUESTIONS)
        self._reporting = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._guarded(self._page)),
            web.get("/api/run", self._guarded(self._run)),
            web.get("/api/explain", self._guarded(self._explain)),
            web.get("/api/series.csv", self._guarded(self._series)),
            web.get("/api/report.html", self._guarded(self._report)),
            web.post("/api/switch", self._guarded(self._switch)),
        ]

    def _guarded(self, handler: Handler) -> Handler:
        async def guarded(request: web.Request) -> web.StreamResponse:
            self._guard.check_visitor(request)
            response = await handler(request)
            response.headers.update(_HEADERS)
            return response

        return guarded

    async def _page(self, request: web.Request) -> web.Response:
        return web.Response(text=live_page(), content_type="text/html")

    async def _run(self, request: web.Request) -> web.Response:
        return web.Response(body=self._watch.snapshot(), content_type="application/json")

    async def _series(self, request: web.Request) -> web.Response:
        return web.Response(text=as_csv(self._watch.summary()), content_type="text/csv")

    async def _report(self, request: web.Request) -> web.Response:
        async with self._reporting:
            run = await self._watch.full_run_data(_SAMPLING_S)
        return web.Response(text=report_page([run]), content_type="text/html")

    async def _explain(self, request: web.Request) -> web.Response:
        """Answer with an explanation, or with status 200 and the reason under `absent`."""
        viewer, subject = self._peer(request, "viewer"), self._peer(request, "subject")
        if viewer.trust_row is None:
            raise web.HTTPBadRequest(text="viewer must be a peer that the matrix has a row for")
        if not viewer.up:
            return web.json_response({"absent": f"{viewer.name} is down, so it cannot be asked."})
        if not subject.ids:
            return web.json_response({"absent": f"{subject.name} has not joined yet."})
        if self._questions.locked():
            return web.json_response({"absent": "Too many questions at once. Try again."})
        try:
            async with self._questions:
                answer = await self._watch.explain(viewer, subject, MAX_SHOWN_WITNESSES)
        except TimeoutError:
            answer = {"absent": f"{viewer.name} did not answer in time."}
        return web.json_response(answer)

    async def _switch(self, request: web.Request) -> web.Response:
        self._guard.check_operator(request)
        try:
            switch = _Switch.model_validate_json(await request.read())
        except ValidationError:
            raise web.HTTPBadRequest(text='send {"group": NAME, "active": true or false}') from None
        group = self._watch.observer.totals.groups.get(switch.group)
        if not (group and group.malicious):
            raise web.HTTPNotFound(text="no group of attackers has that name")
        self._watch.switch(switch.group, switch.active)
        return web.Response(status=204)

    def _peer(self, request: web.Request, role: str) -> PeerRecord:
        text, records = request.query.get(role, ""), self._watch.observer.totals.records
        if not (text.isascii() and text.isdigit() and len(text) < 9 and int(text) < len(records)):
            raise web.HTTPBadRequest(text=f"{role} must be a peer's index")
        return records[int(text)]
