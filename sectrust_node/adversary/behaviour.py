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
    """What a request gets: the right answer, a wrong one, or a refusal."""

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

    def quality(self) -> float:
        """Return the chance, 0 to 1, of good service this round. Results take it as the truth."""
        return 1.0

    def targets(self) -> tuple[str, ...]:
        """Return the ids or groups that it attacks, or () for all. Others get good service."""
        return ()

    def serve(self, asker: str) -> Service:
        """Return the service that the peer with this id gets: by default, drawn from `quality`."""
        spared = not self.cabal.is_among(asker, self.targets())
        return Service.GOOD if spared or self.rng.random() < self.quality() else Service.CORRUPT

    def delay_s(self) -> float:
        """Return the seconds to wait before answering a request. May be infinite."""
        return 0.0

    def forgery(self) -> Forgery | None:
        """Return how to tamper with a signed answer, or None to send it intact."""
        return None

    def judge(self, provider: str, outcome: float) -> float:
        """Return the outcome to record, 0 to 1, given the provider's id and the true outcome."""
        return outcome

    def fake_deals(self) -> list[str]:
        """Return the ids to credit with an invented outcome of 1 this round."""
        return []

    def advise(self, report: Report) -> Report | None:
        """Return the report to send in place of the true one, or None to refuse."""
        return report

    def tailor(self, report: Report, theirs: Report) -> Report:
        """Return the report for one asker. The host fetches `theirs` only if this is overridden."""
        return report

    def identity_count(self) -> int:
        """Return how many keys the peer uses at once."""
        return 1

    def ring_name(self) -> str:
        """Return a name. Allies with the same one find each other in `cabal.ring()`."""
        return ""

    def wants_new_key(self) -> bool:
        """Return True, once, to replace the peer's key. Called after serving."""
        return False


def overrides(behaviour: Behaviour, *hooks: str) -> bool:
    """Whether a host must provide for any of these hooks."""
    return any(getattr(type(behaviour), hook) is not getattr(Behaviour, hook) for hook in hooks)


class Honest(Behaviour):
    """Serves and recommends truthfully."""

    malicious = False

    failure_rate: float = setting(0.0, "share of its transactions that go wrong by accident")

    def quality(self) -> float:
        return 1 - self.failure_rate
