"""Every option of every behaviour changes what it does."""

from random import Random

import pytest

from sectrust_node import Opinion, Report
from sectrust_node.adversary import Liar
from sectrust_node.adversary.cabal import Cabal
from sectrust_node.adversary.registry import BEHAVIOURS, make_behaviour
from sectrust_node.lab.simulator import Simulation
from sectrust_node.scenario.catalogue import load_scenario, vary

ALLIES = [f"ally-{number}" for number in range(20)]
HONEST = [f"honest-{number}" for number in range(40)]
TRUTH = Report("me", dict.fromkeys([*ALLIES[1:], *HONEST], Opinion(0.6, 0.4, 3, 9.0)))
THEIRS = Report("asker", {HONEST[-1]: Opinion(0.7, 0.7, 2)})
VICTIMS = tuple(HONEST[20:30])
ROUNDS = range(0, 60, 4)  # some in each default spell

LIARS = [name for name, kind in BEHAVIOURS.items() if issubclass(kind, Liar)]


class Gang(Cabal):
    def own_ids(self):
        return ["me", "me-too"]

    def is_ally(self, peer):
        return peer in ALLIES

    def ring(self):
        return ALLIES


def observe(name, **options):
    """Return all that others can see of a behaviour: how it serves, and what it says."""
    peer = make_behaviour(name, options)
    peer.cabal, peer.rng = Gang(), Random(1)
    serving, saying = [peer.identity_count(), peer.ring_name()], []
    for peer.round in ROUNDS:
        # Seeded afresh, or an option that only used up random numbers would seem to act.
        peer.rng.seed(peer.round)
        serving += [(peer.serve(asker), peer.wants_new_key()) for asker in HONEST]
        serving += [peer.delay_s(), peer.forgery()]
        peer.rng.seed(peer.round)
        report = peer.advise(TRUTH)
        said = report and dict(peer.tailor(report, THEIRS).opinions)
        recorded = {subject: peer.judge(subject, 0.6) for subject in TRUTH.opinions}
        saying.append((said, recorded, peer.fake_deals()))
    return serving, saying


def other_values(kind, option):
    rule, default = kind.rules()[option], getattr(kind(), option)
    values = {
        float: [0.0, 0.5],
        int: [2],
        bool: [True, False],
        tuple: [VICTIMS],
        str: rule.choices or ["other"],
    }
    return [value for value in values[rule.kind] if value != default]


@pytest.mark.parametrize("name", BEHAVIOURS)
def test_every_option_has_an_effect(name):
    kind, usual = BEHAVIOURS[name], observe(name)
    idle = [
        (option, value)
        for option in kind.rules().keys() - {"picks"}  # which the host obeys: see below
        for value in other_values(kind, option)
        if observe(name, **{option: value}) == usual
    ]
    assert idle == []


def test_picking_at_random_asks_nobody():
    def reports_held(picks):
        changes = {"peers": 6, "rounds": 2, "ask": 8, "options.picks": picks}
        simulation = Simulation(vary(load_scenario(), changes))
        simulation.run()
        liar = simulation.peers[-1].engine
        return sum(len(liar.explain(peer).witnesses) for peer in simulation.directory)

    assert reports_held("random") == 0 < reports_held("trust")


@pytest.mark.parametrize("name", LIARS)
@pytest.mark.parametrize("option", ["rate", "feedback"])
def test_a_liar_at_a_rate_of_zero_says_what_an_honest_peer_would(name, option):
    vouching = {"vouches": True} if name == "whitewasher" else {}
    assert observe(name, **{option: 0}, **vouching)[1] == observe("honest")[1]


def slanders(name, **options):
    return [
        subject
        for said, recorded, _ in observe(name, **options)[1]
        for subject in HONEST
        if said[subject].satisfaction == 0 or recorded[subject] == 0
    ]


@pytest.mark.parametrize("name", sorted({*LIARS} - {"promoter"}))
def test_a_liar_slanders_only_its_victims_and_at_its_rate(name):
    assert set() < set(slanders(name, victims=VICTIMS)) <= set(VICTIMS)
    assert 0.1 < len(slanders(name, feedback=0.25)) / len(slanders(name)) < 0.6


@pytest.mark.parametrize("name", LIARS)
def test_a_lie_in_one_field_leaves_satisfaction_alone(name):
    for said, recorded, _ in observe(name, field="direct_trust")[1]:
        subjects = TRUTH.opinions.keys() - THEIRS.opinions.keys()
        assert {said[x].satisfaction for x in subjects} | {*recorded.values()} == {0.6}
