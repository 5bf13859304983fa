"""SECTrust against worked cases from an independent implementation."""

import json
from dataclasses import asdict
from pathlib import Path

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from tests.support import Clock

CASES = json.loads(Path(__file__).with_name("model-cases.json").read_text())


def near(expected):
    return pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_case(case):
    clock = Clock()
    engine = TrustEngine("me", clock=clock)
    for step in case["steps"]:
        match step["do"]:
            case "record":
                for _ in range(step.get("times", 1)):
                    engine.record(step["subject"], step["satisfaction"])
            case "hear":
                opinions = {name: Opinion(**said) for name, said in step["opinions"].items()}
                engine.hear(Report(step["issuer"], opinions))
            case "wait":
                clock.now += step["seconds"]
            case _:
                check(engine, step)


def check(engine, step):
    subject = step["subject"]
    assert asdict(engine.score(subject)) == near(step["score"])
    assert engine.recommenders(subject) == set(step["recommenders"])
    assert {x: engine.credibility(x) for x in step["credibility"]} == near(step["credibility"])
    opinion = engine.report().opinions.get(subject)
    if step["my_opinion"] is None:
        assert opinion is None
    else:
        assert {k: getattr(opinion, k) for k in step["my_opinion"]} == near(step["my_opinion"])
