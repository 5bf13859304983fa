"""The `sectrust` command. Each subcommand is a module, imported only when it runs."""

import os
import sys
from importlib import import_module

import click

from sectrust_node import __version__
from sectrust_node.cli.common import INTERRUPTED
from sectrust_node.common.errors import InputError, printable, unknown

COMMANDS = {
    "node": "Run one peer.",
    "id": "Print a node's id, and make its key if there is none.",
    "peers": "List a running node's peers, the most trusted first.",
    "explain": "Show why a running node trusts a subject as it does.",
    "swarm": "Run a swarm of peer processes on this machine.",
    "simulate": "Run a scenario quickly and repeatably, without a network.",
    "deploy": "Write a scenario's files for Compose, Docker Swarm or Kubernetes.",
    "doctor": "Check that this machine can carry a scenario.",
    "member": "Run one peer of a swarm in containers.",
    "observe": "Keep the score of a swarm in containers, and serve its dashboard.",
    "conformance": "Show where another program's peer departs from the protocol.",
    "compare": "Put saved runs side by side.",
    "replay": "Try a model on a history of real ratings.",
    "attack": "Search for the attack that does a model the most harm.",
    "reproduce": "Repeat an experiment from the papers.",
    "bench": "Measure speed and memory beside their baselines.",
}
_NOT_ON_WINDOWS = {  # they fork, and stop peers with signals
    "swarm": "`sectrust simulate` runs the same scenarios here",
    "member": "it is meant for the containers that `sectrust deploy` describes",
}


class _LazyGroup(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise unknown("command", cmd_name, COMMANDS)
        if sys.platform == "win32" and cmd_name in _NOT_ON_WINDOWS:
            advice = _NOT_ON_WINDOWS[cmd_name]
            raise InputError(f"`sectrust {cmd_name}` needs Linux, macOS or WSL; {advice}")
        command: click.Command = import_module(f"{__name__}.{cmd_name}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str, click.Command, list[str]]:
        return args[0], self.get_command(ctx, args[0]), args[1:]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="sectrust")
def _sectrust() -> None:
    """Trust scoring for peer-to-peer systems.

    Every option also has an environment variable: --deals-per-s is SECTRUST_DEALS_PER_S.
    """


def main(args: list[str] | None = None) -> int:
    try:
        status = _sectrust.main(args, prog_name="sectrust", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except InputError as error:
        return _fail(str(error), 2)
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        return _fail(f"{where}{error.strerror or error}", 1)
    return status or 0


def _fail(message: str, status: int) -> int:
    print(f"sectrust: {printable(message)}", file=sys.stderr)
    return status
