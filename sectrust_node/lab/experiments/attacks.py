"""Every model against every behaviour, with two controls: no reports, and honest ones only."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sectrust_node.adversary.registry import BEHAVIOURS
from sectrust_node.common.options import split_spec
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.simulator import Simulation
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Plot, Table
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.schema import Scenario, parse_scenario
from sectrust_node.trust.models import MODELS

UNTUNED_SEEDS = 1000  # the hardened model's constants were chosen on seeds below 100
INFORMED = "informed"
HEADLINE = ("alone", "sectrust", "hardened", INFORMED)

# What perfect credibility would give: honest reports alone, and all of those believed.
_CREDULOUS = "hardened:first_odds=20,unproven_deals=10"


class Attack(NamedTuple):
    """Each behaviour's share of the swarm. The rest are honest."""

    shares: tuple[tuple[str, float], ...]
    failure_rate: float = 0.0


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

SEARCHED = (
    {"sniper:service=0": 0.15, "liar": 0.4},
    {"sniper:service=0": 0.45, "liar": 0.4},
    {"sniper:service=0": 0.3, "whitewasher": 0.4},
    {"sniper:service=0": 0.3, "oscillator": 0.4},
    {"hedger:service=0": 0.3, "liar": 0.4},
    {"promoter:service=0": 0.3, "whitewasher:vouches=true": 0.4},
    {"sniper:service=0.1": 0.7},
    {"liar:rate=0.1": 0.7},
    {"liar:feedback=0": 0.7},
    {"hedger:share=0.5": 0.7},
    {"colluder:fakes=10": 0.7},
    {"oscillator:good=10,bad=2": 0.7},
    {"oscillator:good=1,bad=1": 0.7},
    {"camouflage:until=50": 0.7},
    {"sybil:identities=16": 0.1},
)

EVERY_BEHAVIOUR = {
    name: _attack({name: 0.4}) for name, behaviour in BEHAVIOURS.items() if behaviour.malicious
}


def attacks(bench: Bench) -> list[Table]:
    """Every model against every behaviour, and the hardest attacks."""
    full, small = bench.size((100, 100), (15, 10)), bench.size((50, 40), (10, 5))
    rivals = [model for model in MODELS if model not in HEADLINE]
    return [
        _table(bench, "The standard attacks", STANDARD, HEADLINE, full, seeds=3),
        _table(bench, "The hardest attacks found", HARDEST, HEADLINE, full, seeds=2),
        _table(bench, "40% of each behaviour", EVERY_BEHAVIOUR, [*HEADLINE, *rivals], small, 1),
    ]


def worst_case(bench: Bench) -> list[Table]:
    """The hardened model under other options and mixes."""
    rows = {
        ", ".join(f"{share:.0%} {spec}" for spec, share in shares.items()): _attack(shares)
        for shares in SEARCHED
    }
    size = bench.size((60, 60), (15, 10))
    return [_table(bench, "Options and mixes", rows, ("alone", "hardened"), size, seeds=4)]


def success_rate(attack: Attack, model: str, peers: int, rounds: int, seed: int) -> float:
    run = Simulation(scenario(attack, model, peers, rounds, seed), informed=model == INFORMED)
    return float(summarise(run.run())["success_rate"])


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
    data = {"workload": {"rounds": rounds}, "groups": [honest, *groups]}
    changes = {"seed": UNTUNED_SEEDS + seed, "model": _CREDULOUS if model == INFORMED else model}
    return vary(parse_scenario(data, "attacks"), changes)


def _table(
    bench: Bench,
    title: str,
    rows: Mapping[str, Attack],
    models: Iterable[str],
    size: tuple[int, int],
    seeds: int,
) -> Table:
    cases = {(row, model): (rows[row], model, *size) for model in models for row in rows}
    results = bench.repeat(success_rate, cases.values(), bench.size(seeds, 1))
    cells = {
        row: {model: estimate(results[case]) for (key, model), case in cases.items() if key == row}
        for row in rows
    }
    note = f"{size[0]} peers, {size[1]} rounds, best of 5, 8 reports a decision."
    plot: Plot = "bars" if models is HEADLINE else None
    return Table(title, "attack", cells, "success rate", plot, note)
