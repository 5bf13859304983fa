"""What a balancer has seen of each provider. These figures are local, and never reported."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from sectrust_node.trust.choice import ACCEPTABLE

LEAST_S = 1e-6  # stands in for a latency of 0, from a coarse or a simulated clock

LATENCY_SAMPLES = 16.0  # the latency is a mean over about this many good answers
OUTLIER = 5.0  # times the latency
AVAILABILITY_STEP = 0.1  # the availability is a mean over about ten requests
STALE_PICKS = 400.0  # after this many picks of others, a latency counts as less than one sample

# After no answer, a provider rests for a multiple of the time lost, and longer after each repeat.
FIRST_PAUSE, PAUSE_GROWTH = 4.0, 2.0
LEAST_LOSS = 1.0  # in usual latencies, so that an instant refusal starts a pause too
HICCUPS = 2  # failures in a row after which a provider that has served is back when its pause ends
LEAST_PAUSE_S = 0.05
LONGEST_PAUSE_S, LONGEST_PAUSE = 60.0, 8.0  # or so many first pauses, if that is longer

# After a bad answer, a provider is not tried out for some picks, and for longer after each strike.
FIRST_REST_PICKS, REST_GROWTH = 10.0, 4.0
UNPROVEN_STRIKES = 2.0  # more, for a provider that was bad from the start
RUN_GROWTH = 4.0  # of the weight of a strike, with each bad answer in a row
MAX_STRIKES = 6.0  # a rest of 40,000 picks
GOOD_PER_STRIKE = 20.0  # good answers that clear one strike

# A pick that nobody finishes stops counting as load after this many latencies, or seconds.
ABANDONED, ABANDONED_S, ABANDONED_UNKNOWN_S = 100.0, 5.0, 600.0


class Standing(NamedTuple):
    """A provider's figures, for people. None stands for what has not been observed."""

    latency_s: float | None = None
    availability: float | None = None
    in_flight: int = 0
    paused_for_s: float = 0.0


@dataclass(slots=True, eq=False)
class Observed:
    """One provider in one context. Times are the engine's; `*_pick` count the context's picks."""

    latency_s: float = 0.0
    samples: float = 0.0  # behind the latency
    quality: float = 1.0  # the mean outcome of those answers
    sampled_pick: int = 0
    after_outlier: bool = False
    availability: float = 1.0
    loss_s: float = 0.0  # what its latest failure to answer cost
    failures: int = 0  # in a row
    failed_at: float = -math.inf
    paused_until: float = -math.inf
    strikes: float = 0.0
    good: int = 0  # answers
    bad: int = 0
    bad_run: int = 0
    rests_until_pick: float = 0.0
    tried: bool = False  # whether any pick of it has ended in an answer or a failure
    answered_at: float = -math.inf
    abandoned: int = 0  # in a row
    open: dict[int, float] = field(default_factory=dict)  # when each pick began, oldest first

    def wait_s(self, latency_s: float, usual_s: float, now: float) -> float:
        """Return the expected time to an answer, given the latency when idle."""
        if self.open:
            self._drop_abandoned(usual_s, now)
        if self.open:
            # A request that is overdue says more than past ones, long before its time-out.
            silent_s = now - max(next(iter(self.open.values())), self.answered_at)
            latency_s = max(latency_s, silent_s) * (1 + len(self.open))
        return latency_s + (1 - self.availability) * self.loss_s

    def is_down(self, now: float) -> bool:
        """Return whether it has yet to show, by a probe, that it answers again."""
        return self.failures > (HICCUPS if self.samples and now >= self.paused_until else 0)

    def confidence(self, picks: int) -> float:
        """Return the number of samples that the latency is still worth."""
        return self.samples / (1 + self.samples * (picks - self.sampled_pick) / STALE_PICKS)

    def answered(
        self, took_s: float, outcome: float, surprise: float, picks: int, now: float
    ) -> None:
        """`surprise`, in (0, 1], is low where even the best providers give bad answers."""
        self.availability += AVAILABILITY_STEP * (1 - self.availability)
        if self.failures > 1:  # that was one outage, and it is over
            self.availability = 1.0
        self.tried, self.answered_at, self.paused_until = True, now, -math.inf
        self.failures = self.abandoned = 0
        if outcome >= ACCEPTABLE:  # junk is quick to make, so only good answers show speed
            self._sample(took_s, picks)
            self.quality += (outcome - self.quality) / self.samples
            self.good, self.bad_run = self.good + 1, 0
            self.strikes = max(0.0, self.strikes - 1 / GOOD_PER_STRIKE)
        else:
            weight = min(1.0, surprise * RUN_GROWTH ** min(self.bad_run, 8))
            self.bad += 1
            bad_share = self.bad / (self.bad + self.good)
            strikes = self.strikes + weight * (1 + self.bad_run + UNPROVEN_STRIKES * bad_share)
            self.strikes, self.bad_run = min(MAX_STRIKES, strikes), self.bad_run + 1
            self.rests_until_pick = picks + weight * FIRST_REST_PICKS * REST_GROWTH**self.strikes

    def failed(self, began_at: float, usual_s: float, now: float) -> None:
        """Begin the next pause. Requests that were in flight together count as one failure."""
        self.tried = True
        if began_at < self.failed_at or began_at < self.answered_at - (now - began_at):
            return
        self.availability -= AVAILABILITY_STEP * self.availability
        self.loss_s, self.failed_at = max(0.0, now - began_at), now
        first_s = max(LEAST_PAUSE_S, FIRST_PAUSE * max(self.loss_s, LEAST_LOSS * usual_s))
        longest_s = max(LONGEST_PAUSE_S, LONGEST_PAUSE * first_s)
        self.paused_until = now + min(longest_s, first_s * PAUSE_GROWTH ** min(self.failures, 32))
        self.failures += 1

    def pardon(self) -> None:
        self.strikes = self.rests_until_pick = self.bad = self.bad_run = 0

    def standing(self, now: float) -> Standing:
        availability = self.availability if self.tried else None
        paused_for_s = max(0.0, self.paused_until - now)
        return Standing(self.latency_s or None, availability, len(self.open), paused_for_s)

    def _sample(self, took_s: float, picks: int) -> None:
        """One outlier counts for little, as it may be a stall. A second in a row is a change."""
        self.samples = min(LATENCY_SAMPLES, self.confidence(picks) + 1)
        outlier = 0 < OUTLIER * self.latency_s < took_s
        if outlier and self.after_outlier:
            self.samples = min(2.0, self.samples)
        elif outlier and self.samples > 3:
            took_s = OUTLIER * self.latency_s
        self.latency_s += (took_s - self.latency_s) / self.samples
        self.sampled_pick, self.after_outlier = picks, outlier

    def _drop_abandoned(self, usual_s: float, now: float) -> None:
        latency_s = self.latency_s or usual_s
        patience_s = max(ABANDONED_S, ABANDONED * latency_s) if latency_s else ABANDONED_UNKNOWN_S
        before = now - patience_s * 2 ** min(self.abandoned, 6)  # it may be hanging instead
        if next(iter(self.open.values())) < before:
            self.open = {number: at for number, at in self.open.items() if at >= before}
            self.abandoned += 1
