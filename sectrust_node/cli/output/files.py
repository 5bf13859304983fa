"""Where a run's results go: the terminal, and the files that were asked for."""

import functools
import json
import os
import secrets
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from sectrust_node.cli.common import json_option, option
from sectrust_node.cli.output.summary import show_summary
from sectrust_node.common.data import Data
from sectrust_node.common.errors import InputError, printable
from sectrust_node.results.page import report_page
from sectrust_node.results.summary import as_csv


class OutputPath(click.ParamType[Path]):
    """A writable path, checked before the run so that a typing mistake costs no results."""

    name = "file"

    def __init__(self, *suffixes: str) -> None:
        self._suffixes = suffixes

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        path = Path(os.path.expanduser(value))  # noqa: PTH111  # Path's raises for an unknown user
        if path.suffix.lower() not in self._suffixes:
            self.fail(f"{value}: the name must end in {' or '.join(self._suffixes)}", param, ctx)
        target = Path(os.path.realpath(path))
        try:
            if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
                self.fail(f"{path}: exists, and is not a file that can be written", param, ctx)
            tempfile.TemporaryFile(dir=target.parent).close()
        except OSError as error:
            self.fail(f"cannot write {path}: {error.strerror}", param, ctx)
        return path


def report_option(help: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return option("--report", type=OutputPath(".html", ".htm"), metavar="FILE.html", help=help)


@dataclass(frozen=True)
class Outputs:
    as_json: bool = False
    report: Path | None = None
    series: Path | None = None

    def deliver(self, run: Data) -> None:
        """Save the files and print the summary. A failure is raised once the rest are done."""
        summary, texts = run["summary"], {}
        if self.report:
            texts[self.report] = report_page([run])
        if self.series:
            is_csv = self.series.suffix.lower() == ".csv"
            texts[self.series] = as_csv(summary) if is_csv else json.dumps(summary) + "\n"
        failures = []
        for path, text in texts.items():
            try:
                save(path, text)
            except InputError as error:
                failures.append(str(error))
        if self.as_json:
            click.echo(json.dumps(summary))
        else:
            show_summary(summary)
        if failures:
            raise click.ClickException("; ".join(failures))


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --json, --report and --series; the command gets `outputs`."""

    @report_option("Save the dashboard's views as one self-contained page.")
    @option(
        "--series",
        type=OutputPath(".csv", ".json"),
        metavar="FILE.csv|FILE.json",
        help="Save the figures of each round.",
    )
    @json_option
    @functools.wraps(command)
    def with_outputs(report: Path | None, series: Path | None, as_json: bool, **rest: Any) -> Any:
        return command(outputs=Outputs(as_json, report, series), **rest)

    return with_outputs


def prepare_folder(folder: Path) -> None:
    """Make a folder for results. One that cannot be written fails now, and not after the run."""
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def save(path: Path, text: str) -> None:
    """Write the file atomically, keeping an older one's mode. Raises InputError if it cannot."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".sectrust-{secrets.token_hex(4)}")
    try:
        draft.write_bytes(text.encode())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
    click.echo(f"Saved {printable(str(path))}", err=True)
