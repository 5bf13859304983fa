"""One scenario over many seeds and settings."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sectrust_node.common.data import Data
from sectrust_node.common.errors import InputError
from sectrust_node.lab.runner import Runner
from sectrust_node.lab.simulator import Simulation
from sectrust_node.lab.stats import Estimate, estimate
from sectrust_node.lab.table import Table, cell_as_data
from sectrust_node.results.runs import named_summary
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.schema import Scenario

MAX_RUNS = 100_000
MEASURES = (
    "success_rate",
    "random_rate",
    "oracle_rate",
    "requests_per_decision",
    "good_answer_median_s",
    "good_answer_p95_s",
    "ranking_accuracy",
    "victim_load",
)
_HEADINGS = {"success_rate": "success", "random_rate": "random", "oracle_rate": "oracle"}
_OCCASIONAL_HEADINGS = {
    "victim_load": "victims' load",
    "good_answer_median_s": "median good answer, s",
}

Grid = Mapping[str, list[Any]]


class Point(NamedTuple):
    """One combination of settings, and each seed's measures."""

    settings: Data
    runs: list[Data]

    def estimate(self, measure: str) -> Estimate | None:
        values = [run[measure] for run in self.runs if run[measure] is not None]
        return estimate(values) if values else None

    def as_data(self) -> Data:
        means = {measure: cell_as_data(self.estimate(measure)) for measure in MEASURES}
        return {"settings": self.settings, **means, "runs": self.runs}


def parse_grid(specs: Iterable[str]) -> Grid:
    """Return the values to try, by key, from each `KEY=V1,V2,…`. Raises InputError."""
    grid: dict[str, list[Any]] = {}
    for spec in specs:
        key, _, listed = (part.strip() for part in spec.partition("="))
        texts: list[str] = []
        for text in filter(None, map(str.strip, listed.split(","))):
            # In `liar:rate=0.5,field=count,mirror` the first comma belongs to the liar.
            if texts and "=" in text and ":" not in text and "=" in texts[-1]:
                texts[-1] += f",{text}"
            else:
                texts.append(text)
        if not key or not texts:
            raise InputError(f"--sweep takes KEY=V1,V2,…, as in malicious=0.2,0.4; not {spec!r}")
        key = key.replace("-", "_")  # as the flags spell it
        if key in grid:
            raise InputError(f"--sweep names {key!r} twice; list all its values in one")
        values = texts if key in ("model", "behaviour") else map(_value, texts)
        grid[key] = list(dict.fromkeys(values))
    return grid


def sweep(scenario: Scenario, grid: Grid, seeds: int, runner: Runner) -> list[Point]:
    """Run every combination in the grid, each with `seeds` seeds from the scenario's own up."""
    total = seeds * math.prod(map(len, grid.values()))
    if total > MAX_RUNS:
        raise InputError(f"that is {total:,} runs; a sweep has at most {MAX_RUNS:,}")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    varied = [vary(scenario, settings) for settings in points]  # refuses mistakes before any run
    # The seed is given apart, so that sweeps from different seeds share the runs they both make.
    cases = [((x.model_copy(update={"seed": 0}),), range(x.seed, x.seed + seeds)) for x in varied]
    return list(map(Point, points, runner.run(_measure, cases)))


def as_table(title: str, points: list[Point]) -> Table:
    headings = _HEADINGS | {
        measure: heading
        for measure, heading in _OCCASIONAL_HEADINGS.items()
        if any(point.estimate(measure) for point in points)
    }
    rows = {
        " ".join(map(str, point.settings.values())): {
            heading: point.estimate(measure) for measure, heading in headings.items()
        }
        for point in points
    }
    label = " ".join(points[0].settings)
    note = "share of honest peers' transactions that went well"
    return Table(title, label, rows, note if headings == _HEADINGS else f"success is the {note}")


def _measure(scenario: Scenario, seed: int) -> Data:
    scenario = vary(scenario, {"seed": seed})
    summary = named_summary(Simulation(scenario).run(), scenario)
    kept = "seed", "peers", "transactions", *MEASURES, "expectations"
    return {name: summary[name] for name in kept}


def _value(text: str) -> object:
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            continue
    return text
