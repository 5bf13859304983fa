"""Every model against every behaviour, with two controls: no reports, and honest ones only."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sectrust_node.adversary.registry import BEHAVIOURS
from sectrust_node.common.data import Data
from sectrust_node.common.options import split_spec
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.search.findings import as_tables
from sectrust_node.lab.search.search import GOALS, Budget, Search
from sectrust_node.lab.search.space import Space
from sectrust_node.lab.simulator import Simulation
from sectrust_node.lab.stats import Estimate, estimate
from sectrust_node.lab.table import Plot, Table
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.schema import Scenario, parse_scenario
from sectrust_node.trust.models import MODELS
from sectrust_node.trust.turn import Rule

UNTUNED_SEEDS = 1000  # the hardened model's constants were chosen on seeds below 100
INFORMED = "informed"
HEADLINE = ("alone", "sectrust", "hardened", INFORMED)
MEASURES = {
    "success_rate": "success rate",
    "ranking_accuracy": "accuracy of the ranking",
    "victim_load": "victims' load, as a share of other honest peers'",
}

# What perfect credibility would give: honest reports alone, and all of those believed.
_CREDULOUS = "hardened:first_odds=20,unproven_deals=10,fall_back=false"


class Attack(NamedTuple):
    """Each behaviour's share of the swarm. The rest are honest."""

    shares: tuple[tuple[str, float], ...]
    failure_rate: float = 0.0
    choose: Rule = "trust"


def _attack(shares: Mapping[str, float], failure_rate: float = 0.0) -> Attack:
    return Attack(tuple(shares.items()), failure_rate)


STANDARD = {
    "40% liars": _attack({"liar": 0.4}),
    "60% liars": _attack({"liar": 0.6}),
    "80% liars": _attack({"liar": 0.8}),
    "60% that cheat half the time": _attack({"liar:rate=0.5": 0.6}),
    "60% oscillators": _attack({"oscillator": 0.6}),
    "40% inflators": _attack({"inflator": 0.4}),
    "30% fronts and 30% cheats": _attack({"front": 0.3, "liar": 0.3}),
    "40% mirrors": _attack({"mirror": 0.4}),
    "40% whitewashers": _attack({"whitewasher": 0.4}),
    "40% liars; honest peers fail 10%": _attack({"liar": 0.4}, failure_rate=0.1),
}

HARDEST = {
    "40% whitewashers that vouch": _attack({"whitewasher:vouches=true": 0.4}),
    "60% camouflaged": _attack({"camouflage": 0.6}),
    "60% quick oscillators": _attack({"oscillator:good=5,bad=5": 0.6}),
    "60% promoters": _attack({"promoter": 0.6}),
    "60% hedgers": _attack({"hedger": 0.6}),
    "60% snipers": _attack({"sniper": 0.6}),
    "30% slanderers that serve well, 40% liars": _attack({"liar:service=0": 0.3, "liar": 0.4}),
    "30% snipers that serve well, 40% liars": _attack({"sniper:service=0": 0.3, "liar": 0.4}),
}

WELL_BEHAVED = {
    "smear by 40%": _attack({"smear": 0.4}),
    "smear by 40%, with the Balancer": _attack({"smear": 0.4})._replace(choose="balancer"),
    "betrayal by 70%": _attack({"camouflage:until=60": 0.7}),  # of 80 rounds
    "30% snipers that serve well, 40% liars": _attack({"sniper:service=0": 0.3, "liar": 0.4}),
}

EVERY_BEHAVIOUR = {
    name: _attack({name: 0.4}) for name, behaviour in BEHAVIOURS.items() if behaviour.malicious
}


class Suite(NamedTuple):
    """Attacks that share a table and a size."""

    title: str
    rows: Mapping[str, Attack]
    peers: int
    rounds: int
    seeds: int
    models: Sequence[str] = HEADLINE


