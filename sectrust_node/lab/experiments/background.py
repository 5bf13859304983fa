"""What asking in the background costs in success, beside asking eight before each decision."""

from sectrust_node.lab.experiments import attacks
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.simulator import Simulation
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Table
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.catalogue import load_scenario, vary

SCENARIOS = "thesis", "thesis-collusive", "mixed"


def background(bench: Bench) -> list[Table]:
    """Success under ask="auto", beside eight reports before each decision."""
    peers, rounds = size = bench.size((100, 100), (15, 10))
    settings, tables = [*attacks.STANDARD, *SCENARIOS], []
    for model in "hardened", "sectrust":
        cases = [(setting, model, ask, *size) for setting in settings for ask in (8, "auto")]
        rates = bench.repeat(success_rate, cases, bench.size(3, 1))
        rows = {}
        for setting in settings:
            eight, auto = (rates[setting, model, ask, *size] for ask in (8, "auto"))
            gains = [mine - theirs for mine, theirs in zip(auto, eight, strict=True)]
            columns = {"ask 8": eight, "auto": auto, "difference": gains}
            rows[setting] = {name: estimate(values) for name, values in columns.items()}
        note = f"{peers} peers, {rounds} rounds at 2 a second, best of 5."
        tables.append(Table(model, "attack or scenario", rows, "success rate", None, note))
    return tables


def success_rate(
    setting: str, model: str, ask: int | str, peers: int, rounds: int, seed: int
) -> float:
    if setting in SCENARIOS:
        size = {"peers": peers, "rounds": rounds, "seed": attacks.UNTUNED_SEEDS + seed}
        scenario = vary(load_scenario(setting), {"model": model, **size})
    else:
        scenario = attacks.scenario(attacks.STANDARD[setting], model, peers, rounds, seed)
    return float(summarise(Simulation(vary(scenario, {"ask": ask})).run())["success_rate"])
