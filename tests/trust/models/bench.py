"""Short ways to set up a worked case."""

from sectrust_node import Opinion, Report, TrustEngine
from tests.support import Clock

HOUR = 3600


def peer(model, clock=None, **params):
    return TrustEngine("me", model, params, clock or Clock(), seed=1)


def deal(engine, subject, *outcomes):
    for outcome in outcomes:
        engine.record(subject, outcome)


def hear(engine, issuer, extra=None, *, count=1, age=0, **ratings):
    opinions = {subject: Opinion(x, x, count, age) for subject, x in ratings.items()}
    engine.hear(Report(issuer, opinions, extra or {}))
