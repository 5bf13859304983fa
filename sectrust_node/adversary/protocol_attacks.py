"""Peers that abuse the protocol rather than the trust model."""

import math
from typing import get_args

from sectrust_node.adversary.behaviour import PATIENCE_S, Behaviour, Forgery, Service
from sectrust_node.common.options import setting
from sectrust_node.trust.values import Report

FORGERIES: tuple[Forgery, ...] = get_args(Forgery)


class FreeRider(Behaviour):
    """Asks, and never serves or recommends."""

    def quality(self) -> float:
        return 0.0

    def serve(self, asker: str) -> Service:
        return Service.REFUSED

    def advise(self, report: Report) -> Report | None:
        return None


class Staller(Behaviour):
    """Answers late or never."""

    rate: float = setting(1.0, "share of requests that it sits on")
    late_s: float | None = setting(None, "for how long; by default, for ever", 0, 3600, kind=float)

    def quality(self) -> float:
        return 1.0 if self.late_s is not None and self.late_s < PATIENCE_S else 1 - self.rate

    def serve(self, asker: str) -> Service:
        return Service.GOOD

    def delay_s(self) -> float:
        if self.rng.random() >= self.rate:
            return 0.0
        return math.inf if self.late_s is None else self.late_s


class Forger(Behaviour):
    """Sends altered, replayed and misattributed replies."""

    rate: float = setting(1.0, "share of replies that it forges")
    kind: str = setting("any", "the forgery", choices=("any", *FORGERIES))

    def quality(self) -> float:
        return 1 - self.rate

    def serve(self, asker: str) -> Service:
        return Service.GOOD

    def forgery(self) -> Forgery | None:
        if self.rng.random() >= self.rate:
            return None
        return self.rng.choice([kind for kind in FORGERIES if self.kind in ("any", kind)])