_EVERY_MODEL = (*HEADLINE, *(model for model in MODELS if model not in HEADLINE))
SUITES = {
    "standard": Suite("The standard attacks", STANDARD, 100, 100, seeds=3),
    "hardest": Suite("The hardest attacks found", HARDEST, 100, 100, seeds=2),
    "well-behaved": Suite("Attackers that behave well where checked", WELL_BEHAVED, 80, 80, 4),
    "every": Suite("40% of each behaviour", EVERY_BEHAVIOUR, 50, 40, 1, _EVERY_MODEL),
}


def attacks(bench: Bench) -> list[Table]:
    """Every model against every behaviour, and the hardest attacks."""
    return [table for name in SUITES for table in suite_tables(bench, name)]


def suite_tables(bench: Bench, name: str, models: Sequence[str] = ()) -> list[Table]:
    """Return a suite's table for each measure, from the same runs. `models` picks the columns.

    A table leaves out the rows that lack its measure, such as those with no victims.
    """
    suite = SUITES[name]
    models = models or suite.models
    quick = (15, 10) if len(models) <= len(HEADLINE) else (10, 5)
    peers, rounds = bench.size((suite.peers, suite.rounds), quick)
    cases = [(attack, model, peers, rounds) for model in models for attack in suite.rows.values()]
    runs = bench.repeat(measure, cases, bench.size(suite.seeds, 1))
    note = f"{peers} peers, {rounds} rounds, best of 5, 8 reports a decision."
    tables = []
    for key, words in MEASURES.items():
        rows = {}
        for row, attack in suite.rows.items():
            cells = {model: _mean(runs[attack, model, peers, rounds], key) for model in models}
            if any(cells.values()):
                rows[row] = cells
        plot: Plot = "bars" if key == "success_rate" and len(models) <= len(HEADLINE) else None
        if rows:
            tables.append(Table(suite.title, "attack", rows, words, plot, note))
    return tables


def worst_case(bench: Bench) -> list[Table]:
    """A search for the attacks that put the hardened model furthest below no advice."""
    space = bench.size(Space(), Space(peers=15, rounds=10))
    trials, finds = bench.size((200, 5), (16, 2), full=(2000, 10))
    budget = Budget(trials=trials, finds=finds, seeds=bench.seeds or bench.size(8, 2, full=30))
    search = Search("hardened", space, GOALS["below-alone"], budget)
    search.run(bench)
    return as_tables(search)


def measure(attack: Attack, model: str, peers: int, rounds: int, seed: int) -> Data:
    """Return the `MEASURES` of one run."""
    run = Simulation(scenario(attack, model, peers, rounds, seed), informed=model == INFORMED)
    summary = summarise(run.run())
    return {key: summary[key] for key in MEASURES}


def success_rate(attack: Attack, model: str, peers: int, rounds: int, seed: int) -> float:
    return float(measure(attack, model, peers, rounds, seed)["success_rate"])


def scenario(attack: Attack, model: str, peers: int, rounds: int, seed: int) -> Scenario:
    """Return the scenario. Attackers pick providers at random, and run the model under test."""
    groups = []
    for spec, share in attack.shares:
        behaviour, options = split_spec(spec)
        group = {"name": spec, "size": round(share * peers), "behaviour": behaviour}
        groups.append(group | {"options": {"picks": "random", **options}})
    honest = {
        "name": "honest",
        "size": peers - sum(round(share * peers) for _, share in attack.shares),
        "options": {"failure_rate": attack.failure_rate},
    }
    data = {"workload": {"rounds": rounds, "choose": attack.choose}, "groups": [honest, *groups]}
    changes = {"seed": UNTUNED_SEEDS + seed, "model": _CREDULOUS if model == INFORMED else model}
    return vary(parse_scenario(data, "attacks"), changes)


def _mean(runs: Sequence[Data], key: str) -> Estimate | None:
    values = [run[key] for run in runs if run[key] is not None]
    return estimate(values) if values else None
