"""Each behaviour does what the manual says. tests/swarm runs them live."""

import math
from random import Random

import pytest

from sectrust_node import Opinion, Report
from sectrust_node.adversary import Service
from sectrust_node.adversary.cabal import Cabal, cabal_tag, marks_ally
from sectrust_node.adversary.registry import make_behaviour
from sectrust_node.common.errors import InputError
from sectrust_node.common.options import split_spec
from sectrust_node.lab.simulator import Simulation
from sectrust_node.scenario.catalogue import load_scenario, vary
from sectrust_node.scenario.schema import parse_scenario

TRUTH = Report("me", {"ally": Opinion(0.1, 0.05, 3), "honest": Opinion(0.9, 0.8, 4)})


class Gang(Cabal):
    def own_ids(self):
        return ["me", "me-too"]

    def is_ally(self, peer):
        return peer in ("ally", "me", "me-too")

    def ring(self):
        return ["ally"]


def behave(spec, round=0):
    behaviour = make_behaviour(*split_spec(spec))
    behaviour.cabal, behaviour.rng, behaviour.round = Gang(), Random(1), round
    return behaviour


def conduct(behaviour):
    """Its service, and what it records of a cheating ally and of a good honest peer."""
    return behaviour.serve("honest"), behaviour.judge("ally", 0), behaviour.judge("honest", 1)


HONEST, LYING = (Service.GOOD, 0, 1), (Service.CORRUPT, 1, 0)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("honest", HONEST),
        ("liar", LYING),
        ("liar:service=0", (Service.GOOD, 1, 0)),
        ("liar:feedback=0", (Service.CORRUPT, 0, 1)),
        ("liar:victims=honest+other", LYING),
        ("liar:victims=other", (Service.GOOD, 1, 1)),
        ("front", (Service.GOOD, 1, 1)),
    ],
)
def test_service_and_feedback(spec, expected):
    assert conduct(behave(spec)) == expected


@pytest.mark.parametrize("spec", ["liar:rate=0.3", "honest:failure_rate=0.3"])
def test_a_rate_is_the_share_of_bad_service(spec):
    behaviour = behave(spec)
    corrupt = sum(behaviour.serve("honest") is Service.CORRUPT for _ in range(2000))
    assert corrupt / 2000 == pytest.approx(0.3, abs=0.04)
    assert behaviour.quality() == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("field", "ally", "honest"),
    [
        ("satisfaction", Opinion(1, 0.05, 3), Opinion(0, 0.8, 4)),
        ("direct_trust", Opinion(0.1, 1, 3), Opinion(0.9, 0, 4)),
        ("count", Opinion(0.1, 0.05, 10**6), Opinion(0.9, 0.8, 1)),
    ],
)
def test_a_lie_can_be_confined_to_one_field(field, ally, honest):
    liar = behave(f"liar:field={field}")
    assert liar.judge("honest", 1) == 1
    assert liar.advise(TRUTH).opinions == {"ally": ally, "honest": honest}


def test_a_colluder_fakes_deals_with_its_ring():
    assert behave("colluder:fakes=4").fake_deals() == ["ally"] * 4


def test_an_oscillator_alternates():
    rounds = [conduct(behave("oscillator:good=2,bad=1", round)) for round in range(6)]
    assert rounds == [HONEST, HONEST, LYING] * 2
    assert conduct(behave("oscillator:start=bad")) == LYING


def test_camouflage_turns_on_its_old_partners_too():
    before, after = behave("camouflage:until=5", 4), behave("camouflage:until=5", 5)
    assert (conduct(before), before.advise(TRUTH)) == (HONEST, TRUTH)
    assert conduct(after) == LYING
    assert after.advise(TRUTH).opinions == {"ally": Opinion(1, 1, 3), "honest": Opinion(0, 0, 4)}


def test_an_inflator_claims_huge_counts():
    assert {o.count for o in behave("inflator").advise(TRUTH).opinions.values()} == {10**6}


def test_a_mirror_echoes_the_asker_and_keeps_its_lies_for_the_rest():
    theirs = Report("asker", {"honest": Opinion(0.7, 0.6, 2)})
    said = behave("mirror").tailor(TRUTH, theirs)
    assert said.opinions == {"ally": TRUTH.opinions["ally"], "honest": Opinion(0.7, 0.6, 2)}
    assert conduct(behave("mirror")) == LYING


def test_a_whitewasher_wants_one_new_key_for_each_cheat():
    washer = behave("whitewasher:vouches=true")
    assert not washer.wants_new_key()
    washer.serve("honest")
    assert [washer.wants_new_key(), washer.wants_new_key()] == [True, False]
    assert washer.advise(Report("me", {})).opinions == {"ally": Opinion(1, 1, 1)}


