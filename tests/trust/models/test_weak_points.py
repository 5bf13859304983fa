"""Each weak point in docs/reference/sectrust.md is shown in sectrust, and absent from hardened.

The one about real ratings is in tests/lab/test_replay.py.
"""

from random import Random

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from tests.support import Clock
from tests.trust.models.bench import deal, hear, peer


def misuse_never_fades(model):
    me, rng = peer(model), Random(1001)
    trusts = []
    for _ in range(10_000):
        me.record("x", float(rng.random() >= 0.05))
        trusts.append(me.score("x").trust)
    return sum(trusts[-100:]) / 100 < 0.85


def an_unknown_peer_ranks_with_a_known_cheat(model):
    me = peer(model)
    deal(me, "cheat", 0)
    return me.score("unknown").trust <= me.score("cheat").trust


def fresh_identities_are_always_believed(model):
    me, fooled = peer(model), 0
    for day in range(20):
        for number in range(10):
            hear(me, f"sybil-{day}-{number}", count=10, good=0, bad=1)
        choice = me.choose(["good", "bad"])
        deal(me, choice, float(choice == "good"))
        fooled += choice == "bad"
    return fooled > 2


def one_stranger_lifts_a_cheat_above_a_proven_partner(model):
    me = peer(model)
    deal(me, "friend", *[1] * 100)
    deal(me, "cheat", 0)
    hear(me, "stranger", count=10, cheat=1)
    return me.choose(["friend", "cheat"]) == "cheat"


def a_discredited_partner_displaces_honest_strangers(model):
    me = peer(model)
    deal(me, "liar", 0)
    hear(me, "liar", bait=1, x=0)
    deal(me, "bait", 0)
    for number in range(10):
        hear(me, f"stranger-{number}", count=10, x=1)
    assert "liar" not in me.recommenders("x")
    return me.score("x").trust <= me.score("unknown").trust


def slander_through_direct_trust_is_free(model):
    def view(direct_trust):
        me = peer(model)
        me.hear(Report("w", {"x": Opinion(1.0, direct_trust, 10)}))
        deal(me, "x", 1, 1, 1)
        return me.score("x").trust, me.credibility("w")

    (slandered, credibility), (trust, honest_credibility) = view(0.0), view(1.0)
    return slandered < trust and credibility >= honest_credibility


def erratic_providers_discredit_honest_recommenders(model):
    rng, clock = Random(1001), Clock()
    quality = {f"provider-{number}": 0.5 if number % 5 < 3 else 1 for number in range(20)}
    me, *others = engines = [TrustEngine(f"peer-{n}", model, None, clock, n) for n in range(21)]
    for _ in range(150):
        clock.now += 1
        for other in others:
            me.hear(other.report())
        for engine in engines:
            provider = rng.choice(list(quality))
            engine.record(provider, float(rng.random() < quality[provider]))
    kept = set().union(*map(me.recommenders, quality))
    return len(kept) < len(others) / 2


def echoing_my_opinions_earns_credibility(model):
    me = peer(model)
    for number in range(20):
        deal(me, f"partner-{number}", number % 2)
    for number in range(20):
        me.hear(Report("mirror", me.report().opinions))
        deal(me, f"partner-{number}", number % 2)
    return me.credibility("mirror") > me.credibility("stranger")


@pytest.mark.parametrize(
    "shows",
    [
        misuse_never_fades,
        an_unknown_peer_ranks_with_a_known_cheat,
        fresh_identities_are_always_believed,
        one_stranger_lifts_a_cheat_above_a_proven_partner,
        a_discredited_partner_displaces_honest_strangers,
        slander_through_direct_trust_is_free,
        erratic_providers_discredit_honest_recommenders,
        echoing_my_opinions_earns_credibility,
    ],
)
def test_sectrust_has_the_weak_point_and_hardened_does_not(shows):
    assert (shows("sectrust"), shows("hardened")) == (True, False)


@pytest.mark.parametrize(("model", "listens"), [("hardened", True), ("alone", False)])
def test_hardened_does_not_escape_them_by_ignoring_advice(model, listens):
    me = peer(model)
    hear(me, "stranger", count=10, good=1, bad=0)
    good, unknown, bad = (me.score(subject).trust for subject in ("good", "unknown", "bad"))
    assert (good > unknown > bad) == listens
