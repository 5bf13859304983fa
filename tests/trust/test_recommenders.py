from random import Random

from sectrust_node import Report, TrustEngine
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.recommenders import select_recommenders
from sectrust_node.trust.turn import TurnRules
from tests.support import Clock

PEERS = [f"p{n}" for n in range(100)]


def select(engine, *arguments):
    ledger = ledger_of(engine)
    return select_recommenders(TurnRules(ledger, Policy(), Random(1)), ledger, *arguments)


def test_stale_partners_come_first_and_strangers_keep_a_share():
    clock = Clock()
    engine = TrustEngine("me", clock=clock)
    for partner in PEERS[:20]:
        clock.now += 1
        engine.record(partner, 1)
        engine.hear(Report(partner, {}))
    asked = select(engine, PEERS, 8, lambda peer: peer != "p0", 0)
    assert asked[:6] == PEERS[1:7]
    assert len(set(asked[6:]) & set(PEERS[20:])) == 2


def test_with_no_partners_only_strangers_are_asked():
    assert len(set(select(TrustEngine("me"), PEERS, 8, bool, 0))) == 8
