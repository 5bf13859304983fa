"""A user's program: a peer that joins the URLs in its arguments and obeys its standard input.

Each line in is a JSON list of a method's name and arguments, and each line out is the result.
"""

import asyncio
import json
import sys

from sectrust_node import Identity, Node, SignedReports

PATIENCE_S = 30


class Peer:
    def __init__(self, join):
        identity = Identity.generate()
        self.node = Node(
            identity=identity,
            join=join,
            handler=lambda asker, request: f"{identity.id} to {asker}: ".encode() + request,
            limits={"ask_timeout_s": PATIENCE_S, "transact_timeout_s": PATIENCE_S},
        )
        self.signed = SignedReports(self.node.engine, identity)

    async def find(self, count):
        await self.node.wait_for_peers(count)
        return {peer.id: peer.url for peer in self.node.peers()}

    async def transact(self, provider, text):
        deal = await self.node.transact(text.encode(), candidates=[provider], judge=lambda *_: 0.75)
        return [deal.provider, deal.reply.decode(), deal.outcome]

    async def record(self, subject, outcomes):
        for outcome in outcomes:
            self.node.engine.record(subject, outcome)
        opinion = self.node.engine.report().opinions[subject]
        return [opinion.satisfaction, opinion.direct_trust, opinion.count]

    async def ask(self, peer):
        return (await self.node.ask(peer)).issuer

    async def seal(self):
        return self.signed.seal().hex()

    async def hear(self, sealed):
        return self.signed.hear(bytes.fromhex(sealed)).issuer

    async def heard(self, subject):
        witnesses = self.node.engine.explain(subject).witnesses
        said = {witness.issuer: witness.opinion for witness in witnesses}
        return {who: [it.satisfaction, it.direct_trust, it.count] for who, it in said.items()}


async def main():
    peer = Peer(sys.argv[1:])
    async with peer.node:
        print(json.dumps([peer.node.id, peer.node.url]), flush=True)
        while line := await asyncio.to_thread(sys.stdin.readline):
            method, *args = json.loads(line)
            async with asyncio.timeout(PATIENCE_S):
                print(json.dumps(await getattr(peer, method)(*args)), flush=True)


if __name__ == "__main__":
    asyncio.run(main())
