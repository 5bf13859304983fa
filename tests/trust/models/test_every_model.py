"""What must hold for any registered model."""

import copy
import math
import os
import subprocess
import sys
from dataclasses import asdict, fields
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.trust.model import Parameters
from sectrust_node.trust.models import MODELS, find_model
from sectrust_node.trust.values import MAX_AGE_S, MAX_COUNT
from tests.support import ROOT, Clock, model_of

NAMES = ["me", "a", "b", "c", "d"]
SHARED = "network", "neighbour", "referee", "credibility"
EXTRAS = ["fitness"] + [f"{kind}:{x}" for kind in SHARED for x in NAMES]


def state(engine):
    model = model_of(engine)
    reports = {x: (dict(h.opinions), h.heard_at) for x, h in model.store.reports.items()}
    tables = copy.deepcopy((model.partners, model.recommenders, model.memory))
    return tables, reports, model.rng.getstate()


def extreme_params(model, rng):
    """One setting of the model's own, at an end of its range."""
    rules = find_model(model).parameters.rules()
    own = [x for x in rules if x not in Parameters.rules() and rules[x].kind in (int, float)]
    if not own:
        return {}
    name = rng.choice(own)
    rule = rules[name]
    end, other = rng.sample([rule.low, rule.high], 2)
    params = {name: rule.kind(math.nextafter(end, other) if rule.exclusive else end)}
    try:
        find_model(model).parameters.parse(params)
    except ValueError:  # it contradicts another setting
        return {}
    return {} if name == "generations" and end else params  # thousands of them are only slow


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=25)
@given(seed=st.integers())
def test_values_stay_in_range_and_reading_changes_nothing(model, seed):
    rng, clock = Random(seed), Clock()
    engine = TrustEngine("me", model, extreme_params(model, rng), clock, seed=1)

    def unit():
        return rng.choice([0, 1, 0.5, 5e-324, 1 - 1e-16, rng.random()])

    def opinion():
        return Opinion(unit(), unit(), rng.choice([1, 7, MAX_COUNT]), rng.choice([0, 9, MAX_AGE_S]))

    for step in range(30):
        clock.now = rng.choice([clock.now, clock.now + 1, 0, 1e5, -9e16, 9e16, math.nan])
        name = rng.choice(NAMES)
        if rng.random() < 0.5:
            engine.record(name, unit(), value=unit() or 1)
        elif rng.random() < 0.9:
            opinions = {subject: opinion() for subject in rng.sample(NAMES, 3)}
            engine.hear(Report(name, opinions, {key: unit() for key in rng.sample(EXTRAS, 6)}))
        else:
            engine.forget(name)
        if step % 10 == 9:
            before = state(engine)
            for subject in NAMES:
                terms = asdict(engine.explain(subject).score)
                assert 0 <= terms.pop("misuse") < math.inf
                assert all(0 <= term <= 1 for term in terms.values()), terms
                assert 0 <= engine.credibility(subject) <= 1
            report = engine.report()
            Report(report.issuer, report.opinions, report.extra)  # checks every range
            assert state(engine) == before


def mixed_swarm():
    """One peer of each model deals and listens. Returns each one's trust in two it never tried."""
    rng, clock = Random(1), Clock()
    engines = [TrustEngine(model, model, None, clock, seed=1) for model in MODELS]
    for clock.now in range(40):
        for engine in engines:
            subject = rng.choice([*MODELS, "cheat", "cheat", "cheat"])
            if subject != engine.me:
                engine.record(subject, float(subject != "cheat"))
            for other in rng.sample(engines, 3):
                engine.hear(other.report())
    trust = {}
    for engine in engines:
        for other in engines:
            report = other.report()
            opinions = {**report.opinions, "good": Opinion(1, 0.8, 1), "bad": Opinion(0, 0, 1)}
            engine.hear(Report(other.me, opinions, report.extra))
        trust[engine.me] = engine.score("good").trust, engine.score("bad").trust
    return trust


def test_each_model_learns_from_peers_that_run_the_others():
    deaf = [model for model, (good, bad) in mixed_swarm().items() if good <= bad]
    assert deaf == ["alone"]


def test_scores_do_not_depend_on_the_hash_seed():
    command = [sys.executable, "-c", f"import {__name__} as t; print(t.mixed_swarm())"]
    first, second = (
        subprocess.check_output(command, cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second


@pytest.mark.parametrize("model", MODELS)
def test_the_manual_names_every_parameter(model):
    page = ROOT / "docs" / "reference" / f"{model}.md"
    text = (page if page.exists() else page.with_name("models.md")).read_text(encoding="utf-8")
    own = [x.name for x in fields(find_model(model).parameters) if x.name not in Parameters.rules()]
    assert [name for name in own if f"`{name}`" not in text] == []


@pytest.mark.parametrize("model", MODELS)
def test_a_model_describes_exactly_the_terms_that_it_fills(model):
    engine, filled = TrustEngine("me", model, clock=Clock(), seed=1, trusted=["c"]), set()
    for outcome in [1, 0, 0, 0, *[1] * 12, 0, 0, 0]:
        engine.record("c", 1)
        engine.hear(Report("c", {"a": Opinion(outcome, outcome, 5), "b": Opinion(1, 1, 5)}))
        engine.record("a", outcome)
        filled |= {term for x in "ab" for term, value in asdict(engine.score(x)).items() if value}
    assert filled - {"trust"} == model_of(engine).terms.keys()
