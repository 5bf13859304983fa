"""What `TorrentGuard` saves and costs among real clients (docs/results/bittorrent.md)."""

from collections.abc import Callable
from statistics import fmean

from sectrust_node.bittorrent.bindings import import_libtorrent
from sectrust_node.lab.bittorrent.run import GIVE_UP_S, Case, Run, Size, run_cases
from sectrust_node.lab.experiments.bench import Bench
from sectrust_node.lab.stats import Estimate, estimate
from sectrust_node.lab.table import Table

POISONED = {
    "libtorrent": Case(True, "plain"),
    "remembers its bans": Case(True, "remembers"),
    "guard, no reports": Case(True, "alone"),
    "guard": Case(True, "shared"),
    "guard, 3 liars": Case(True, "shared", 3),
    "guard, 3 subtle liars": Case(True, "shared", 3, subtle=True),
    "guard, 8 liars": Case(True, "shared", 8),
}
CLEAN = {
    "libtorrent": Case(False, "plain"),
    "guard": Case(False, "shared"),
    "guard, 3 liars": Case(False, "shared", 3),
}
QUICK = "libtorrent", "guard"

Measure = Callable[[Run], float]


def _wasted_kb(run: Run) -> float:
    return fmean(result.wasted_bytes for torrent in run.results for result in torrent) / 1000


def _seconds(run: Run) -> float:
    return fmean(result.seconds for torrent in run.results for result in torrent)


def _unfinished(run: Run) -> float:
    return 100 * fmean(not result.finished for torrent in run.results for result in torrent)


COSTS: dict[str, Measure] = {"wasted kB": _wasted_kb, "seconds": _seconds}
PEERS: dict[str, Measure] = {
    "unfinished %": _unfinished,
    "honest banned %": lambda run: 100 * run.honest_banned / run.honest_given,
    "honest blocked %": lambda run: 100 * run.honest_blocked / run.honest_given,
}
AVOIDED: dict[str, Measure] = {
    "unmet poisoners refused %": lambda run: 100 * run.strange_refused / run.strange_poisoners
}


def bittorrent(bench: Bench) -> list[Table]:
    """Real libtorrent clients among poisoners and liars, on loopback. Needs the extra."""
    import_libtorrent()
    size = bench.size(Size(clients=8, torrents=5, pieces=16), Size(3, 2, 6))
    poisoned, clean = (
        {name: case for name, case in cases.items() if name in QUICK or not bench.quick}
        for cases in (POISONED, CLEAN)
    )
    cases = (*poisoned.values(), *clean.values())
    [by_seed] = bench.for_timing().repeat(run_cases, [(cases, size)], seeds=10).values()
    runs = dict(zip(cases, zip(*by_seed, strict=True), strict=True))

    def means(case: Case, measures: dict[str, Measure]) -> dict[str, Estimate]:
        return {name: estimate(map(measure, runs[case])) for name, measure in measures.items()}

    def changes(case: Case) -> dict[str, Estimate]:
        pairs = list(zip(runs[case], runs[Case(case.poisoners, "plain")], strict=True))
        return {
            name: estimate(measure(run) - measure(plain) for run, plain in pairs)
            for name, measure in COSTS.items()
        }

    def by_torrent(number: int) -> dict[str, Estimate]:
        return {
            name: estimate(_wasted_kb(Run([run.results[number]])) for run in runs[case])
            for name, case in poisoned.items()
        }

    note = (
        f"Means per download; one is given up after {GIVE_UP_S:g} s, and counts as that long. "
        "Banned is by libtorrent itself, and blocked by the defence."
    )
    with_poison = {name: means(case, COSTS | PEERS | AVOIDED) for name, case in poisoned.items()}
    without = {name: means(case, COSTS | PEERS) for name, case in clean.items()}
    everything = poisoned | {f"no poisoner: {name}": case for name, case in clean.items()}
    paired = {name: changes(case) for name, case in everything.items() if case.defence != "plain"}
    learning = {number + 1: by_torrent(number) for number in range(size.torrents)}
    return [
        Table("With poisoners", "client", with_poison, note=note, digits=1),
        Table("With no poisoner", "client", without, digits=1),
        Table("Change from libtorrent, seed by seed", "client", paired, digits=1),
        Table("Torrent by torrent", "torrent", learning, "wasted kB", "lines", digits=0),
    ]
