"""Runs a scenario with the real engines and behaviours, replacing the network and the clock."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from random import Random

from sectrust_node.adversary.behaviour import Service, overrides
from sectrust_node.adversary.cabal import Cabal
from sectrust_node.common.errors import InputError
from sectrust_node.results.samples import Turn, full_view, view_of
from sectrust_node.results.totals import MAX_VIEWERS, PeerRecord, Totals
from sectrust_node.scenario.network import COMMON_ZONE, Conditions, ServiceQueue
from sectrust_node.scenario.schema import Group, Scenario
from sectrust_node.scenario.timetable import QUORUM
from sectrust_node.trust import turn
from sectrust_node.trust.choice import NoChoiceError, Policy
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.picks import Pick, Pickers
from sectrust_node.trust.recommenders import DueAsks, Quota, RefreshBudget, select_recommenders
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.values import Report, trusted_report

ROUND_TRIP_S = 0.01  # as the Balancer sees a perfect network: only stalling counts
REPORT_PATIENCE = 1 / 3  # the most of an ask's time-out that a live decision waits for it


def check_simulable(scenario: Scenario) -> None:
    """Raise InputError if the scenario has peers that only a real swarm can run."""
    for group in scenario.groups:
        if group.external and group.size:
            command = "swarm" if group.command else "deploy"
            raise InputError(
                f"group {group.name!r} runs its own program, which cannot be simulated; "
                f"use `sectrust {command}`"
            )


class SimulatedPeer:
    """One simulated process. Without `conditions` its network is perfect, and takes no time."""

    def __init__(self, group: Group, record: PeerRecord, conditions: Conditions | None) -> None:
        self.conditions, self.queue = conditions, ServiceQueue(conditions) if conditions else None
        self.timeout_s = conditions.timeout_s if conditions else turn.TRANSACT_TIMEOUT_S
        self.ask_timeout_s = conditions.ask_timeout_s if conditions else turn.ASK_TIMEOUT_S
        self.lag_s = 0.0  # how far its clock is ahead of the round's, from waiting on the network
        self.group, self.record, self.behaviour = group, record, group.new_behaviour()
        self.tailors = overrides(self.behaviour, "tailor")
        self.unreliable = overrides(self.behaviour, "delay_s", "forgery")

    def start(self, round_clock: Callable[[], float], rng: Random) -> None:
        """Start with an empty memory."""
        self._round_clock, clock = round_clock, self.clock
        group, seed = self.group, rng.getrandbits(64)
        self.engine = TrustEngine(self.record.ids[0], group.model, group.params, clock, seed)
        self.ledger = ledger_of(self.engine)
        self.rules = turn.TurnRules(self.ledger, Policy.parse(group.policy), rng)
        self.waited_s = 0.0  # on a perfect network, which the Balancer's clock alone counts
        self.pickers = Pickers(
            self.ledger,
            lambda: clock() + self.waited_s,
            rng,
            lambda other: self.rules.is_silent(other, clock()),
        )
        self.budget = RefreshBudget()  # under ask="auto"
        self.answered_at: dict[str, float] = {}  # each other peer's last valid response
        self.settled_at: dict[str, float] = {}  # when each one's silence was last judged
        self.lost: set[str] = set()  # peers that it has found to be gone
        self.said: tuple[Report | None] | None = None  # its advice, until its next turn
        self.record.up = True

    def clock(self) -> float:
        return self._round_clock() + self.lag_s

    def wait(self, seconds: float) -> None:
        """Let the time of a transaction pass."""
        if self.conditions:
            self.lag_s += seconds
        else:
            self.waited_s += seconds


class Simulation:
    """Call `step` once a round, or `run`. The same scenario always gives the same totals.

    With `informed`, honest peers discard what malicious ones say, as a perfect credibility
    filter would.
    """

    def __init__(
        self, scenario: Scenario, *, informed: bool = False, share_reports: bool = True
    ) -> None:
        check_simulable(scenario)
        self.scenario, self.informed = scenario, informed
        self.round = 0
        self.now = 0.0
        self.totals = totals = Totals()
        self.peers: list[SimulatedPeer] = []
        self.by_id: dict[str, SimulatedPeer] = {}  # every id ever used
        self.directory: list[str] = []  # the ids that address books hold
        self.rings: dict[str, list[str]] = {}
        self._network_rng = Random(f"network {scenario.seed}")
        self._round_at = self._turn_at = 0.0  # by the one clock that all queues share
        self._rng, self._timetable = Random(scenario.seed), scenario.timetable
        for group in scenario.groups:
            record = totals.add_group(group.name, group.behaviour, group.model, group.malicious)
            given = scenario.conditions(group)
            conditions = None if given is None else Conditions.model_validate(given)
            for _ in range(group.size):
                self.peers.append(SimulatedPeer(group, totals.add_peer(record), conditions))
        # When all ask all and all hear the same, one copy of the reports serves every engine.
        same_for_all = not any(
            peer.tailors or peer.unreliable or peer.conditions for peer in self.peers
        )
        shared = scenario.workload.ask == "all" and same_for_all and not scenario.events
        self._board = ReportStore() if shared and share_reports and not informed else None
        for peer in self.peers:
            peer.behaviour.rng = Random(self._rng.getrandbits(64))
            if peer.group.malicious:
                peer.behaviour.cabal = _Cabal(self, peer)
            peer.record.victims, peer.record.up = peer.behaviour.targets(), False
            if self._timetable.starts_present(peer.group.name):
                self._start(peer)

    def run(self, on_round: Callable[[Totals], None] | None = None) -> Totals:
        while self.round < self.scenario.workload.rounds:
            self.step()
            if on_round:
                on_round(self.totals)
        return self.totals

    def step(self) -> None:
        self._apply_events()
        present = [peer for peer in self.peers if peer.record.up]
        for peer in present:
            peer.behaviour.round = self.round
            peer.record.declare(self.round, peer.behaviour.quality())
            if self.scenario.workload.deals_per_s < 1:  # a report may be reused for a second only
                peer.said = None
        self._rng.shuffle(present)
        interval_s = 1 / self.scenario.workload.deals_per_s
        lags_s = [peer.lag_s for peer in present]
        for place, peer in enumerate(present):
            self._turn_at = self._round_at + interval_s * place / len(present)
            self._take_turn(peer)
        took_s = sorted(peer.lag_s - lag_s for peer, lag_s in zip(present, lags_s, strict=True))
        # Askers wait for their answers, so long queues slow the arrivals.
        self._round_at += max([interval_s, *took_s[: int(len(took_s) * QUORUM)]])
        for peer, lag_s in zip(present, lags_s, strict=True):
            peer.lag_s = max(lag_s, peer.lag_s - interval_s)  # only a long turn delays the next
        self.round += 1
        self.now = self.round / self.scenario.workload.deals_per_s

    def take_full_views(self) -> None:
        """Bring the trust matrix up to date; turns alone show only the candidates."""
        subjects = self.directory
        if len(subjects) > MAX_VIEWERS:
            subjects = Random(self.scenario.seed).sample(subjects, MAX_VIEWERS)
        for peer in self.peers:
            if peer.record.up and peer.record.trust_row is not None:
                others = [subject for subject in subjects if subject != peer.engine.me]
                self.totals.add_view(peer.record, full_view(peer.ledger, others))

    # Comings and goings

    def _apply_events(self) -> None:
        for group, action in self._timetable.changes_at(self.round):
            for peer in (peer for peer in self.peers if peer.group.name == group):
                peer.record.up = False
                if action == "join":
                    self._start(peer)

    def _start(self, peer: SimulatedPeer) -> None:
        """Start a peer, under the same keys as before if it had any."""
        if not peer.record.ids:
            self._take_new_keys(peer)
        peer.start(lambda: self.now, self._rng)
        if self._board:
            peer.ledger.reports = self._board
        for other in self.peers if self.round else ():
            if other.record.up:
                other.lost.difference_update(peer.record.ids)

    def _take_new_keys(self, peer: SimulatedPeer) -> None:
        ring = self.rings.setdefault(peer.behaviour.ring_name(), [])
        for old in peer.record.ids:
            self.directory.remove(old)
            ring.remove(old)
        count = peer.behaviour.identity_count()
        ids = tuple(f"{self._rng.getrandbits(64):016x}" for _ in range(count))
        self.totals.identify(peer.record, ids)
        self.by_id.update(dict.fromkeys(ids, peer))
        self.directory += ids
        ring += ids
        peer.said = None

    # One transaction

    def _take_turn(self, peer: SimulatedPeer) -> None:
        behaviour, rules, excluded = peer.behaviour, peer.rules, {*peer.record.ids, *peer.lost}
        for ally in behaviour.fake_deals():
            peer.engine.record(ally, 1.0)
        candidates = rules.draw(self.directory, self.scenario.workload.candidates, excluded)
        requests, pick, started_at = 0, None, peer.clock()
        background: Sequence[DueAsks] = ()
        if not candidates or behaviour.picks == "random":
            provider, ranking, _ = rules.choose_at_random(candidates, started_at)
        else:
            requests, background = self._before_transaction(peer, candidates)
            if self.scenario.workload.choose == "trust":
                provider, ranking, _ = rules.choose(candidates, peer.clock())
            else:
                ranking = peer.ledger.rank(candidates)
                with suppress(NoChoiceError):
                    pick = peer.pickers.pick(candidates, None, rules.policy)
                provider = pick.subject if pick else None
        view = None if behaviour.malicious else view_of(peer.ledger, ranking, candidates[:1])
        latency_s = peer.clock() - started_at
        requests += self._refresh(peer, background, awaited=False)
        result = self._transact(peer, provider, pick) if provider else "none"
        if pick:
            pick.failed()  # unless it has been given an outcome
        if view:
            sample = Turn(self.round, view, provider, result, requests + bool(provider), latency_s)
            if conditions := peer.conditions:
                reach = [conditions.reach(self._zone_of(x), self.round) for x, _ in view.trusts]
                sample = sample._replace(duration_s=peer.clock() - started_at, reach=reach)
            self.totals.add_turn(peer.record, sample)
        if provider and self.by_id[provider].behaviour.wants_new_key():
            self._take_new_keys(self.by_id[provider])
        peer.said = None
        if self._board:
            for issuer in peer.record.ids:
                if report := self._advice(peer, issuer, peer, ()):
                    self._board.put(report, self.now)

    def _before_transaction(
        self, peer: SimulatedPeer, candidates: Sequence[str]
    ) -> tuple[int, Sequence[DueAsks]]:
        """Get the reports that a decision waits for. Return their number, and the other asks."""
        ask, budget = self.scenario.workload.ask, peer.budget
        if ask != "auto":
            return self._consult(peer, candidates, None if ask == "all" else ask), ()
        budget.note_decision(candidates, None)
        due = budget.take_due(peer.clock())
        if not (due and budget.should_wait(peer.ledger, candidates, peer.clock())):
            return 0, due
        requests = self._refresh(peer, due, awaited=True)
        budget.note_wait(peer.ledger, candidates, peer.clock())
        return requests, ()

    def _refresh(self, peer: SimulatedPeer, due: Sequence[DueAsks], *, awaited: bool) -> int:
        return sum(self._consult(peer, x.subjects, x.number, x.quota, awaited) for x in due)

    def _consult(
        self,
        peer: SimulatedPeer,
        subjects: Sequence[str],
        count: int | None,
        quota: Quota | None = None,
        awaited: bool = True,
    ) -> int:
        """Ask for reports and hear them. Return the number of requests."""
        if self._board:
            return len(self.directory) - len(peer.record.ids)
        now, by_id, rules = peer.clock(), self.by_id, peer.rules

        def is_peer(other: str) -> bool:
            owner = by_id[other]
            return owner is not peer and other in owner.record.ids and other not in peer.lost

        asked = select_recommenders(rules, peer.ledger, self.directory, count, is_peer, now, quota)
        silent, slowest_s = [], 0.0
        for issuer in asked:
            other = by_id[issuer]
            delay_s = self._delay_s(peer, issuer, peer.ask_timeout_s)
            slowest_s = max(slowest_s, math.inf if delay_s is None else delay_s)
            if delay_s is None:
                silent.append(issuer)
            elif (report := self._advice(other, issuer, peer, subjects)) is None:
                rules.ask_failed(issuer, "refused", True, now)
            else:
                if rules.ask_answered(issuer):
                    peer.pickers.heard_from(issuer)
                self._hear(peer, other, report)
        for issuer in silent:
            others_answer = len(silent) < len(asked) or any(self._probe(peer, issuer))
            rules.ask_failed(issuer, "silent", others_answer, now)
        if peer.conditions and awaited:
            peer.wait(min(slowest_s, REPORT_PATIENCE * peer.ask_timeout_s))
        return len(asked)

    def _hear(self, peer: SimulatedPeer, issuer: SimulatedPeer, report: Report) -> None:
        if not self.informed or peer.behaviour.malicious or not issuer.behaviour.malicious:
            peer.engine.hear(report)

    def _advice(
        self, peer: SimulatedPeer, issuer: str, asker: SimulatedPeer, first: Sequence[str]
    ) -> Report | None:
        """Return what `peer`, speaking as `issuer`, tells the asker. With "all", of any size."""
        engine, behaviour = peer.engine, peer.behaviour
        limit = None if self.scenario.workload.ask == "all" else turn.REPORT_OPINIONS
        if limit and len(peer.ledger.partners) > limit:
            report = behaviour.advise(engine.report(first=first, limit=limit))
        else:
            peer.said = peer.said or (behaviour.advise(engine.report()),)
            report = peer.said[0]
        if report and peer.tailors and not behaviour.cabal.is_ally(asker.record.ids[0]):
            report = behaviour.tailor(report, asker.engine.report(limit=limit))
        if report and report.issuer != issuer:
            report = trusted_report(issuer, dict(report.opinions), report.extra)
        return report

    def _transact(self, peer: SimulatedPeer, provider: str, pick: Pick | None) -> turn.Result:
        rules, other, started_at = peer.rules, self.by_id[provider], peer.clock()
        liveness = turn.Liveness(answered_at=peer.answered_at.get(provider, turn.NEVER))
        delay_s, busy = self._delay_s(peer, provider, peer.timeout_s), False
        if delay_s is not None and peer.conditions and liveness.answered_at == turn.NEVER:
            peer.wait(delay_s)  # a first transaction is refused, and sent again with the token
            delay_s = self._delay_s(peer, provider, peer.timeout_s)
        if delay_s is not None and other.queue:
            service_s = other.queue.admit(self._turn_at)
            delay_s, busy = delay_s + (service_s or 0.0), service_s is None
        if delay_s is None or delay_s >= peer.timeout_s:
            return self._time_out(peer, provider, liveness, started_at)
        peer.wait(delay_s if peer.conditions else ROUND_TRIP_S + delay_s)
        now = peer.clock()
        service = Service.REFUSED if busy else other.behaviour.serve(peer.record.ids[0])
        if service is Service.REFUSED:
            return rules.transaction_failed(provider, "refused", True, liveness, started_at, now)
        rules.transaction_answered(provider, now)
        if self.scenario.workload.ask == "auto":
            self._hear_attached(peer, provider)
        success = service is Service.GOOD
        outcome = peer.behaviour.judge(provider, float(success))
        if pick:
            pick.done(outcome)
        else:
            peer.engine.record(provider, outcome)
        return "good" if success else "bad"

    def _time_out(
        self, peer: SimulatedPeer, provider: str, liveness: turn.Liveness, started_at: float
    ) -> turn.Result:
        peer.wait(peer.timeout_s)
        answers, doubted = self._probe(peer, provider), False
        if peer.conditions:  # only a network that loses requests needs these two defences
            liveness.settled_at = peer.settled_at.get(provider, turn.NEVER)
            if doubted := answers.count(False) >= turn.MAJORITY:
                peer.wait(peer.ask_timeout_s)
        result = peer.rules.transaction_failed(
            provider, "silent", any(answers), liveness, started_at, peer.clock(), None, doubted
        )
        peer.settled_at[provider] = liveness.settled_at
        return result

    def _hear_attached(self, peer: SimulatedPeer, provider: str) -> None:
        other = self.by_id[provider]
        wanted = peer.budget.wants_attached(peer.ledger, provider, peer.clock())
        prompt = not (other.unreliable and other.behaviour.delay_s())
        if wanted and prompt and (report := self._advice(other, provider, peer, ())):
            self._hear(peer, other, report)

    # The network

    def _delay_s(self, peer: SimulatedPeer, called: str, timeout_s: float | None) -> float | None:
        """Return how late the response is, or None if no valid one comes in time.

        A hello has no `timeout_s` here, as no behaviour affects it.
        """
        other, delay_s = self.by_id[called], 0.0
        if not other.record.up:
            peer.lost.add(called)
            return None
        if other.unreliable and timeout_s:
            delay_s = other.behaviour.delay_s()
            if delay_s >= timeout_s or other.behaviour.forgery():
                return None
        if peer.conditions:
            zone = self._zone_of(called)
            delay_s += peer.conditions.round_trip_s(zone, self.round, self._network_rng)
            if delay_s >= (timeout_s or peer.ask_timeout_s):
                return None
        peer.answered_at[called] = peer.clock()
        return delay_s

    def _zone_of(self, peer: str) -> int:
        conditions = self.by_id[peer].conditions
        return conditions.zone if conditions else COMMON_ZONE

    def _probe(self, peer: SimulatedPeer, suspect: str) -> list[bool]:
        """Return whether each liveness probe is answered."""
        known = [x for x in self.directory if x not in peer.lost and x not in peer.record.ids]
        probes = peer.rules.select_probes(suspect, peer.answered_at, known)
        return [self._delay_s(peer, other, None) is not None for other in probes]


class _Cabal(Cabal):
    def __init__(self, simulation: Simulation, peer: SimulatedPeer) -> None:
        self._simulation, self._peer = simulation, peer

    def own_ids(self) -> Sequence[str]:
        return self._peer.record.ids

    def known_peers(self) -> Sequence[str]:
        return self._simulation.directory

    def is_ally(self, peer: str) -> bool:
        other = self._simulation.by_id.get(peer)
        return other is not None and other.behaviour.malicious

    def ring(self) -> Sequence[str]:
        members = self._simulation.rings[self._peer.behaviour.ring_name()]
        return [
            member for member in members if member not in self.own_ids() and self.is_ally(member)
        ]

    def _group_of(self, peer: str) -> str | None:
        other = self._simulation.by_id.get(peer)
        return other.group.name if other else None
