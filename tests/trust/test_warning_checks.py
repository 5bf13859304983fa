"""When the Balancer tries a provider that recommenders warn against."""

import pytest

from sectrust_node import Balancer, TrustEngine
from tests.support import Clock
from tests.trust.models.bench import hear

both_models = pytest.mark.parametrize("model", ["sectrust", "hardened"])
ACCUSERS = ["a", "b", "c", "d"]


def warned(model, accused, *, disputed, seed=1, trusted=(), min_trust=0.0):
    engine = TrustEngine("me", model, clock=Clock(), seed=seed, trusted=trusted)
    for partner in [*ACCUSERS, "friend"] * 3:
        engine.record(partner, 1)
    for accuser in ACCUSERS:
        hear(engine, accuser, friend=1, **dict.fromkeys(accused, 0))
    if disputed:
        hear(engine, "friend", a=1, **dict.fromkeys(accused, 1))
    return Balancer(engine, seed, min_trust=min_trust)


def checks(balancer, accused, outcome, picks):
    """The numbers of the picks that were checks."""
    made = []
    for number in range(picks):
        pick = balancer.pick(["friend", *accused])
        pick.done(outcome if pick.subject in accused else 1)
        made += [number] * pick.reason.startswith("a check")
    return made


@both_models
def test_warnings_that_a_good_partner_disputes_are_checked_at_once(model):
    assert checks(warned(model, ["victim"], disputed=True), ["victim"], 1, 5) == [0]


@both_models
def test_undisputed_ones_are_checked_by_a_few_peers_soon_and_by_all_in_time(model):
    firsts = [
        checks(warned(model, ["victim"], disputed=False, seed=seed), ["victim"], 1, 402)[0]
        for seed in range(10)
    ]
    assert min(firsts) < 100 and max(firsts) > 200


@pytest.mark.parametrize("disputed", [True, False])
def test_true_warnings_are_checked_ever_more_seldom(disputed):
    cheats = [f"cheat-{number}" for number in range(6)]
    made = checks(warned("hardened", cheats, disputed=disputed), cheats, 0, 1900)
    assert 1 <= len(made) <= 3


def test_a_trusted_recommenders_warning_is_never_checked():
    balancer = warned("hardened", ["cheat"], disputed=True, trusted=["a"])
    assert checks(balancer, ["cheat"], 0, 500) == []


def test_a_check_respects_min_trust():
    balancer = warned("hardened", ["cheat"], disputed=True, min_trust=0.5)
    assert checks(balancer, ["cheat"], 0, 500) == []
