"""A user's program: `save|open FOLDER TIME URL MODEL...` prints what each model's peer knows.

To save, each peer joins URL. The time of day stands still at TIME, so that no score decays
between saving and opening.
"""

import asyncio
import json
import sys
from functools import partial
from pathlib import Path
from random import Random
from unittest import mock

from sectrust_node import Identity, Node, Opinion, Report, TrustEngine

RECOMMENDERS = ["ann", "ben", "cat", "dan"]
PARTNERS = [*RECOMMENDERS[:3], "https://mirror.example/é", "concealed"]
SUBJECTS = [*PARTNERS, "known by report"]
ROUNDS = 12
ROUND_S = 20.0


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


def live(engine, clock):
    """Outcomes and reports that differ by subject and issuer. The last issuer lies."""
    rng = Random(1)
    quality = {subject: rng.random() for subject in SUBJECTS}
    for count in range(1, ROUNDS + 1):
        clock.now_s += ROUND_S
        for issuer in RECOMMENDERS:
            opinions = {}
            for subject in SUBJECTS:
                said = 0.9 * quality[subject] + 0.1 * rng.random()
                said = 1 - said if issuer == RECOMMENDERS[-1] else said
                opinions[subject] = Opinion(said, said, count)
            engine.hear(Report(issuer, opinions))
        for subject in PARTNERS:
            engine.record(subject, 0.7 * quality[subject] + 0.3 * rng.random())
    engine.conceal("concealed")


def knowledge(node):
    engine = node.engine
    return {
        "id": node.id,
        "addresses": {peer.id: peer.url for peer in node.peers()},
        "credibility": {issuer: engine.credibility(issuer) for issuer in RECOMMENDERS},
        "explanations": {subject: engine.explain(subject).to_dict() for subject in SUBJECTS},
        "reported": sorted(engine.report().opinions),
    }


def peer(folder, model, clock, **options):
    identity = Identity(model.encode().ljust(32))
    engine = TrustEngine(identity.id, model, clock=clock, seed=1)
    return Node(
        identity=identity, engine=engine, state=folder / model, networks=["loopback"], **options
    )


async def save(folder, model, url):
    clock = Clock()
    async with peer(folder, model, clock, join=[url], listen=None) as node:
        await node.wait_for_peers()
        live(node.engine, clock)
        return knowledge(node)


async def reopen(folder, model):
    """The peer joins nobody and cannot be reached, so all that it knows comes from the folder."""
    async with peer(folder, model, Clock(), listen=None) as node:
        return knowledge(node)


if __name__ == "__main__":
    action, folder, time_s, url, *models = sys.argv[1:]
    act = {"save": partial(save, url=url), "open": reopen}[action]
    with mock.patch("time.time", return_value=float(time_s)):
        print(json.dumps({model: asyncio.run(act(Path(folder), model)) for model in models}))
