"""Prints a decision's CPU in µs: hearing 8 reports, choosing among 5 and recording the outcome."""

import sys
import time
from random import Random

from sectrust_node import TrustEngine

PEERS, LIARS, ROUNDS = 50, 20, 40

rng, names, now_s, spent_s = Random(1), [f"peer-{number}" for number in range(PEERS)], 0.0, 0.0
engines = {name: TrustEngine(name, sys.argv[1], clock=lambda: now_s, seed=1) for name in names}
liars = set(names[:LIARS])
for _ in range(ROUNDS):
    now_s += 1
    for name, engine in engines.items():
        others = rng.sample([other for other in names if other != name], 13)
        if name in liars:
            engine.record(others[0], float(others[0] in liars))
            continue
        reports = [engines[issuer].report() for issuer in others[5:]]
        began_s = time.process_time()
        for report in reports:
            engine.hear(report)
        provider = engine.choose(others[:5])
        engine.record(provider, float(provider not in liars))
        spent_s += time.process_time() - began_s
print(spent_s / ((PEERS - LIARS) * ROUNDS) * 1e6)
