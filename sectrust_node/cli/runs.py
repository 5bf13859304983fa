"""What `swarm` and `simulate` share: the scenario's options, and the display of progress."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from sectrust_node.cli.common import ASK_HELP, CHOOSE_HELP, option
from sectrust_node.results.totals import Totals
from sectrust_node.scenario.catalogue import load_scenario, shipped_scenarios, vary

SCENARIO_HELP = (
    f"SCENARIO is a TOML file or one of: {', '.join(shipped_scenarios())}. "
    "The default has 30 peers, 40% of them liars, and 40 rounds. Options override the scenario."
)

_OVERRIDES: dict[str, dict[str, Any]] = {
    "peers": {"type": int, "help": "Number of peers; the groups keep their shares."},
    "malicious": {"type": float, "metavar": "SHARE", "help": "Share that is malicious, as 0.4."},
    "behaviour": {"metavar": "NAME[:key=value,…]", "help": "What the malicious peers do."},
    "rounds": {"type": int, "help": "Transactions that each peer starts."},
    "model": {"metavar": "NAME[:key=value,…]", "help": "Every peer's trust model."},
    "seed": {"type": int, "help": "Seed of every random choice."},
    "ask": {"metavar": "N|auto|all", "help": ASK_HELP},
    "choose": {"metavar": "trust|balancer", "help": CHOOSE_HELP},
    "deals_per_s": {"type": float, "help": "Pace: each peer's transactions a second, at most."},
}


def scenario_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add [SCENARIO] and the options that override it; the command gets `scenario`."""

    @functools.wraps(command)
    def with_scenario(scenario: str | None, **options: Any) -> Any:
        changes = {key: options.pop(key) for key in _OVERRIDES}
        if changes["ask"] and changes["ask"].isdecimal():
            changes["ask"] = int(changes["ask"])
        return command(scenario=vary(load_scenario(scenario), changes), **options)

    for key, settings in reversed(_OVERRIDES.items()):
        option("--" + key.replace("_", "-"), **settings)(with_scenario)
    return click.argument("scenario", required=False, envvar="SECTRUST_SCENARIO")(with_scenario)


@contextmanager
def progress(total: int, unit: str = "round") -> Iterator[Callable[[int, str], None]]:
    """Yield `update(done, note)`: a bar on a terminal, and ten plain lines in a log."""
    console = Console(stderr=True)
    if console.is_terminal:
        note_column = TextColumn("{task.description}", markup=False)
        columns = TextColumn(unit), MofNCompleteColumn(), BarColumn(20), TimeElapsedColumn()
        with Progress(*columns, note_column, console=console, transient=True) as bar:
            task = bar.add_task("", total=total)
            yield lambda done, note: bar.update(task, completed=done, description=note)
        return
    printed = 0

    def update(done: int, note: str) -> None:
        nonlocal printed
        if done * 10 // total > printed:
            printed = done * 10 // total
            print(f"{unit} {done}/{total}  {note}".rstrip(), file=sys.stderr, flush=True)

    yield update


def recent_rates(totals: Totals) -> str:
    """Describe the last few rounds, as a note for `progress`."""
    recent = [period.sums for period in totals.periods[-4:]]
    count = sum(sums["transactions"] for sums in recent)
    if not count:
        return ""
    success, random_rate, oracle_rate = (
        sum(sums[rate] for sums in recent) / count for rate in ("success", "random", "oracle")
    )
    return f"success {success:.2f} (random {random_rate:.2f}, oracle {oracle_rate:.2f})"
