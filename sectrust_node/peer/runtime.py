"""Puts the parts of a peer together, starts them and stops them."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any, Literal

from aiohttp import web

from sectrust_node.common.errors import InputError
from sectrust_node.peer.aiohttp_internals import BoundedServer
from sectrust_node.peer.client.attribution import Attribution
from sectrust_node.peer.client.recommendations import Recommendations
from sectrust_node.peer.client.resolver import Resolver
from sectrust_node.peer.client.rpc import RpcClient
from sectrust_node.peer.client.transactions import Transactions
from sectrust_node.peer.client.transport import Transport
from sectrust_node.peer.deal import Peer
from sectrust_node.peer.discovery.copied_key import CopiedKeyWatch
from sectrust_node.peer.discovery.exchange import Discovery
from sectrust_node.peer.discovery.networks import url_for
from sectrust_node.peer.discovery.own_address import WILDCARDS, OwnAddress
from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.peer.server.endpoint import ROUTE, Endpoint
from sectrust_node.peer.server.listener import bind, serving
from sectrust_node.peer.server.responder import Responder
from sectrust_node.peer.storage.addresses import SavedAddresses
from sectrust_node.peer.tasks import Tasks
from sectrust_node.peer.watcher import Watcher
from sectrust_node.wire.records import host_of

log = logging.getLogger(__name__)

# An event loop holds its tasks weakly, and a node must serve even if its application drops it.
_RUNNING: set["Runtime"] = set()


class Runtime:
    """The inside of a Node."""

    def __init__(
        self,
        local: LocalPeer,
        responder: Responder,
        listen: tuple[str, int] | None,
        join: Sequence[str],
        ask: int | Literal["auto"],
    ) -> None:
        self.local, self.address_book = local, local.address_book
        self.endpoint = Endpoint(local, responder)
        self.listen = listen  # has the real port once started
        self.started = self._mounted = False
        self._responder, self._join = responder, join
        self._stack = AsyncExitStack()
        self._tasks = Tasks()
        hosts = [host_of(url) for url in join]
        self._resolver = Resolver(local.networks, set(map(str, hosts)))
        self._transport = Transport(local.limits, self._resolver)
        for host in hosts:
            if host and not isinstance(host, str):
                local.networks.adopt(host)
        self.rpc = rpc = RpcClient(local, self._transport)
        attribution = Attribution(local, rpc, self._tasks)
        self.recommendations = Recommendations(
            local, rpc, attribution, self._tasks, ask, responder.reporting
        )
        self.transactions = Transactions(local, rpc, attribution, self.recommendations)
        self.discovery = Discovery(local, rpc, attribution, self._tasks, join)
        self.isolation = rpc.isolation
        self._copied_key = CopiedKeyWatch(local, rpc, self._tasks)
        self._own_address: OwnAddress | None = None
        self._saved = SavedAddresses(local)
        local.ledger.admit_only(self._saved.admits)

    def mount(self, app: web.Application) -> None:
        if self.started:
            raise RuntimeError("mount a Node before starting it")
        if not self.local.url and not (self.listen and self.listen[1]):
            raise InputError("a mounted node needs advertise=URL, the address of your server")
        app.router.add_post(ROUTE, self.endpoint.handle)
        self._mounted = True

    async def start(self) -> None:
        if self.started:
            raise RuntimeError("a Node runs once; make a new one with the same identity and engine")
        async with AsyncExitStack() as stack:
            if self._mounted:
                if self.listen and not self.local.url:
                    host, port = self.listen
                    await self._find_url(host, port, (6,) if ":" in host else (4,))
            elif not self.listen:
                if self.local.url:
                    raise InputError("advertise needs a listen address, or a server to mount on")
            else:
                sock = stack.enter_context(bind(*self.listen))
                host, port = self.listen = sock.getsockname()[:2]
                if not self.local.url:
                    await self._find_url(host, port, (6, 4) if ":" in host else (4,))
                server = BoundedServer(self.endpoint, self.local.limits)
                await stack.enter_async_context(serving(server, sock))
            self.address_book.my_url = self.local.url
            await self._adopt_networks()
            self._transport.open()
            stack.callback(Watcher(self.local.ledger.contexts.watches).close)
            stack.push_async_callback(self._transport.close)
            stack.push_async_callback(self._responder.hooks.close)
            stack.push_async_callback(self._tasks.close)
            self._stack = stack.pop_all()
        _RUNNING.add(self)
        self.started = self.endpoint.open = True
        self._learn_saved()
        self.discovery.start()
        if self._own_address:
            self._tasks.spawn(self._own_address.follow(self._on_move))

    async def stop(self) -> None:
        _RUNNING.discard(self)
        self.endpoint.open = False
        self.discovery.stop()
        self.isolation.close()
        await self._stack.aclose()

    def peers(self) -> list[Peer]:
        at, lately_s = now(), self.local.limits.lately_s
        return [
            Peer(
                contact.id,
                contact.url,
                contact.record.tag,
                answered_lately=at - contact.answered_at < lately_s,
                backed_off=self.local.rules.transacting.holds(contact.id, at),
            )
            for contact in self.address_book
        ]

    def export_addresses(self) -> dict[str, Any]:
        """Plain data, fit for JSON or MessagePack."""
        return self._saved.export(now())

    def import_addresses(self, saved: Mapping[str, Any], down_s: float = 0.0) -> None:
        """Take in what `export_addresses` gave. Raises InputError for the wrong shape."""
        self._saved.load(saved, down_s, now())
        self.local.ledger.admit_only(self._saved.admits)
        if self.started:  # before that, the allowed networks are unknown
            self._saved.wake(now())

    def _learn_saved(self) -> None:
        networks, saved = self.local.networks, self._saved
        if not self._join:
            networks.inherit(saved.kinds)
        networks.on_widen = lambda: saved.wake(now())
        saved.wake(now())
        if saved.dormant:
            log.log(
                logging.INFO if self.address_book else logging.WARNING,
                "saved addresses that the networks or the rules of admission exclude for now: %d;"
                " they are kept",
                len(saved.dormant),
            )

    async def _find_url(self, host: str, port: int, versions: Sequence[int]) -> None:
        if host in WILDCARDS:
            self._own_address = OwnAddress(self.local, self._resolver, self._join, port, versions)
            await self._own_address.start()
        else:
            self.local.url = url_for(host, port)

    def _on_move(self) -> None:
        self._transport.reconnect()
        self.discovery.announce()

    async def _adopt_networks(self) -> None:
        # Join names are resolved when they are dialled, which is too late for saved addresses.
        given = None if self._own_address else self.local.url
        for url in (given or "", *(self._join if self._saved.dormant else ())):
            host = host_of(url)
            if isinstance(host, str):
                for address in await self._resolver.look_up(host):
                    self.local.networks.adopt(address)
            elif host:
                self.local.networks.adopt(host)
