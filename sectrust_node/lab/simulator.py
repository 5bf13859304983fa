"""Runs a scenario with the real engines and behaviours, replacing the network and the clock."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from random import Random

from sectrust_node.adversary.behaviour import (
    PATIENCE_S,
    REPORT_PATIENCE_S,
    Service,
    overrides,
)
from sectrust_node.adversary.cabal import Cabal
from sectrust_node.results.samples import Result, Turn, full_view, view_of
from sectrust_node.results.totals import MAX_VIEWERS, PeerRecord, Totals
from sectrust_node.scenario.schema import Group, Scenario
from sectrust_node.trust.choice import NoChoiceError, Policy
from sectrust_node.trust.engine import TrustEngine, model_of, pick
from sectrust_node.trust.report_store import ReportStore
from sectrust_node.trust.selection import Backoff, select_recommenders
from sectrust_node.trust.values import Report, trusted_report

REPORT_OPINIONS = 128  # as on the wire; `ask = "all"` lifts the limit, as the thesis has none


class SimulatedPeer:
    """One simulated process."""

    def __init__(self, group: Group, record: PeerRecord) -> None:
        self.group, self.record = group, record
        self.behaviour = group.new_behaviour()
        self.policy = Policy.parse(group.policy)
        self.tailors = overrides(self.behaviour, "tailor")
        self.unreliable = overrides(self.behaviour, "delay_s", "forgery")
        self.engine: TrustEngine
        self.asking, self.transacting = Backoff(), Backoff()
        self.lost: set[str] = set()  # peers that it has found to be gone
        self.said: tuple[Report | None] | None = None  # its advice, until its next turn


class Simulation:
    """Call `step` once a round, or `run`. The same scenario always gives the same tally.

    With `informed`, honest peers discard what malicious ones say: the ceiling for any
    credibility filter.
    """

    def __init__(
        self, scenario: Scenario, *, informed: bool = False, share_reports: bool = True
    ) -> None:
        self.scenario, self.informed = scenario, informed
        self.round = 0
        self.now = 0.0
        self.totals = Totals()
        self.peers: list[SimulatedPeer] = []
        self.by_id: dict[str, SimulatedPeer] = {}  # every id ever used
        self.directory: list[str] = []  # the ids that address books hold
        self.rings: dict[str, list[str]] = {}
        self._rng = Random(scenario.seed)
        for group in scenario.groups:
            kept = self.totals.add_group(group.name, group.behaviour, group.model, group.malicious)
            self.peers += [
                SimulatedPeer(group, self.totals.add_peer(kept)) for _ in range(group.size)
            ]
        # When all ask all and all hear the same, one copy of the reports serves every engine.
        same_for_all = not any(peer.tailors or peer.unreliable for peer in self.peers)
        shared = scenario.workload.ask == "all" and same_for_all and not scenario.events
        self._board = ReportStore() if shared and share_reports and not informed else None
        for peer in self.peers:
            peer.behaviour.rng = Random(self._rng.getrandbits(64))
            if peer.group.malicious:
                peer.behaviour.cabal = _Cabal(self, peer)
            peer.record.victims = peer.behaviour.targets()
            peer.record.up = False
            if scenario.starts_present(peer.group):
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
        for peer in present:
            self._take_turn(peer)
        self.round += 1
        self.now = self.round / self.scenario.workload.deals_per_s

    def take_full_views(self) -> None:
        """Bring the tally's matrix up to date; turns alone show only the candidates."""
        subjects = self.directory
        if len(subjects) > MAX_VIEWERS:
            subjects = Random(self.scenario.seed).sample(subjects, MAX_VIEWERS)
        for peer in self.peers:
            if peer.record.up and peer.record.trust_row is not None:
                others = [subject for subject in subjects if subject != peer.engine.me]
                self.totals.add_view(peer.record, full_view(peer.engine, others))

    # Comings and goings

    def _apply_events(self) -> None:
        for event in self.scenario.events_at(self.round):
            for peer in self.peers:
                if peer.group.name != event.group:
                    continue
                if event.action != "join":
                    peer.record.up = False
                elif not peer.record.up:
                    self._start(peer)

    def _start(self, peer: SimulatedPeer) -> None:
        """Start with an empty memory, under the same keys as before if it had any."""
        if not peer.record.ids:
            self._take_new_keys(peer)
        group, seed = peer.group, self._rng.getrandbits(64)
        peer.engine = TrustEngine(peer.record.ids[0], group.model, group.params, self._clock, seed)
        if self._board:
            model_of(peer.engine).store = self._board
        peer.record.up, peer.said = True, None
        if self.round:
            for other in self.peers:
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

    def _clock(self) -> float:
        return self.now

    # One transaction

    def _take_turn(self, peer: SimulatedPeer) -> None:
        behaviour, engine = peer.behaviour, peer.engine
        for ally in behaviour.fake_deals():
            engine.record(ally, 1.0)
        candidates = self._candidates(peer)
        choosable = peer.transacting.prefer(candidates, self.now)
        provider, requests = None, 0
        if behaviour.picks == "random":
            ranking = [(candidate, 0.0) for candidate in candidates]
            provider = choosable[0] if choosable else None
        else:
            requests = self._consult(peer, candidates)
            choosable = peer.transacting.prefer(candidates, self.now)
            ranking = engine.rank(candidates)
            with suppress(NoChoiceError):
                provider = pick(engine, [r for r in ranking if r[0] in choosable], peer.policy)
        honest = not behaviour.malicious
        view = view_of(engine, ranking, candidates[:1]) if honest else None
        result = self._transact(peer, provider) if provider else "none"
        if view:
            requests += provider is not None
            self.totals.add_turn(
                peer.record, Turn(self.round, view, provider, result, requests, 0.0)
            )
        if provider and self.by_id[provider].behaviour.wants_new_key():
            self._take_new_keys(self.by_id[provider])
        peer.said = None
        if self._board:
            for issuer in peer.record.ids:
                if report := self._advice(peer, issuer, peer, ()):
                    self._board.put(report, self.now)

    def _candidates(self, peer: SimulatedPeer) -> list[str]:
        own, lost, count = peer.record.ids, peer.lost, self.scenario.workload.candidates
        drawn = min(len(self.directory), count + len(own) + len(lost))
        sample = self._rng.sample(self.directory, drawn)
        return [other for other in sample if other not in own and other not in lost][:count]

    def _consult(self, peer: SimulatedPeer, subjects: Sequence[str]) -> int:
        """Ask for reports and hear them. Returns the number of requests."""
        if self._board:
            return len(self.directory) - len(peer.record.ids)
        now, by_id, count = self.now, self.by_id, self.scenario.workload.ask

        def can_ask(other: str) -> bool:
            owner = by_id[other]
            return (
                owner is not peer
                and other in owner.record.ids
                and other not in peer.lost
                and not peer.asking.holds(other, now)
            )

        if count == "all":
            asked = list(filter(can_ask, self.directory))
        else:
            asked = select_recommenders(peer.engine, self.directory, count, can_ask, self._rng)
        deaf_to_liars = self.informed and not peer.behaviour.malicious
        for issuer in asked:
            other = by_id[issuer]
            if self._is_silent(peer, issuer, REPORT_PATIENCE_S):
                continue
            report = self._advice(other, issuer, peer, subjects)
            if report is None:
                peer.asking.failed(issuer, now)
                continue
            peer.asking.clear(issuer)
            if not (deaf_to_liars and other.behaviour.malicious):
                peer.engine.hear(report)
        return len(asked)

    def _advice(
        self, peer: SimulatedPeer, issuer: str, asker: SimulatedPeer, first: Sequence[str]
    ) -> Report | None:
        """What `peer`, speaking as `issuer`, tells the asker."""
        engine, behaviour = peer.engine, peer.behaviour
        limit = None if self.scenario.workload.ask == "all" else REPORT_OPINIONS
        if limit and len(model_of(engine).partners) > limit:
            report = behaviour.advise(engine.report(first=first, limit=limit))
        else:
            peer.said = peer.said or (behaviour.advise(engine.report()),)
            report = peer.said[0]
        if report and peer.tailors and not behaviour.cabal.is_ally(asker.record.ids[0]):
            report = behaviour.tailor(report, asker.engine.report(limit=limit))
        if report and report.issuer != issuer:
            report = trusted_report(issuer, dict(report.opinions), report.extra)
        return report

    def _transact(self, peer: SimulatedPeer, provider: str) -> Result:
        other = self.by_id[provider]
        if self._is_silent(peer, provider, PATIENCE_S):
            peer.engine.record(provider, 0.0)
            return "blamed"
        service = other.behaviour.serve(peer.record.ids[0])
        if service is Service.REFUSED:
            peer.transacting.failed(provider, self.now)
            return "none"
        peer.transacting.clear(provider)
        success = service is Service.GOOD
        peer.engine.record(provider, peer.behaviour.judge(provider, float(success)))
        return "good" if success else "bad"

    def _is_silent(self, peer: SimulatedPeer, called: str, patience_s: float) -> bool:
        """Whether nothing usable comes back from a call; if so, the caller backs off."""
        other = self.by_id[called]
        if not other.record.up:
            peer.lost.add(called)
        elif not other.unreliable or (
            other.behaviour.delay_s() < patience_s and not other.behaviour.forgery()
        ):
            return False
        peer.asking.failed(called, self.now)
        peer.transacting.failed(called, self.now)
        return True


class _Cabal(Cabal):
    def __init__(self, simulation: Simulation, peer: SimulatedPeer) -> None:
        self._simulation, self._peer = simulation, peer

    def own_ids(self) -> Sequence[str]:
        return self._peer.record.ids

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
