"""Which side of each threshold a value that equals it is on, by docs/reference/sectrust.md."""

from math import log

import pytest
from pytest import approx

from sectrust_node.trust.models.sectrust import SecTrustParameters, added_misuse, next_recent_weight
from tests.trust.models.bench import deal, hear, peer


@pytest.mark.parametrize(("said", "similarity"), [(0.75, 0.5 - 0.5 / 4), (0.76, 0.5 + 0.5 / 20)])
def test_a_difference_of_exactly_tau_is_a_disagreement(said, similarity):
    me = peer("sectrust")
    hear(me, "w", x=said)
    deal(me, "x", 1)
    assert me.credibility("w") == approx(1 - log(similarity) / log(0.01))


def test_a_credibility_of_exactly_gamma_is_enough():
    me = peer("sectrust", least_credibility=peer("sectrust").credibility("w"))
    hear(me, "w", x=0.5)
    assert me.recommenders("x") == {"w"}
    assert me.score("x").indirect == approx(0.5)


@pytest.mark.parametrize("swing", [0.25, -0.25])
def test_a_swing_of_exactly_the_margin_changes_nothing(swing):
    assert added_misuse(swing, SecTrustParameters()) == 0
    assert next_recent_weight(0.5, swing, 0.25) == 0.5
