"""How the observer learns which ids belong to a group that runs the user's own image.

Each such group has a join URL of its own. The observer passes every hello sent there to an honest
member, and the reply back. So the newcomer joins through a real peer, no address record ever names
this URL, and whoever greets it belongs to the group. A first hello is never encrypted.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import aiohttp
from aiohttp import web
from yarl import URL

from sectrust_node.peer.client.transport import CONTENT_TYPE
from sectrust_node.peer.managed import ManagedNode
from sectrust_node.peer.server.endpoint import REFUSAL_HEADER
from sectrust_node.peer.server.listener import bind
from sectrust_node.scenario.schema import Group
from sectrust_node.swarm.observer.observer import Member, SwarmFullError
from sectrust_node.swarm.observer.watch import Watch
from sectrust_node.wire.codec import read_envelope
from sectrust_node.wire.fields import MAX_REPLY_BYTES, MAX_SMALL_BYTES
from sectrust_node.wire.messages import Hello
from sectrust_node.wire.records import host_of
from sectrust_node.wire.refusal import MessageError

_HELLO_PATH = "/sectrust/v1/hello"
_RELAYED_HEADERS = "Content-Type", REFUSAL_HEADER
_TIMEOUT_S = 3.0  # as long as a peer waits for the reply to a hello
_PROBE_INTERVAL_S = 2.0
_MOST_MISSES = 3  # probes in a row, after which a peer counts as down


class JoinRelay:
    """One group's join URL. It enrols the peers that greet it, and keeps track of which are up."""

    def __init__(self, group: Group, watch: Watch, say: Callable[[str], None]) -> None:
        self._group, self._watch, self._say = group, watch, say
        self._misses: Counter[str] = Counter()  # by the name of the peer's record
        self._failures = 0  # of relayed hellos; each moves the relay on to another member

    @asynccontextmanager
    async def serve(self, host: str, port: int) -> AsyncIterator[int]:
        """Listen, and yield the port. Raises InputError if it cannot."""

        async def hello(request: web.Request) -> web.Response:
            return await self._relay(await request.read(), session)

        app = web.Application(client_max_size=MAX_SMALL_BYTES)
        app.add_routes([web.post(_HELLO_PATH, hello)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, auto_decompress=False)
        timeout = aiohttp.ClientTimeout(_TIMEOUT_S)
        async with aiohttp.ClientSession(timeout=timeout, auto_decompress=False) as session:
            with bind(host, port) as listener:
                await runner.setup()
                probing = asyncio.create_task(self._keep_probing())
                try:
                    await web.SockSite(runner, listener).start()
                    yield listener.getsockname()[1]
                finally:
                    probing.cancel()
                    await asyncio.wait([probing])
                    await runner.cleanup()

    async def _relay(self, body: bytes, session: aiohttp.ClientSession) -> web.Response:
        member = self._enrol_signer(body)
        url = self._join_url()
        response = await _pass_on(body, url, session) if url else None
        if response is None:
            self._failures += url is not None and url == self._join_url()
            raise web.HTTPServiceUnavailable(
                text="no member answers yet; try again", headers={"Retry-After": "1"}
            )
        if member and response.status == 200 and not member.record.up:
            member.record.up, member.url = True, None  # it may have moved
            self._misses.pop(member.record.name, None)
        return response

    def _join_url(self) -> str | None:
        """Return an honest member's URL. It seldom changes, as a second hello names its peer."""
        urls = [
            member.url
            for member in self._watch.observer.members.values()
            if member.url and member.record.up
            if not (member.external or member.record.group.malicious)
        ]
        return urls[self._failures % len(urls)] if urls else None

    def _members(self) -> list[Member]:
        members = self._watch.observer.members.values()
        return [m for m in members if m.external and m.record.group.name == self._group.name]

    def _enrol_signer(self, body: bytes) -> Member | None:
        """Return the member that signed this hello, or None if that cannot be told."""
        try:
            envelope = read_envelope(body, MAX_SMALL_BYTES)
            envelope.verify(Hello.type)
        except MessageError:
            return None
        observer, group, members = self._watch.observer, self._group, self._members()
        if record := observer.totals.by_id.get(envelope.signer):
            return next((member for member in members if member.record is record), None)
        if len(members) < group.size:
            name = f"{group.name}/{len(members) + 1}"
            try:
                member = observer.enrol_external(name, group.name, group.malicious)
            except SwarmFullError:
                return None
        else:  # a container has restarted, or taken another key
            member = min(members, key=lambda member: member.record.up)
        member.record.up = False  # until it has joined
        observer.totals.identify(member.record, (envelope.signer,))
        return member

    async def _keep_probing(self) -> None:
        while True:
            await asyncio.sleep(_PROBE_INTERVAL_S)
            if not self._watch.observer.finished:
                await self.probe()

    async def probe(self) -> None:
        """Try the address of each peer that has joined, and mark it up or down."""
        members = self._members()
        unlisted = await self._look_up([m for m in members if m.record.up and not m.url])
        for member in unlisted:
            self._note(member, "has given no address record that its join address accepts")
        addressed = {member: member.url for member in members if member.url}
        listening = await asyncio.gather(*map(_is_listening, addressed.values()))
        for (member, url), listens in zip(addressed.items(), listening, strict=True):
            self._note(member, None if listens else f"does not listen at {url}")

    async def _look_up(self, members: list[Member]) -> list[Member]:
        """Get their URLs from the member that they greeted. Return those that it does not list."""
        if not (members and (url := self._join_url())):
            return []
        async with ManagedNode(listen=None, join=[url]) as node:
            await node.resample(everybody=True)
            for member in members:
                if contact := node.address_book.get(member.record.ids[0]):
                    member.url = contact.url
            return [member for member in members if not member.url] if node.has_joined else []

    def _note(self, member: Member, problem: str | None) -> None:
        record = member.record
        misses = self._misses[record.name] = self._misses[record.name] + 1 if problem else 0
        record.up = misses < _MOST_MISSES
        if misses == _MOST_MISSES:
            self._say(f"Peer {record.name} ({record.ids[0]}) {problem}.")


async def _pass_on(hello: bytes, url: str, session: aiohttp.ClientSession) -> web.Response | None:
    """Return a copy of the member's response, or None if it gives none."""
    headers = {"Content-Type": CONTENT_TYPE}
    with suppress(aiohttp.ClientError, OSError):
        async with session.post(
            url + _HELLO_PATH, data=hello, headers=headers, allow_redirects=False
        ) as reply:
            if reply.content_length is not None and reply.content_length <= MAX_REPLY_BYTES:
                kept = {key: reply.headers[key] for key in _RELAYED_HEADERS if key in reply.headers}
                return web.Response(status=reply.status, body=await reply.read(), headers=kept)
    return None


async def _is_listening(url: str) -> bool:
    """The address book has checked an IP address. A name may lead anywhere, so is not tried."""
    if isinstance(host := host_of(url), str):
        return True
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            _, writer = await asyncio.open_connection(str(host), URL(url).port)
    except OSError:
        return False
    writer.close()
    return True
