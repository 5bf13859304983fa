"""Recommender selection keeps to its count, and passes over peers that cannot be asked."""

from random import Random

import pytest

from sectrust_node import TrustEngine
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.recommenders import select_recommenders
from sectrust_node.trust.turn import TurnRules

PEERS = [f"p{number}" for number in range(100)]


def select(partners, peers, count, backed_off=(), is_peer=bool):
    engine = TrustEngine("me")
    for partner in partners:
        engine.record(partner, 1)
    ledger = ledger_of(engine)
    rules = TurnRules(ledger, Policy(), Random(1))
    for peer in backed_off:
        rules.ask_failed(peer, "refused", True, 0)
    return select_recommenders(rules, ledger, peers, count, is_peer, 1)


def test_strangers_take_their_share_from_the_partners():
    asked = select(PEERS[:20], PEERS, 8)
    assert (len(asked), len(set(asked) - set(PEERS[:20]))) == (8, 2)


@pytest.mark.parametrize("count", [8, None])
def test_neither_a_partner_nor_a_stranger_is_asked_while_backed_off_or_without_an_address(count):
    partners, strangers = ["a", "b", "c"], ["x", "y", "z"]
    asked = select(partners, partners + strangers, count, ["b", "y"], lambda x: x not in ("c", "z"))
    assert sorted(asked) == ["a", "x"]
