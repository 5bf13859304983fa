"""Finds, and undoes, an order of rows that gives their ratings away.

Where times do not tell two ratings apart, their order does. If the file was sorted by rating, what
came just before a row then predicts it, and a model that favours recent outcomes looks better than
it is.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby, pairwise
from operator import attrgetter
from random import Random

from sectrust_node.lab.replay.ratings import Rating

# Good and bad ratings in a sorted file alternate less than this share of what chance would give.
# Real histories have bursts too, but those of one rater on Bitcoin OTC still reach about half.
_MOST_ALTERNATION = 0.1
_LEAST_ORDERS = 1000  # with fewer ways to order the rows, a small file is often sorted by chance


def sorted_by_rating(ratings: Sequence[Rating], is_good: Callable[[Rating], bool]) -> str | None:
    """Which rows are sorted into good and bad, as words for a warning; None if none are."""
    if _is_untimed(ratings):
        rows, moments = "rows", [list(ratings)]
    elif len({a.time_s < b.time_s for a, b in pairwise(ratings) if a.time_s != b.time_s}) < 2:
        rows, moments = "rows of the same time", _blocks([ratings], "time_s")
    else:
        return None  # the replay makes no use of this file's order
    for whose, blocks in (
        ("the", [_without_echoes(moment, is_good) for moment in moments]),
        ("each rater's", _blocks(moments, "rater")),
        ("each target's", _blocks(moments, "target")),
    ):
        if _are_sorted([is_good(rating) for rating in block] for block in blocks):
            return f"{whose} {rows}"
    return None


def shuffled(ratings: Sequence[Rating]) -> list[Rating]:
    """The ratings in time order, with ties in a random order that owes nothing to the file's."""
    result = sorted(ratings)
    Random(0).shuffle(result)
    if _is_untimed(ratings):
        return [rating._replace(time_s=float(at)) for at, rating in enumerate(result)]
    return sorted(result, key=attrgetter("time_s"))


def _is_untimed(ratings: Sequence[Rating]) -> bool:
    return all(rating.time_s == at for at, rating in enumerate(ratings))


def _blocks(parts: Iterable[Sequence[Rating]], field: str) -> list[list[Rating]]:
    """The runs of two or more rows that agree in the field."""
    runs = (list(run) for part in parts for _, run in groupby(part, attrgetter(field)))
    return [run for run in runs if len(run) > 1]


def _without_echoes(ratings: list[Rating], is_good: Callable[[Rating], bool]) -> list[Rating]:
    """A cheat's ratings are bad in any order, so a file sorted by name has innocent runs."""
    return ratings[:1] + [
        b
        for a, b in pairwise(ratings)
        if is_good(a) != is_good(b) or (a.rater != b.rater and a.target != b.target)
    ]


def _are_sorted(blocks: Iterable[list[bool]]) -> bool:
    """Wald and Wolfowitz's count of runs, beyond the two that any mixed block has."""
    found = expected = log_orders = 0.0
    for block in blocks:
        good, bad = block.count(True), block.count(False)
        if good and bad:
            found += sum(a != b for a, b in pairwise(block)) - 1
            expected += 2 * good * bad / len(block) - 1
            log_orders += math.lgamma(len(block) + 1) - math.lgamma(good + 1) - math.lgamma(bad + 1)
            log_orders -= math.log(2)  # either sign may come first
    return log_orders >= math.log(_LEAST_ORDERS) and found <= _MOST_ALTERNATION * expected
