import csv
import gzip
import json
from random import Random

import pytest

from sectrust_node import TrustEngine
from sectrust_node.cli import main
from sectrust_node.lab.replay.ratings import Rating, read_ratings
from sectrust_node.lab.replay.run import Scale, auc, replay
from sectrust_node.trust.models import MODELS
from sectrust_node.trust.models.sectrust import SecTrust
from tests.support import Clock


def history(users, count, seed=0):
    """Users below a third of the range mostly cheat."""
    rng, ratings = Random(seed), []
    for time_s in range(count):
        rater, target = rng.sample(range(users), 2)
        good = (target >= users / 3) == (rng.random() < 0.9)
        ratings.append(Rating(f"u{rater}", f"u{target}", 1 if good else -1, time_s, time_s + 1))
    return ratings


def test_auc_counts_ties_as_half():
    assert auc([0.1, 0.5, 0.5, 0.9], [False, False, True, True]) == 3.5 / 4
    assert auc([0.1, 0.2], [True, True]) is None


@pytest.mark.parametrize("model", MODELS)
def test_no_prediction_depends_on_its_own_or_a_later_rating(model):
    ratings = history(12, 80)
    flipped = ratings[:50] + [rating._replace(value=-rating.value) for rating in ratings[50:]]
    before, after = replay(ratings, model).trust, replay(flipped, model).trust
    assert before[:51] == after[:51]
    assert before[51:] != after[51:]


def test_ratings_of_one_moment_in_an_unsorted_file_do_not_see_each_other():
    rows = [("a", "x", 1, 5), ("c", "y", 1, 1), ("b", "x", 1, 5)]
    ratings = [Rating(*row, line) for line, row in enumerate(rows)]
    assert replay(ratings).trust == [0, 0, 0]
    assert replay(sorted(ratings, key=lambda rating: rating.time_s)).trust[2] > 0


def test_the_order_of_rows_does_not_matter():
    ratings = history(12, 80)
    expected = replay(ratings).trust
    assert replay(ratings[::-1]).trust == expected
    assert replay(Random(0).sample(ratings, 80)).trust == expected


@pytest.mark.parametrize("model", ["sectrust"])
def test_a_shared_report_store_equals_engines_that_exchange_reports(model):
    ratings, clock, params = history(8, 60), Clock(), {"interval_s": 5}
    engines = {f"u{n}": TrustEngine(f"u{n}", model, params, clock) for n in range(8)}
    expected = []
    for rater, target, value, clock.now, _ in ratings:
        for other in engines.values():
            engines[rater].hear(other.report())
        expected.append(engines[rater].score(target).trust)
        engines[rater].record(target, value > 0)
    assert replay(ratings, model, params).trust == pytest.approx(expected)


def test_work_grows_in_step_with_the_file(monkeypatch):
    calls, opinion = [], SecTrust.opinion
    monkeypatch.setattr(SecTrust, "opinion", lambda *args: calls.append(1) or opinion(*args))
    replay(history(300, 1000))
    small = len(calls)
    replay(history(3000, 10_000))
    assert len(calls) - small < 12 * small


def test_a_graded_scale_maps_its_ends_to_0_and_1():
    stars = Scale(3, (1, 5))
    assert [stars.outcome(Rating("a", "b", n, 0, 1)) for n in (1, 4, 5)] == [0, 0.75, 1]
    with pytest.raises(ValueError, match="line 7: the rating 6 is outside"):
        stars.outcome(Rating("a", "b", 6, 0, 7))


def test_the_command_prints_the_auc_and_writes_inert_predictions(tmp_path, capsys):
    file, out = tmp_path / "in.csv", tmp_path / "out.csv"
    file.write_text("=1+1,-7,5,10\n@b,-7,5,20\nc;=2,d\x1b,-5,30\n")
    assert main(["replay", str(file), "--json", "--predictions", str(out)]) == 0
    assert json.loads(capsys.readouterr().out)["auc"] == 0.75
    header, *rows = csv.reader(out.read_text().splitlines())
    assert header == ["rater", "target", "rating", "time", "trust"]
    assert [row[:4] for row in rows] == [
        ["'=1+1", "-7", "5", "10"],
        ["'@b", "-7", "5", "20"],
        ["c;'=2", "d\\x1b", "-5", "30"],
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--predictions", "in.csv"], "would overwrite"),
        (["--predictions", "no/out.csv"], "no folder"),
        (["--columns", "1"], "RATER,TARGET,RATING"),
        (["--columns", "1,2,5"], "no column 5"),
        (["--columns", "1,2,2"], "one column twice"),
        (["--columns", "rater,target,rating"], "there is no header"),
        (["--table", "in"], "--table: no 'in' here"),
        (["--scale", "5:1"], "LOW:HIGH"),
        (["--model", "sectrus"], "did you mean 'sectrust'"),
    ],
)
def test_a_bad_option_gets_one_line(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("a,b,1,1\n")
    assert main(["replay", "in.csv", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "in.csv").read_text() == "a,b,1,1\n"


@pytest.mark.slow
def test_the_bitcoin_ratings_give_the_independent_figures(shared, tmp_path):
    download = tmp_path / "soc-sign-bitcoinotc.csv.gz"
    download.write_bytes(gzip.compress((shared / "data" / download.stem).read_bytes()))
    summary = replay(read_ratings(download)).summary()
    assert summary["baselines"]["mean"] == pytest.approx(0.738, abs=0.001)
    assert summary["baselines"]["beta"] == pytest.approx(0.742, abs=0.001)
    assert summary["auc"] == pytest.approx(0.69, abs=0.005)


@pytest.mark.slow
def test_hardened_predicts_the_bitcoin_ratings_better_than_any_baseline(shared):
    summary = replay(read_ratings(shared / "data/soc-sign-bitcoinotc.csv"), "hardened").summary()
    assert summary["auc"] >= 0.85 > max(summary["baselines"].values())
