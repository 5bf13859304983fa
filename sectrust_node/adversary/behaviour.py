"""The hooks through which a behaviour drives a peer. Their defaults are honest."""

import enum
from dataclasses import field
from random import Random
from typing import ClassVar, Literal

from sectrust_node.adversary.cabal import Cabal
from sectrust_node.common.options import AutoOptions, setting
from sectrust_node.trust.values import Report

Forgery = Literal["altered", "replayed", "misattributed"]

PATIENCE_S = 10.0  # how long a peer waits for a transaction, by default
REPORT_PATIENCE_S = 3.0  # and for reports


class Service(enum.Enum):
    GOOD = enum.auto()
    CORRUPT = enum.auto()
    REFUSED = enum.auto()


class Behaviour(AutoOptions):
    """Subclass this, declare options with `setting`, and override the hooks you need.

    The host sets `round` (from 0), `rng` and `cabal` before it calls any hook.
    """

    malicious: ClassVar[bool] = True

    picks: str = setting("trust", "how it picks providers", choices=("trust", "random"))

    round: int = field(default=0, init=False)
    rng: Random = field(default_factory=Random, init=False, repr=False)
    cabal: Cabal = field(default_factory=Cabal, init=False, repr=False)

    # Serving

    def quality(self) -> float:
        """The chance of good service this round. The score keeper takes this as the truth."""
        return 1.0

    def targets(self) -> tuple[str, ...]:
        """The ids or groups that `quality` applies to, all others being served well; () is all."""
        return ()

    def serve(self, asker: str) -> Service:
        spared = not self.cabal.is_among(asker, self.targets())
        return Service.GOOD if spared or self.rng.random() < self.quality() else Service.CORRUPT

    def delay_s(self) -> float:
        """How long to sit on a request before answering it. May be infinite."""
        return 0.0

    def forgery(self) -> Forgery | None:
        """How to tamper with the signed bytes of an answer."""
        return None

    # Recommending

    def judge(self, provider: str, outcome: float) -> float:
        """What to record about a deal whose true outcome is given."""
        return outcome

    def fake_deals(self) -> list[str]:
        """Peers to credit with a perfect deal this round, though none took place."""
        return []

    def advise(self, report: Report) -> Report | None:
        """What to tell everyone in place of my report; None refuses."""
        return report

    def tailor(self, report: Report, theirs: Report) -> Report:
        """What to tell one asker. For a class that overrides this, the host fetches `theirs`."""
        return report

    # Keys

    def identity_count(self) -> int:
        return 1

    def ring_name(self) -> str:
        """Allies that give the same name find each other in `cabal.ring()`."""
        return ""

    def wants_new_key(self) -> bool:
        """Asked after serving; true only once for each change."""
        return False


def overrides(behaviour: Behaviour, *hooks: str) -> bool:
    """Whether a host must provide for any of these hooks."""
    return any(getattr(type(behaviour), hook) is not getattr(Behaviour, hook) for hook in hooks)


class Honest(Behaviour):
    """Serves and recommends truthfully."""

    malicious = False

    failure_rate: float = setting(0.0, "share of its deals that go wrong by accident")

    def quality(self) -> float:
        return 1 - self.failure_rate
