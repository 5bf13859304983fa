"""What every command uses."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import click

_JSON_VERSION = 1
INTERRUPTED = 130  # the exit status after Ctrl-C, as a shell gives it

ASK_HELP = "Reports to request before each decision, or auto: in the background."
CHOOSE_HELP = "Choose the most trusted candidate, or as the Balancer does."

F = TypeVar("F", bound=Callable[..., Any])


def option(flag: str, *names: str, **settings: Any) -> Callable[[F], F]:
    """Return a click option that also reads its SECTRUST_* variable."""
    variable = "SECTRUST_" + flag.split("/")[0].lstrip("-").upper().replace("-", "_")
    settings.setdefault("show_default", True)
    return click.option(flag, *names, envvar=variable, **settings)


json_option = option("--json", "as_json", is_flag=True, help="Print one JSON object.")
jobs_option = option(
    "--jobs", type=click.IntRange(1, 256), metavar="N", help="Runs at once.  [default: every core]"
)


def versioned_json(**fields: object) -> str:
    """Return the object that a command prints for --json, with its format's version first."""
    return json.dumps({"version": _JSON_VERSION, **fields})


class Number(click.FloatRange):
    """A range that also refuses NaN, which click's lets through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("it must be a number", param, ctx) if math.isnan(number) else number


class Ask(click.ParamType[int | str]):
    """The value of --ask: a number of requests, or `auto`."""

    name = "N|auto"

    def __init__(self, most: int) -> None:
        self._most = most

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "auto":
            return value
        with suppress(ValueError):
            if 0 <= int(value) <= self._most:
                return int(value)
        return self.fail(
            f"{value!r} is neither auto nor a number from 0 to {self._most}", param, ctx
        )
