"""A model that reuses a comparison with a report gives what it would give without."""

from random import Random

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.models import MODELS, sectrust
from tests.support import Clock, model_of

SUBJECTS = [f"s{number}" for number in range(24)]
ISSUERS = SUBJECTS[:3]


def history(model, seed, reuse):
    """Every way in which a rating can change, on either side, with ratings near the tolerance."""
    rng, scores = Random(seed), []
    params = {"max_partners": 20}
    if model != "peertrust":
        params["tolerated_disagreement"] = 0.7
    engine = TrustEngine("me", model, params, Clock())
    ledger, said = ledger_of(engine), {issuer: {} for issuer in ISSUERS}
    for _ in range(400):
        if not reuse:
            model_of(engine).edits += 1000
        subject, issuer, rating = rng.choice(SUBJECTS), rng.choice(ISSUERS), rng.choice([0, 1])
        match rng.choices(range(5), [40, 60, 4, 4, 6])[0]:
            case 0:
                engine.record(subject, rating)
            case 1:
                said[issuer][subject] = Opinion(rating, rating, 1)
                engine.hear(Report(issuer, said[issuer]))
            case 2:
                said[issuer].pop(subject, None)
            case 3:
                engine.forget(subject)
            case 4:
                retract = ledger.record_provisionally(subject, 0.0)
                scores.append(engine.score(subject))
                retract()
        scores.append([engine.credibility(issuer) for issuer in ISSUERS])
    return scores


@pytest.mark.parametrize("model", ["sectrust", "peertrust", "fctrust", "dynamic"])
def test_reuse_changes_no_result(model):
    for seed in range(6):
        assert history(model, seed, reuse=True) == history(model, seed, reuse=False)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_counts_its_edits(model):
    engine = TrustEngine("me", model)
    for outcome in 1, 1, 0:
        before = model_of(engine).edits
        engine.record("provider", outcome)
    assert model_of(engine).edits > before > 0


def test_one_edit_too_many_turns_the_answer():
    assert sectrust.agreement([0.0] * 40, 0.25) == (True, 2)
    assert sectrust.agreement([1.0] * 2 + [0.0] * 38, 0.25) == (True, 0)
    assert sectrust.agreement([1.0] * 3 + [0.0] * 37, 0.25) == (False, 0)


def test_settled_ratings_are_not_compared_again(monkeypatch):
    calls, agreement = [], sectrust.agreement
    monkeypatch.setattr(sectrust, "agreement", lambda *args: calls.append(1) or agreement(*args))
    engine = TrustEngine("me")
    for _ in range(10):
        engine.hear(Report("witness", {"provider": Opinion(1, 1, 1)}))
        engine.record("provider", 1)
    assert len(calls) == 1
