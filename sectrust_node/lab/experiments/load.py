"""What the choosing policy does to load, to newcomers and to success."""

from statistics import fmean, pstdev

from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.simulator import Simulation
from sectrust_node.lab.stats import estimate
from sectrust_node.lab.table import Table
from sectrust_node.results.summary import summarise
from sectrust_node.scenario.schema import parse_scenario

POLICIES = (0, 0), (0.05, 0), (0.2, 0), (0.5, 0), (0.9, 0), (0, 0.1), (0.2, 0.1)  # spread, explore


def load(bench: Bench) -> list[Table]:
    """Load and success under the spread and explore policies."""
    peers, rounds = bench.size((30, 50), (10, 16), (100, 100))
    choices = {5: "5 random candidates", min(peers - 1, 64): "Many candidates"}
    cases = [(peers, rounds, count, *policy) for count in choices for policy in POLICIES]
    runs = bench.repeat(measure, cases, seeds=3)
    tables = []
    for count, title in choices.items():
        rows = {}
        for spread, explore in POLICIES:
            results = runs[peers, rounds, count, spread, explore]
            rows[f"{spread:g}, {explore:g}"] = {
                name: estimate(result[name] for result in results) for name in results[0]
            }
        note = (
            f"{peers} peers, {rounds} rounds, best of {count}. "
            "40% lie; 10% are honest and join half-way. "
            "Loads are those of the second half, as multiples of the honest peers' mean."
        )
        tables.append(Table(title, "spread, explore", rows, note=note))
    busiest = {
        policy: {table.title: table.rows[policy]["busiest"] for table in tables}
        for policy in tables[0].rows
    }
    return [
        *tables,
        Table("The busiest peer", "spread, explore", busiest, "load over the mean", "bars"),
    ]


def measure(
    peers: int, rounds: int, candidates: int, spread: float, explore: float, seed: int
) -> dict[str, float]:
    liars, late, half = round(0.4 * peers), round(0.1 * peers), rounds // 2
    policy = {"spread": spread, "explore": explore}
    data = {
        "seed": seed,
        "workload": {"rounds": rounds, "candidates": candidates},
        "groups": [
            {"name": "founders", "size": peers - liars - late, "policy": policy},
            {"name": "newcomers", "size": late, "policy": policy},
            {"name": "liars", "size": liars, "behaviour": "liar"},
        ],
        "events": [{"round": half, "group": "newcomers", "action": "join"}],
    }
    simulation = Simulation(parse_scenario(data, "the load experiment"))
    totals = simulation.totals
    for _ in range(half):
        simulation.step()
    for record in totals.records:
        record.served = 0
    simulation.run()
    loads = [record.served for record in totals.records if not record.group.malicious]
    mean = fmean(loads)
    return {
        "success": summarise(totals)["success_rate"],
        "busiest": max(loads) / mean,
        "deviation": pstdev(loads) / mean,
        "newcomers": fmean(record.served for record in totals.groups["newcomers"].records) / mean,
    }
