"""A server that tampers with its Node's signed replies."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler

from sectrust_node.adversary.behaviour import Forgery
from sectrust_node.common.errors import InputError
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.peer.server.listener import bind
from sectrust_node.wire.codec import VERSION, pack, read_envelope
from sectrust_node.wire.identity import Identity


def forge(forgery: Forgery, reply: bytes, earlier: bytes | None, someone_else: bytes) -> bytes:
    if forgery == "replayed" and earlier:
        return earlier
    key, payload, signature = read_envelope(reply, len(reply))
    if forgery == "misattributed":
        return pack((VERSION, someone_else, payload, signature))
    return pack((VERSION, key, payload[:-1] + bytes([payload[-1] ^ 1]), signature))


@asynccontextmanager
async def forging(node: ManagedNode, forgery: Callable[[], Forgery | None]) -> AsyncIterator[None]:
    """Run the node behind such a server. Its hellos stay genuine, or nobody would find it."""
    earlier, someone_else = dict[str, bytes](), Identity.generate().public_key
    if not node.listen:
        raise InputError("a forger needs an address to listen on")

    @web.middleware
    async def tamper(request: web.Request, handler: Handler) -> web.StreamResponse:
        response, kind = await handler(request), request.match_info["kind"]
        if isinstance(response, web.Response) and response.status == 200 and kind != "hello":
            genuine = response.body
            assert isinstance(genuine, bytes)
            if how := forgery():
                response.body = forge(how, genuine, earlier.get(kind), someone_else)
            earlier[kind] = genuine
        return response

    with bind(*node.listen) as listener:
        node.listen = listener.getsockname()[:2]
        app = web.Application(middlewares=[tamper])
        node.mount(app)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, auto_decompress=False)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            async with node:
                yield
        finally:
            await runner.cleanup()
