"""Peers, relays and raw connections on loopback, all closed when a test ends."""

import asyncio
import socket
from contextlib import AsyncExitStack, suppress
from typing import NamedTuple
from urllib.parse import urlsplit

import pytest
from aiohttp import web

from sectrust_node import Identity
from sectrust_node.peer.local import now
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.wire.records import sign_record
from sectrust_node.wire.validation import sign_request
from tests.support import runtime_of

both_models = pytest.mark.parametrize("model", ["sectrust", "hardened"])

# On a loaded machine, only the time-outs that a test is about may be short.
PATIENT = {"ask_timeout_s": 60, "transact_timeout_s": 60}


def echo(asker, request):
    return request


async def hang(*_):
    await asyncio.Event().wait()


def counters(node):
    return runtime_of(node).local.counters


def book(node):
    return runtime_of(node).address_book


def introduce(node, *others):
    for other in others:
        book(node).learn(runtime_of(other).local.record(), 0, now())


def record_at(url, identity=None, sequence=1):
    return sign_record(identity or Identity.generate(), sequence, url, bytes(16), b"")


def request_to(node, kind, identity=None, **fields):
    if kind == "transact":
        fields = {
            "token": runtime_of(node).local.replay_guard.current(now()),
            "data": b"hi",
            **fields,
        }
    return sign_request(identity or Identity.generate(), kind, node.id, **fields)


def resolve_by(monkeypatch, addresses_of):
    """Names get these addresses, and none reaches a real resolver."""

    def getaddrinfo(host, port, *_, **__):
        found = [host] if host.startswith("127.") else addresses_of(host)
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (one, port)) for one in found]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)


async def stop(node):
    await node.__aexit__(None, None, None)


class Answer(NamedTuple):
    status: int
    refusal: str | None
    body: bytes


class Connection:
    """HTTP by hand, so that it can be wrong."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, kind, body, headers=(), path=None):
        headers = {"Host": "peer", "Content-Length": len(body), **dict(headers)}
        lines = "".join(f"{name}: {text}\r\n" for name, text in headers.items() if text is not None)
        self.writer.write(f"POST {path or '/sectrust/v1/' + kind} HTTP/1.1\r\n{lines}\r\n".encode())
        self.writer.write(body)

    async def answer(self):
        status, *lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        headers = dict(line.split(": ", 1) for line in lines)
        body = await self.reader.readexactly(int(headers["Content-Length"]))
        return Answer(int(status.split()[1]), headers.get("Sectrust-Refusal"), body)

    async def post(self, kind, body, headers=(), path=None):
        self.send(kind, body, headers, path)
        return await self.answer()

    async def closed(self):
        with suppress(ConnectionError):
            while await self.reader.read(2**16):
                pass


class Relay:
    """A TCP relay in front of a node. `mode` is "pass", "cut" or "swallow"."""

    def __init__(self):
        self.mode, self.port = "pass", None
        self.alter = lambda reply: reply
        self._links, self._stale = set(), set()

    def cut(self):
        self.mode = "cut"
        for link in self._links:
            link.transport.abort()

    def reboot(self, port):
        """Lead to another port. The old connections look alive until they are used."""
        self.port = port
        self._stale = set(self._links)

    async def serve(self, reader, writer):
        with suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
            self._links |= {writer, far_writer}
            await asyncio.gather(
                self._pump(reader, far_writer, lambda request: request),
                self._pump(far_reader, writer, lambda reply: self.alter(reply)),
            )

    async def _pump(self, reader, writer, change):
        with suppress(OSError):
            while data := await reader.read(2**16):
                if self.mode == "cut" or writer in self._stale:
                    break
                if self.mode == "pass":
                    writer.write(change(data))
        writer.close()


class Rig(AsyncExitStack):
    async def node(self, *known, limits=(), **options):
        """A started node that echoes, and knows the given ones."""
        options.setdefault("handler", echo)
        options.setdefault("ask", 8)
        options.setdefault("networks", None if "join" in options else ["loopback"])
        node = await self.enter_async_context(
            ManagedNode(limits={**PATIENT, **dict(limits)}, **options)
        )
        introduce(node, *known)
        return node

    async def client(self, *known, **options):
        """A node that nobody can reach, and that sends only what the test makes it send."""
        node = await self.node(listen=None, **options)
        runtime_of(node).discovery.exchange = hang
        introduce(node, *known)
        return node

    async def relayed_node(self, **options):
        relay = Relay()
        node = await self.node(advertise=await self.server(relay.serve), **options)
        relay.port = runtime_of(node).listen[1]
        return node, relay

    async def server(self, serve):
        """The URL of a bare TCP server."""

        async def guarded(reader, writer):
            self.callback(asyncio.current_task().cancel)
            with suppress(asyncio.CancelledError, OSError, asyncio.IncompleteReadError):
                await serve(reader, writer)
            writer.transport.abort()

        server = await asyncio.start_server(guarded, "127.0.0.1", 0)
        self.callback(server.close)
        return f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"

    async def site(self, app, sock):
        runner = web.AppRunner(app, shutdown_timeout=0.1)
        await runner.setup()
        self.push_async_callback(runner.cleanup)
        await web.SockSite(runner, sock).start()

    def reserve(self, host="127.0.0.1", port=0):
        """A socket that holds a port and refuses connections, and its URL."""
        sock = self.enter_context(socket.socket())
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((host, port))
        return sock, f"http://{host}:{sock.getsockname()[1]}"

    async def connect(self, node):
        url = urlsplit(node.url)
        reader, writer = await asyncio.open_connection(url.hostname, url.port)
        self.callback(writer.transport.abort)
        return Connection(reader, writer)
