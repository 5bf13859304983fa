"""The network benchmarks' baseline: bare HTTP exchanges and their signatures."""

import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiohttp
from aiohttp import web
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

_KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
_PUBLIC = _KEY.public_key()
_SIGNATURE_BYTES = 64


def signed(size: int) -> bytes:
    payload = bytes(size - _SIGNATURE_BYTES)
    return _KEY.sign(payload) + payload


def verify(body: bytes) -> None:
    _PUBLIC.verify(body[:_SIGNATURE_BYTES], body[_SIGNATURE_BYTES:])


@asynccontextmanager
async def bare_server(reply_bytes: int) -> AsyncIterator[str]:
    """Yield the URL of a server that verifies each request and signs each reply."""

    async def handle(request: web.BaseRequest) -> web.Response:
        verify(await request.read())
        return web.Response(body=signed(reply_bytes))

    runner = web.ServerRunner(web.Server(handle, access_log=None), shutdown_timeout=0.1)
    await runner.setup()
    try:
        listener = socket.create_server(("127.0.0.1", 0))
        await web.SockSite(runner, listener).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
    finally:
        await runner.cleanup()


async def post(session: aiohttp.ClientSession, url: str, body: bytes) -> bytes:
    async with session.post(url, data=body, raise_for_status=True) as response:
        return await response.read()
