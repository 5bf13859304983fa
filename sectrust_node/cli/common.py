"""What every command uses."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


def option(flag: str, *names: str, **settings: Any) -> Callable[[F], F]:
    """A click option that also reads its SECTRUST_* variable."""
    variable = "SECTRUST_" + flag.split("/")[0].lstrip("-").upper().replace("-", "_")
    settings.setdefault("show_default", True)
    return click.option(flag, *names, envvar=variable, **settings)


json_option = option("--json", "as_json", is_flag=True, help="Print one JSON object.")
