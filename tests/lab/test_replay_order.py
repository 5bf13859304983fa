from operator import attrgetter
from pathlib import Path
from random import Random

import pytest

from sectrust_node.cli import main
from sectrust_node.lab.replay.order import shuffled, sorted_by_rating
from sectrust_node.lab.replay.ratings import Rating
from sectrust_node.lab.replay.run import Scale, replay

SAMPLES = Path(__file__).parent / "ratings"


def history(count=600, seed=0, noise=0.2):
    """Over 10 days, 30 users rate each other, and every third one mostly cheats."""
    rng, ratings = Random(seed), []
    for line in range(count):
        rater, target = rng.sample(range(30), 2)
        good = (target % 3 > 0) == (rng.random() >= noise)
        ratings.append(Rating(str(rater), str(target), 1 if good else -1, line * 10 // count, line))
    return ratings


def by(ratings, *fields):
    return sorted(ratings, key=attrgetter(*fields))


def untimed(ratings):
    return [rating._replace(time_s=at) for at, rating in enumerate(ratings)]


def found(ratings):
    return sorted_by_rating(ratings, Scale().is_good)


def test_rows_sorted_by_rating_are_found():
    rows = history()
    assert found(untimed(by(rows, "value"))) == "the rows"
    assert found(untimed(by(rows[:400], "value") + by(rows[400:], "value"))) == "the rows"
    assert found(untimed(by(rows, "rater", "value"))) == "each rater's rows"
    assert found(untimed(by(rows, "target", "value")[::-1])) == "each target's rows"
    assert found(by(rows, "time_s", "value")) == "the rows of the same time"


@pytest.mark.parametrize("noise", [0, 0.02, 0.2])
@pytest.mark.parametrize("count", [6, 20, 600])
def test_ordinary_orders_are_not(count, noise):
    for seed in range(5):
        rows = history(count, seed, noise)
        assert found(rows) is None
        for fields in (["line"], ["rater"], ["target"], ["rater", "target"]):
            assert found(untimed(by(rows, *fields))) is None


def test_with_times_a_file_may_be_sorted_by_rating():
    assert found(by(history(), "value")) is None


@pytest.mark.slow
def test_the_bitcoin_ratings_are_not_sorted_by_rating_in_any_usual_order(shared):
    lines = (shared / "data/soc-sign-bitcoinotc.csv").read_text().split()
    rows = [Rating(a, b, int(v), 0, 0) for a, b, v, _ in (line.split(",") for line in lines)]
    for order in (rows, by(rows, "rater"), by(rows, "target")):
        assert found(untimed(order)) is None


def test_a_shuffle_takes_away_what_the_order_gave():
    rows = history(200, noise=0.5)  # nothing can predict these
    leaky = untimed(by(rows, "value"))
    assert replay(leaky).summary()["baselines"]["moving_average"] > 0.7
    assert replay(shuffled(leaky)).summary()["baselines"]["moving_average"] < 0.6


def test_a_shuffle_keeps_the_times():
    rows = shuffled(by(history(), "time_s", "value"))
    assert rows == by(rows, "time_s")
    assert sorted(rows) == sorted(history())
    assert found(rows) is None


def test_the_command_warns_of_a_sorted_file_alone(capsys):
    def warns(name, *options):
        assert main(["replay", str(SAMPLES / name), *options]) == 0
        return "gives the answer away" in capsys.readouterr().err

    assert warns("sorted-by-sign.csv")
    assert not warns("sorted-by-sign.csv", "--shuffle")
    assert not warns("sorted-by-sign.clean.csv")
