"""The observer's HTTP endpoint: its members' check-ins, its summary and the dashboard."""

import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from aiohttp import web
from pydantic import ValidationError

from sectrust_node.common.errors import InputError
from sectrust_node.peer.discovery.networks import url_for
from sectrust_node.peer.server.listener import bind
from sectrust_node.swarm import checkin
from sectrust_node.swarm.observer.attendance import Attendance
from sectrust_node.swarm.observer.dashboard import Dashboard
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import SwarmFullError
from sectrust_node.swarm.observer.watch import Watch

DEFAULT_PORT = 8700
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@asynccontextmanager
async def serve(
    watch: Watch,
    swarm_secret: str,
    guard: DashboardGuard,
    host: str = "127.0.0.1",
    port: int | None = 0,
    attendance: Attendance | None = None,
) -> AsyncIterator[str]:
    """Run the observer's server, and yield the URL at which this machine reaches it.

    A `port` of None is the default port, or else a free one. Raises InputError if it cannot listen.
    `attendance` is told of arrivals and finishes, in a swarm that has no launcher.
    """
    app = _application(watch, swarm_secret, guard, attendance)
    runner = web.AppRunner(
        app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=60, auto_decompress=False
    )
    with _bind(host, port) as listener:
        await runner.setup()
        try:
            await web.SockSite(runner, listener, backlog=1024).start()
            yield url_for(_WILDCARDS.get(host, host), listener.getsockname()[1])
        finally:
            watch.observer.close()
            await runner.cleanup()


def _bind(host: str, port: int | None) -> socket.socket:
    if port is None:
        with suppress(InputError):
            return bind(host, DEFAULT_PORT)
    return bind(host, port or 0)


def _application(
    watch: Watch, swarm_secret: str, guard: DashboardGuard, attendance: Attendance | None
) -> web.Application:
    async def check_in(body: bytes) -> checkin.Orders:
        return await watch.observer.check_in(checkin.CheckIn.model_validate_json(body))

    async def arrive(body: bytes) -> checkin.Orders:
        metadata = checkin.Call.model_validate_json(body).metadata
        if attendance:
            attendance.arrive(metadata)
        if not await watch.observer.may_begin(metadata):
            return checkin.Orders(wait=True)
        return checkin.Orders(join=attendance.join_urls() if attendance else [])

    async def finish(body: bytes) -> checkin.Orders:
        if attendance:
            attendance.finish(checkin.Call.model_validate_json(body).metadata)
        return checkin.Orders()

    calls = {checkin.PATH: check_in, checkin.ARRIVAL_PATH: arrive, checkin.FINISH_PATH: finish}

    async def answer(request: web.Request) -> web.Response:
        body, claimed = await request.read(), request.headers.get(checkin.MAC_HEADER, "")
        if not checkin.is_authentic(claimed, swarm_secret, body):
            raise web.HTTPForbidden(text="not a member of this swarm")
        try:
            orders = await calls[request.path](body)
        except ValidationError:
            raise web.HTTPBadRequest(text="not a check-in of this release") from None
        except SwarmFullError:
            raise web.HTTPTooManyRequests(text="too many members or groups") from None
        reply = orders.model_dump_json(exclude_defaults=True).encode()
        headers = {checkin.MAC_HEADER: checkin.mac(swarm_secret, reply, claimed)}
        return web.Response(body=reply, headers=headers)

    async def summary(request: web.Request) -> web.Response:
        return web.json_response(watch.summary())

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    app = web.Application(client_max_size=checkin.MAX_BODY_BYTES)
    app.add_routes(web.post(path, answer) for path in calls)
    # Other containers reach these two by any name, and neither gives away an id.
    app.add_routes([web.get("/api/summary", summary), web.get("/healthz", health)])
    app.add_routes(Dashboard(watch, guard).routes())
    return app
