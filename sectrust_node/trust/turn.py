"""The rules of a turn: draw candidates, choose, attribute a failure.

Live and simulated peers both follow these. Each supplies the network, and passes in the time.
"""

import heapq
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import Literal, NamedTuple

from sectrust_node.trust import backoff
from sectrust_node.trust.assessment import assess
from sectrust_node.trust.choice import NoChoiceError, Policy
from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.silences import Silences

NEVER = -math.inf

# A live peer's defaults, which the simulator takes as fixed.
CANDIDATES = 5  # the thesis's 5% of 100 peers
REPORT_OPINIONS = 128  # about 8 KB
ASK_TIMEOUT_S, TRANSACT_TIMEOUT_S = 3.0, 10.0
LATELY_S = 300.0  # an address that answered longer ago may simply be out of date

PROBES = 3  # enough that one or two dead peers do not pass for a local outage
MAJORITY = PROBES // 2 + 1  # of the probes: one that answers alone may be a neighbour

Failure = Literal["refused", "silent", "replaced", "local"]
"""`silent`: nothing usable came back. `replaced`: another peer now answers at the address."""

Rule = Literal["trust", "balancer"]
"""How a swarm's peers choose: the most trusted candidate, as in the thesis, or as `Balancer`."""

Result = Literal["good", "bad", "none", "blamed"]
"""`none`: no reply and no outcome. `blamed`: no reply, and an outcome of 0 for that."""


@dataclass(slots=True, eq=False, kw_only=True)
class Liveness:
    """When a peer last gave a valid response, and when a silence of its was last judged."""

    answered_at: float = NEVER
    settled_at: float = NEVER


class Choice(NamedTuple):
    provider: str | None
    ranking: list[tuple[str, float]]
    reason: str  # for this provider, or for there being none


class TurnRules:
    """The decisions of one peer, and the back-offs that they depend on."""

    def __init__(
        self,
        ledger: Ledger,
        policy: Policy,
        rng: Random,
        backoff_s: tuple[float, float] = (backoff.FIRST_S, backoff.LONGEST_S),
        lately_s: float = LATELY_S,
    ) -> None:
        self._ledger, self.policy, self._rng, self._lately_s = ledger, policy, rng, lately_s
        self.asking, self.transacting = backoff.Backoff(*backoff_s), backoff.Backoff(*backoff_s)
        self._silences = Silences()

    def draw(self, peers: Sequence[str], count: int, excluded: Collection[str] = ()) -> list[str]:
        """Return up to `count` candidates, at random."""
        sample = self._rng.sample(peers, min(len(peers), count + len(excluded)))
        return [peer for peer in sample if peer not in excluded][:count]

    def choose(
        self,
        candidates: Iterable[str],
        now: float,
        policy: Policy | None = None,
        context: str | None = None,
    ) -> Choice:
        """Choose by trust. A backed-off peer comes after the others, but before a known cheat."""
        ledger, policy = self._ledger.for_reading(context), policy or self.policy
        ranking = ledger.rank(candidates)
        try:
            eligible = policy.eligible(ledger, ranking)
        except NoChoiceError as error:
            return Choice(None, ranking, str(error))
        best, reason = eligible[0][0], "it is the most trusted"
        free = [entry for entry in eligible if not self.transacting.holds(entry[0], now)]
        if free and free[0][0] != best:
            if free[0][1] < eligible[0][1] and assess(ledger, free[0][0]).suspect:
                return Choice(best, ranking, f"{reason}, and backed off, but the next is a cheat")
            reason += " of those that are not backed off after a failure or a refusal"
        eligible = free or eligible
        provider = policy.pick(ledger, eligible)
        if provider != eligible[0][0]:
            reason = "it was drawn because of `spread` or `explore`"
        return Choice(provider, ranking, reason)

    def choose_at_random(self, drawn: Sequence[str], now: float) -> Choice:
        """Choose the first of the candidates, as `draw` gave them, that is not backed off."""
        provider = next(iter(self.transacting.prefer(drawn, now)), None)
        return Choice(provider, [(candidate, 0.0) for candidate in drawn], "drawn at random")

    # Failure attribution. No response counts against a peer only while other peers answer.

    def select_probes(
        self, suspect: str, answered_at: Mapping[str, float], peers: Sequence[str]
    ) -> list[str]:
        """Return whom to greet to learn whether others answer: the latest to, and one at random."""
        latest = heapq.nlargest(PROBES, answered_at, key=answered_at.__getitem__)
        probes = [peer for peer in latest if peer != suspect][: PROBES - 1]
        return probes + self.draw(peers, PROBES - len(probes), {suspect, *probes})

    def is_silent(self, peer: str, now: float) -> bool:
        """Return whether a peer is backed off for not responding, rather than for refusing."""
        return self.asking.holds(peer, now) and self.transacting.holds(peer, now)

    def ask_answered(self, peer: str) -> bool:
        """End the back-offs that a silence began. Return whether there were any."""
        return self.asking.clear(peer) and self.transacting.clear(peer)

    def ask_failed(self, peer: str, failure: Failure, others_answer: bool, now: float) -> None:
        """Apply the back-off for a failed `ask` or `hello`. Neither ever changes a score."""
        if failure == "refused":
            self.asking.failed(peer, now)
        elif failure == "silent" and others_answer:
            self.asking.failed(peer, now)
            self.transacting.failed(peer, now)

    def transaction_answered(self, peer: str, now: float) -> None:
        self.transacting.clear(peer)
        self._silences.served(peer, now)

    def transaction_failed(
        self,
        peer: str,
        failure: Failure,
        others_answer: bool,
        liveness: Liveness,
        started_at: float,
        now: float,
        context: str | None = None,
        doubted: bool = False,
    ) -> Result:
        """Apply the back-off, and an outcome of 0 if the failure is the peer's fault.

        `doubted` says that a majority of the probes went unanswered too.
        """
        if failure in ("refused", "replaced"):
            self.transacting.failed(peer, now)
        if failure != "silent":
            return "none"
        self.ask_failed(peer, failure, others_answer, now)
        if started_at - liveness.answered_at >= self._lately_s:
            return "none"
        widespread = self._silences.is_widespread(peer, started_at, now)
        if liveness.settled_at >= min(started_at, liveness.answered_at):
            return "none"  # one verdict for each outage, however many requests it swallows
        alone = others_answer and not doubted
        if widespread or alone:
            liveness.settled_at = now
        if widespread or not alone:
            return "none"
        retract = self._ledger.for_writing(context).record_provisionally(peer, 0.0)
        self._silences.provisional(peer, retract)
        return "blamed"
