"""Recommenders that the operator names."""

import pytest

from sectrust_node import Opinion, Report, TrustEngine, TrustModel
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.models import MODELS
from tests.support import Clock
from tests.trust.test_snapshot import saved

NO_FIRST_CREDIBILITY = {"alone", "beta", "met", "fctrust", "fire"}
NO_FIRST_CREDIBILITY |= {"brs", "travos", "personalized", "iclub", "referral"}

both_models = pytest.mark.parametrize("model", ["sectrust", "hardened"])


def advice(issuer, good, bad, count=1, context=None):
    said = {good: Opinion(1.0, 1.0, count), bad: Opinion(0.0, 0.0, count)}
    return Report(issuer, said, context=context)


@both_models
@pytest.mark.parametrize("context", [None, "storage"])
@pytest.mark.parametrize(("trusted", "chosen"), [(["carol"], "bob"), ([], "cheat")])
def test_one_trusted_recommender_outweighs_a_crowd_of_strangers(model, context, trusted, chosen):
    engine = TrustEngine("me", model, trusted=trusted)
    for sybil in range(200):
        engine.hear(advice(str(sybil), "cheat", "bob", 1000, context))
    engine.hear(advice("carol", "bob", "cheat", 1, context))
    assert engine.choose(["bob", "cheat"], context=context) == chosen


@pytest.mark.parametrize("model", sorted(MODELS.keys() - NO_FIRST_CREDIBILITY))
def test_it_is_believed_more_than_a_stranger_before_and_after_a_first_check(model):
    engine = TrustEngine("me", model, trusted=["carol"])
    for issuer in "carol", "dave":
        engine.hear(advice(issuer, "bob", "cheat"))
    assert engine.credibility("carol") > engine.credibility("dave")
    assert "carol" in engine.recommenders("bob")
    engine.record("bob", 1)
    assert engine.credibility("carol") >= engine.credibility("dave")
    assert "carol" in engine.recommenders("cheat")


def test_a_partner_does_not_displace_it():
    engine = TrustEngine("me", trusted=["carol"])
    engine.record("partner", 1)
    for issuer in "carol", "partner", "stranger":
        engine.hear(advice(issuer, "bob", "cheat"))
    assert engine.recommenders("bob") == {"carol", "partner"}


@pytest.mark.parametrize(("model", "lies"), [("sectrust", 4), ("hardened", 7)])
def test_own_outcomes_overrule_the_operator(model, lies):
    engine = TrustEngine("me", model, trusted=["carol"], clock=Clock())
    for lie in range(lies):
        engine.hear(advice("carol", f"cheat {lie}", "bob", 10))
        assert engine.recommenders("bob") == {"carol"}
        engine.record(f"cheat {lie}", 0)
    engine.hear(advice("stranger", "bob", "cheat"))
    assert engine.recommenders("bob") == {"stranger"}


@both_models
def test_a_ban_overrules_the_list_and_forgetting_does_not(model):
    engine = TrustEngine("me", model, trusted=["carol"])
    engine.forget("carol")
    assert engine.credibility("carol") > 0.99
    engine.hear(advice("carol", "bob", "cheat"))
    engine.ban("carol")
    assert not engine.recommenders("bob")


@both_models
def test_its_service_is_judged_and_reported_like_any_other(model):
    engine = TrustEngine("me", model, trusted=["carol"], clock=Clock())
    for subject in "carol", "dave":
        engine.record(subject, 0.9)
    assert engine.score("carol") == engine.score("dave")
    assert len(set(engine.report().opinions.values())) == 1


@both_models
@pytest.mark.parametrize(("before", "after"), [([], ["carol"]), (["carol"], [])])
def test_the_list_may_change_at_a_restart(model, before, after):
    old, always, new = (
        TrustEngine("me", model, trusted=x, clock=Clock()) for x in (before, after, after)
    )
    for engine in old, always:
        engine.hear(advice("carol", "bob", "cheat"))
        engine.record("bob", 0.9)
    ledger_of(new).restore(saved(old), 0)
    expected = always.credibility("carol")
    assert new.credibility("carol") == pytest.approx(expected, abs=0.15 * (model == "hardened"))
    assert abs(new.credibility("carol") - expected) < abs(old.credibility("carol") - expected) / 2


def test_credibility_follows_a_changed_parameter():
    old = TrustEngine("me")
    new, always = (TrustEngine("me", params={"least_similarity": 0.4}) for _ in range(2))
    for engine in old, always:
        engine.hear(advice("carol", "bob", "cheat"))
        engine.record("bob", 1)
    ledger_of(new).restore(saved(old), 0)
    assert new.credibility("carol") == always.credibility("carol") != old.credibility("carol")


class Loyal(TrustModel):
    def trust(self, subject):
        return 0.5

    def credibility(self, issuer):
        return float(self.is_trusted(issuer))


def test_a_model_of_the_users_can_read_the_list():
    engine = TrustEngine("me", f"{__name__}:Loyal", trusted=["carol"])
    assert [engine.credibility(x, context="new") for x in ("carol", "dave")] == [1, 0]


def test_a_flood_does_not_evict_its_report():
    engine = TrustEngine("me", params={"max_reports": 4}, trusted=["carol"])
    for issuer in "carol", *"abcdefgh":
        engine.hear(advice(issuer, "bob", "cheat"))
    assert engine.recommenders("bob") == {"carol"}


@pytest.mark.parametrize("trusted", ["carol", [1], None, 5])
def test_the_list_must_hold_names(trusted):
    with pytest.raises(ValueError, match=r"list of names|must be a string"):
        TrustEngine("me", trusted=trusted)