def test_a_sybil_has_many_identities_that_vouch_for_each_other():
    sybil = behave("sybil:identities=7")
    assert (sybil.identity_count(), sybil.fake_deals()) == (7, ["me", "me-too"])


def test_a_free_rider_gives_nothing():
    rider = behave("free-rider")
    assert (rider.serve("honest"), rider.advise(TRUTH)) == (Service.REFUSED, None)


def test_a_staller_answers_late_or_never():
    assert [behave(s).delay_s() for s in ("staller", "staller:late_s=3")] == [math.inf, 3]


def test_a_forger_uses_every_kind_of_forgery():
    forger = behave("forger")
    assert {forger.forgery() for _ in range(50)} == {"altered", "replayed", "misattributed"}


def test_only_the_secret_reveals_an_ally():
    tag = cabal_tag("secret", "peer", "ring")
    assert marks_ally("secret", "peer", tag)
    assert not marks_ally("guess", "peer", tag)
    assert not marks_ally("secret", "copycat", tag)


def test_a_users_own_behaviour_plugs_in(tmp_path, monkeypatch):
    (tmp_path / "moody.py").write_text(
        "from sectrust_node.adversary import Behaviour, setting\n"
        "class Moody(Behaviour):\n"
        "    mood: float = setting(0.5, 'how well it serves')\n"
        "    def quality(self): return self.mood\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert behave("moody:Moody:mood=0").serve("honest") is Service.CORRUPT


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("lier", "did you mean 'liar'"),
        ("liar:rat=1", "did you mean 'rate'"),
        ("liar:rate=2", "rate must be a number from 0 to 1"),
        ("liar:rate=nan", "rate must be"),
        ("liar:rate", "NAME:key=value"),
        ("liar:rate=1,oops", "NAME:key=value"),
        ("no_such_module:X", "cannot load"),
        ("json:JSONDecoder", "not a subclass"),
    ],
)
def test_a_bad_spec_names_the_cause(spec, message):
    with pytest.raises(InputError, match=message):
        behave(spec)


def test_a_promoter_cheats_and_praises_allies_but_slanders_nobody():
    promoter = behave("promoter")
    assert conduct(promoter) == (Service.CORRUPT, 0, 1)
    said = promoter.advise(Report("me", {"honest": TRUTH.opinions["honest"]})).opinions
    assert (said["ally"].satisfaction, said["honest"].satisfaction) == (1, 0.9)


def test_a_hedger_always_lies_about_the_same_few():
    hedger = behave("hedger:share=0.25")
    truth = Report("me", {f"peer-{number}": Opinion(1.0, 1.0, 1) for number in range(400)})
    said = hedger.advise(truth).opinions
    assert sum(opinion.satisfaction == 0 for opinion in said.values()) == pytest.approx(100, abs=25)
    assert hedger.advise(truth).opinions == said


def test_a_sniper_lies_only_where_the_asker_cannot_check():
    theirs = Report("asker", {"ally": Opinion(0.2, 0.2, 1)})
    said = behave("sniper").tailor(TRUTH, theirs).opinions
    assert (said["ally"], said["honest"].satisfaction) == (theirs.opinions["ally"], 0)


def slandered(simulation):
    """Return, for each smearer, the peers of which it speaks ill."""
    smearers = [peer for peer in simulation.peers if peer.group.malicious]
    reports = [peer.behaviour.advise(peer.engine.report()) for peer in smearers]
    return [{x for x, said in r.opinions.items() if said.satisfaction < 0.5} for r in reports]


@pytest.mark.parametrize("rounds", [0, 5])
def test_smearers_agree_on_a_sixth_of_the_honest_peers_met_or_not(rounds):
    simulation = Simulation(vary(load_scenario(), {"behaviour": "smear", "peers": 20}))
    for _ in range(rounds):
        simulation.step()
    honest = sorted(peer.engine.me for peer in simulation.peers if not peer.group.malicious)
    assert slandered(simulation) == [set(honest[:2])] * 8


def test_a_smear_can_name_a_group():
    smear = {"name": "smear", "size": 2, "behaviour": "smear", "options": {"victims": ["few"]}}
    groups = [{"name": "few", "size": 3}, {"name": "rest", "size": 4}, smear]
    simulation = Simulation(parse_scenario({"groups": groups}, "test"))
    few = {peer.engine.me for peer in simulation.peers[:3]}
    assert slandered(simulation) == [few, few]


def test_a_smearer_is_otherwise_honest_and_puts_its_slander_first():
    smearer = behave("smear:victims=honest")
    assert conduct(smearer) == HONEST
    said = smearer.advise(TRUTH).opinions
    assert list(said.items()) == [
        ("honest", Opinion(0, 0, 10**6)),
        ("ally", TRUTH.opinions["ally"]),
    ]
