"""The benchmarks run and measure something. Their figures are not for tests to judge."""

import json

import pytest

from sectrust_node.lab.bench.measure import Measure
from tests.support import sectrust


def test_a_target_can_be_missed_from_either_side():
    assert not Measure("cost", "ms", 3, 1, target=2).met
    assert not Measure("rate", "a second", 1, 2, target=0.7, more_is_better=True).met
    assert Measure("cost", "ms", 3, 2, target=2).met


@pytest.mark.slow
def test_every_benchmark_has_a_figure_and_a_floor():
    result = sectrust("bench", "--quick", "--json")
    assert result.returncode == 0, result.stderr
    measures = json.loads(result.stdout)["measures"]
    assert len(measures) >= 11
    assert all(measure["product"] > 0 and measure["floor"] > 0 for measure in measures)
