"""What `simulate` and `reproduce` share: the options that say where runs are made and kept."""

import functools
import sys
from collections.abc import Callable
from typing import Any

from sectrust_node.cli.common import jobs_option, option
from sectrust_node.cli.runs import progress
from sectrust_node.common.errors import printable
from sectrust_node.lab.cluster import Cluster
from sectrust_node.lab.run_store import RunStore, default_folder
from sectrust_node.lab.runner import Runner


def runner_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --jobs, --cluster and --fresh; the command gets `runner`."""

    @jobs_option
    @option("--cluster", metavar="tcp://HOST:PORT", help="Use the workers of this Dask scheduler.")
    @option("--fresh", is_flag=True, help="Make every run again, even if it is saved.")
    @functools.wraps(command)
    def with_runner(jobs: int | None, cluster: str | None, fresh: bool, **rest: Any) -> Any:
        runner = Runner(
            jobs=jobs,
            progress=progress,
            say=_say,
            store=RunStore(default_folder(), _say, fresh),
            cluster=Cluster(cluster) if cluster else None,
        )
        return command(runner=runner, **rest)

    return with_runner


def _say(line: str) -> None:
    # Not click.echo: a progress bar replaces sys.stderr, to keep such lines above itself.
    print(printable(line), file=sys.stderr, flush=True)
