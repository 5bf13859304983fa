"""Gossipsub hosts that shun a bad publisher whom only others have met.

    pip install 'sectrust-node[libp2p]'
    python libp2p_gossip.py

Five real py-libp2p hosts run on loopback. They publish news with a checksum on one topic, and
signed reports on another. There is no `Node` and no HTTP: the engine alone does the work, on trio.
"""

from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from hashlib import sha256

import trio
from libp2p import new_host
from libp2p.abc import IHost
from libp2p.crypto.ed25519 import Ed25519PublicKey, create_new_key_pair
from libp2p.peer.id import ID
from libp2p.peer.peerinfo import info_from_p2p_addr
from libp2p.pubsub.gossipsub import PROTOCOL_ID_V11, GossipSub
from libp2p.pubsub.pb.rpc_pb2 import RPC, Message
from libp2p.pubsub.pubsub import Pubsub
from libp2p.pubsub.score import ScoreParams
from libp2p.tools.anyio_service import background_trio_service
from multiaddr import Multiaddr

from sectrust_node import Identity, MessageError, SignedReports, TrustEngine

NEWS, REPORTS = "news", "sectrust-reports"
SHUN_BELOW = -0.2
CHECKSUM_BYTES = 32


def libp2p_id(key: bytes) -> str:
    """Issuers and subjects must share one namespace, so a report's key proves a libp2p id."""
    return str(ID.from_pubkey(Ed25519PublicKey.from_bytes(key)))


def with_checksum(text: bytes) -> bytes:
    return sha256(text).digest() + text


class ShunningPubsub(Pubsub):
    """Ignores what shunned peers send: py-libp2p only stops forwarding to them.

    A validator must not do this. Its refusal is cached by message id, so a shunned peer could
    suppress an honest message by relaying it first.
    """

    def __init__(self, host: IHost, router: GossipSub, shuns: Callable[[ID], bool]) -> None:
        super().__init__(host, router)
        self._shuns = shuns
        self.last_ignored: Message | None = None  # for the story

    async def push_msg(self, msg_forwarder: ID, msg: Message) -> None:
        if msg_forwarder != self.my_id and self._shuns(msg_forwarder):
            self.last_ignored = msg
        else:
            await super().push_msg(msg_forwarder, msg)


class Host:
    def __init__(self) -> None:
        identity = Identity.generate()  # one key serves both libp2p and the reports
        self.host = new_host(key_pair=create_new_key_pair(identity.seed))
        self.id = self.host.get_id()
        self.engine = TrustEngine(str(self.id), model="hardened")
        self.reports = SignedReports(self.engine, identity, name_of=libp2p_id)
        scoring = ScoreParams(
            app_specific_score_fn=self.score, p6_appl_slack_weight=1, graylist_threshold=SHUN_BELOW
        )
        self.router = GossipSub(
            [PROTOCOL_ID_V11], 6, 4, 12, heartbeat_interval=1, score_params=scoring
        )
        self.pubsub = ShunningPubsub(self.host, self.router, self.shuns)
        self.pubsub.set_topic_validator(NEWS, self.check_news, False)
        self.pubsub.set_topic_validator(REPORTS, self.check_report, False)
        self.read: list[Message] = []

    def score(self, peer: ID) -> float:
        """From -1 to 1, and 0 for a stranger, as gossipsub expects."""
        score = self.engine.score(str(peer))
        return 2 * score.confidence * score.expected - score.confidence

    def shuns(self, peer: ID) -> bool:
        return self.router.scorer.is_graylisted(peer, [NEWS])

    def check_news(self, sender: ID, message: Message) -> bool:
        """Honest hosts check before they forward, so the sender of bad news is to blame."""
        if sender == self.id:
            self.read.append(message)
            return True
        intact = message.data == with_checksum(message.data[CHECKSUM_BYTES:])
        self.engine.record(str(sender), intact)
        if intact:
            self.read.append(message)
        return intact

    def check_report(self, sender: ID, message: Message) -> bool:
        try:
            self.reports.hear(message.data)
        except MessageError:
            return False
        return True

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Host"]:
        async with (
            self.host.run(listen_addrs=[Multiaddr("/ip4/127.0.0.1/tcp/0")]),
            background_trio_service(self.pubsub),
            background_trio_service(self.router),
        ):
            await self.pubsub.wait_until_ready()
            for topic in (NEWS, REPORTS):
                await self.pubsub.subscribe(topic)
            yield self

    def hand_on(self, message: Message, other: "Host") -> None:
        """Relay a message to one host, so that the story can choose whose copy arrives first."""
        self.router.send_rpc(other.id, RPC(publish=[message]))

    async def connect(self, other: "Host") -> None:
        await self.host.connect(info_from_p2p_addr(other.host.get_addrs()[0]))
        await until(lambda: other.id in self.pubsub.peer_topics.get(REPORTS, ()))


async def until(condition: Callable[[], object]) -> None:
    while not condition():
        await trio.sleep(0.02)


async def publish(
    host: Host, topic: str, make: Callable[[], bytes], done: Callable[[], object]
) -> None:
    """Gossip is best effort, so say it again until it has had its effect."""
    while not done():
        await host.pubsub.publish(topic, make())
        with trio.move_on_after(0.5):
            await until(done)


async def story(alice: Host, bob: Host, carol: Host, erin: Host, mallory: Host) -> None:
    def witnesses() -> int:
        return len(carol.engine.explain(str(mallory.id)).witnesses)

    for one, other in [(mallory, alice), (mallory, bob), (bob, alice), (carol, alice)]:
        await one.connect(other)

    await publish(
        mallory, NEWS, lambda: b"junk", lambda: alice.shuns(mallory.id) and bob.shuns(mallory.id)
    )
    print("Mallory sends junk to Alice and Bob, who now shun her.")
    print(f"Carol has never met her, and scores her {carol.score(mallory.id):.2f}.")

    await publish(alice, REPORTS, alice.reports.seal, lambda: witnesses() == 1)
    await publish(bob, REPORTS, bob.reports.seal, lambda: witnesses() == 2)
    print(f"After their signed reports, Carol scores her {carol.score(mallory.id):.2f}.")

    await mallory.connect(carol)
    lie, truth = with_checksum(b"from Mallory"), with_checksum(b"from Erin")
    await publish(mallory, NEWS, lambda: lie, lambda: carol.pubsub.last_ignored or carol.read)
    print("Mallory sends Carol well-formed news.")

    await erin.pubsub.publish(NEWS, truth)
    [news] = erin.read
    mallory.hand_on(news, carol)
    await until(lambda: carol.pubsub.last_ignored == news)
    await erin.connect(carol)
    erin.hand_on(news, carol)
    with trio.move_on_after(20):
        await until(lambda: news in carol.read)
    print("Erin, who is new too, has news. Mallory's copy of it reaches Carol before Erin's own.")
    texts = {message.data[CHECKSUM_BYTES:].decode() for message in carol.read}
    print(f"Carol reads: {', '.join(sorted(texts)) or 'nothing'}.")
    print(f"Carol's deals with Mallory: {carol.engine.explain(str(mallory.id)).deals}.")


async def main() -> None:
    async with AsyncExitStack() as stack:
        hosts = [await stack.enter_async_context(Host().running()) for _ in range(5)]
        with trio.fail_after(120):
            await story(*hosts)


if __name__ == "__main__":
    trio.run(main)
