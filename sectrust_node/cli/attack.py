"""`sectrust attack`."""

import itertools
import re
import shlex
from pathlib import Path

import click

from sectrust_node.cli.common import (
    ASK_HELP,
    CHOOSE_HELP,
    INTERRUPTED,
    Ask,
    Number,
    jobs_option,
    json_option,
    option,
    versioned_json,
)
from sectrust_node.cli.output.files import prepare_folder, save
from sectrust_node.cli.output.tables import show_tables
from sectrust_node.cli.runs import progress
from sectrust_node.common.errors import InputError, printable
from sectrust_node.common.options import split_spec
from sectrust_node.lab.runner import Runner
from sectrust_node.lab.search import findings
from sectrust_node.lab.search.samplers import has_optuna
from sectrust_node.lab.search.search import BASELINE, GOALS, SEEDS_APART, Budget, RunError, Search
from sectrust_node.lab.search.space import ATTACKERS, Space
from sectrust_node.scenario.schema import MAX_PEERS, Scenario


@click.command(epilog="MODEL is NAME[:key=value,…], where NAME may be your own module:Class.")
@click.argument("model", envvar="SECTRUST_MODEL")
@option(
    "--goal",
    type=click.Choice(list(GOALS)),
    default="below-alone",
    help="Seek success furthest below that with no advice, the lowest success, or the lowest "
    "load for slandered honest providers.",
)
@option(
    "--malicious",
    default=Space.malicious,
    metavar="SHARE",
    help="The largest share of the identities that may attack.",
)
@option(
    "--time-s",
    type=Number(1, 1e7),
    default=Budget.time_s,
    metavar="SECONDS",
    help="Time for the search and its confirmation.",
)
@option(
    "--trials",
    type=click.IntRange(1, 100_000),
    metavar="N",
    help="Try N attacks, however long that takes. The same seed then gives the same finds.",
)
@option(
    "--behaviour",
    "behaviours",
    multiple=True,
    metavar="NAME[:key=value,…]",
    help="Search only this behaviour, and keep the options given. Repeat it for more.  "
    "[default: every shipped attacker]",
)
@option("--peers", type=click.IntRange(3, MAX_PEERS), default=Space.peers, help="Swarm size.")
@option("--rounds", type=click.IntRange(1, 10**9), default=Space.rounds, help="Length of a run.")
@option("--ask", type=Ask(64), default=Space.ask, help=ASK_HELP)
@option("--choose", default=Space.choose, metavar="trust|balancer", help=CHOOSE_HELP)
@option("--finds", type=click.IntRange(1, 100), default=Budget.finds, help="Attacks to report.")
@option(
    "--seeds",
    type=click.IntRange(1, SEEDS_APART),
    default=Budget.seeds,
    help="Fresh seeds that confirm each find.",
)
@option("--seed", type=click.IntRange(0, 10**6), default=1, help="Seed of the search.")
@option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="attacks",
    metavar="DIR",
    help="Where to write the finds, as scenario files. None is overwritten.",
)
@jobs_option
@json_option
def command(
    model: str,
    goal: str,
    malicious: float,
    time_s: float,
    trials: int | None,
    behaviours: tuple[str, ...],
    peers: int,
    rounds: int,
    ask: int | str,
    choose: str,
    finds: int,
    seeds: int,
    seed: int,
    out: Path,
    jobs: int | None,
    as_json: bool,
) -> int:
    """Search for the attack that does a model the most harm. Ctrl-C gives the best so far."""
    if not has_optuna():
        raise InputError("`sectrust attack` needs Optuna: pip install 'sectrust-node[attack]'")
    if model == BASELINE and GOALS[goal].paired:
        raise InputError(f"{BASELINE} cannot fall below itself; try --goal success")
    attackers = tuple(dict.fromkeys(behaviours)) or ATTACKERS
    space = Space(peers, rounds, malicious, attackers, ask, choose)
    search = Search(model, space, GOALS[goal], Budget(time_s, trials, finds, seeds), seed)
    prepare_folder(out)
    try:
        search.run(Runner(jobs=jobs, progress=progress))
    except KeyboardInterrupt:
        return INTERRUPTED
    except RunError as error:
        path = shlex.quote(str(_save(error.scenario, out, "error")))
        problem = f"a run raised {error.problem}; `sectrust simulate {path}` repeats it"
        raise click.ClickException(problem) from None
    finally:
        _deliver(search, goal, out, as_json)
    return 0


def _deliver(search: Search, goal: str, out: Path, as_json: bool) -> None:
    """Print the finds, even if they cannot be saved."""
    finds, (model, _) = search.finds(), split_spec(search.model)
    if finds and not as_json:
        show_tables(findings.as_tables(search))
    data = [findings.as_data(find) for find in finds]
    try:
        for find, entry in zip(finds, data, strict=True):
            entry["file"] = str(_save(findings.scenario_of(search, find), out, model))
    finally:
        if as_json:
            about = {"model": search.model, "goal": goal, "measure": search.goal.measure}
            click.echo(versioned_json(**about, trials=len(search.tried), finds=data))
    if finds and not as_json:
        words = data[0]["file"], "--seeds", str(len(finds[0].results))
        again = shlex.join([*words, "--sweep", f"model={model},{BASELINE}"])
        click.echo(printable(f"To repeat the first: sectrust simulate {again}"))


def _save(scenario: Scenario, folder: Path, name: str) -> Path:
    """Write the scenario as NAME-N.toml, with the first N that is free."""
    stem = re.sub(r"\W+", "-", name)
    paths = (folder / f"{stem}-{number}.toml" for number in itertools.count(1))
    path = next(path for path in paths if not path.exists())
    save(path, findings.as_toml(scenario))
    return path
