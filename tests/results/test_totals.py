from sectrust_node.results.samples import Turn, View
from sectrust_node.results.summary import summarise
from sectrust_node.results.totals import MAX_PERIODS, Totals

VIEW = View([("good", 0.8), ("bad", 0.2)], kept=["good"], dropped=["bad"])


def three_peers():
    totals = Totals()
    honest = totals.add_group("honest", "honest", "sectrust", malicious=False)
    liars = totals.add_group("liars", "liar", "sectrust", malicious=True)
    for peer, group in ("me", honest), ("good", honest), ("bad", liars):
        totals.identify(totals.add_peer(group), (peer,))
    totals.by_id["bad"].declare(0, 0.0)
    return totals


def test_a_summary_worked_by_hand():
    totals = three_peers()
    totals.by_id["bad"].declare(1, 1.0)
    totals.add_turn(totals.by_id["me"], Turn(0, VIEW, "bad", "bad", 9, 0.0))
    totals.add_turn(totals.by_id["me"], Turn(1, VIEW, "good", "good", 5, 0.0))
    totals.add_turn(totals.by_id["me"], Turn(1, VIEW, "good", "blamed", 7, 0.0))
    summary = summarise(totals)
    rates = [summary[f"{name}_rate"] for name in ("success", "random", "oracle")]
    assert rates == [0.3333, 0.8333, 1]
    assert (summary["requests_per_decision"], summary["honest_blamed"]) == (7, 1)
    assert (summary["honest"]["trust"], summary["malicious"]["trust"]) == (0.8, 0.2)
    assert [summary[kind]["recommenders_dropped"] for kind in ("honest", "malicious")] == [0, 1]
    assert [point["success_rate"] for point in summary["series"]] == [0, 0.5]


def test_a_long_run_keeps_every_turn_in_a_bounded_series():
    totals = three_peers()
    for round in range(5000):
        totals.add_turn(totals.by_id["me"], Turn(round, VIEW, "good", "good", 9, 0.01))
    summary = summarise(totals)
    assert len(totals.periods) <= MAX_PERIODS
    assert sum(point["transactions"] for point in summary["series"]) == 5000
    assert summary["series"][-1]["round"] == 5000
    assert 0.009 < summary["latency_median_s"] < 0.011
