"""The observer's HTTP endpoint: its members' check-ins, its summary and the dashboard."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from pydantic import ValidationError

from sectrust_node.swarm import checkin
from sectrust_node.swarm.observer.dashboard import Dashboard
from sectrust_node.swarm.observer.guard import DashboardGuard
from sectrust_node.swarm.observer.observer import Observer, SwarmFullError
from sectrust_node.swarm.observer.watch import Watch

DEFAULT_PORT = 8700
_ROLL_CALL_S = 1.0


def observer_app(watch: Watch, token: str, guard: DashboardGuard) -> web.Application:
    """`token` is the one that the swarm's members hold."""
    observer = watch.observer

    async def check_in(body: bytes) -> checkin.Orders:
        return await observer.check_in(checkin.CheckIn.model_validate_json(body))

    async def arrive(body: bytes) -> checkin.Orders:
        metadata = checkin.Call.model_validate_json(body).metadata
        return checkin.Orders(wait=not await observer.may_begin(metadata))

    calls = {checkin.PATH: check_in, checkin.ARRIVAL_PATH: arrive}

    async def answer(request: web.Request) -> web.Response:
        body, claimed = await request.read(), request.headers.get(checkin.MAC_HEADER, "")
        if not checkin.is_authentic(claimed, token, body):
            raise web.HTTPForbidden(text="not a member of this swarm")
        try:
            orders = await calls[request.path](body)
        except ValidationError:
            raise web.HTTPBadRequest(text="not a check-in of this release") from None
        except SwarmFullError:
            raise web.HTTPTooManyRequests(text="too many members or groups") from None
        reply = orders.model_dump_json(exclude_defaults=True).encode()
        headers = {checkin.MAC_HEADER: checkin.mac(token, reply, claimed)}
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


@asynccontextmanager
async def serve(
    observer: Observer, app: web.Application, listener: socket.socket
) -> AsyncIterator[None]:
    async def call_the_roll() -> None:
        while True:
            observer.mark_overdue()
            await asyncio.sleep(_ROLL_CALL_S)

    runner = web.AppRunner(
        app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=60, auto_decompress=False
    )
    await runner.setup()
    roll_call = asyncio.create_task(call_the_roll())
    try:
        await web.SockSite(runner, listener, backlog=1024).start()
        yield
    finally:
        roll_call.cancel()
        observer.close()
        await runner.cleanup()
