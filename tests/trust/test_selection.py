from random import Random

from sectrust_node import Report, TrustEngine
from sectrust_node.trust.selection import Backoff, select_recommenders
from tests.support import Clock

PEERS = [f"p{n}" for n in range(100)]


def test_stale_partners_come_first_and_strangers_keep_a_share():
    clock = Clock()
    engine = TrustEngine("me", clock=clock)
    for partner in PEERS[:20]:
        clock.now += 1
        engine.record(partner, 1)
        engine.hear(Report(partner, {}))
    asked = select_recommenders(engine, PEERS, 8, lambda peer: peer != "p0", Random(1))
    assert asked[:6] == PEERS[1:7]
    assert len(set(asked[6:]) & set(PEERS[20:])) == 2


def test_with_no_partners_only_strangers_are_asked():
    assert (
        len(set(select_recommenders(TrustEngine("me"), PEERS, 8, lambda _: True, Random(1)))) == 8
    )


def test_back_off_grows_and_counts_simultaneous_failures_once():
    backoff = Backoff(first_s=2)
    for _ in range(50):
        backoff.failed("a", 0)
    assert backoff.prefer(["a", "b"], 1) == ["b"]
    assert backoff.prefer(["a"], 1) == ["a"]
    assert not backoff.holds("a", 2)
    backoff.failed("a", 2)
    assert backoff.holds("a", 9)
    backoff.clear("a")
    assert not backoff.holds("a", 9)
