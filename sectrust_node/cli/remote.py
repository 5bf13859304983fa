"""What the commands that ask a running node share: their options, and their tables."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.table import Column, Table

from sectrust_node.cli.common import json_option, option
from sectrust_node.common.errors import InputError
from sectrust_node.sidecar.config import read_config
from sectrust_node.sidecar.link import DEFAULT_ADDRESS, Link, SidecarError

context_option = option("--context", metavar="NAME", help="A kind of service, if not the default.")


def duration(seconds: float) -> str:
    for unit, unit_s in (("d", 86_400), ("h", 3600), ("m", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds // unit_s:g}{unit}"
    return f"{seconds:.0f}s"


def observed(row: dict[str, Any]) -> tuple[str, str]:
    """Return a subject's latency and availability. A node of an older release has neither."""
    latency_s, availability = row.get("latency_s"), row.get("availability")
    if latency_s is None:
        latency = "-"
    else:
        latency = f"{latency_s * 1000:.1f}ms" if latency_s < 1 else f"{latency_s:.1f}s"
    return latency, "-" if availability is None else f"{availability:.0%}"


def ban(row: dict[str, Any]) -> str:
    """Describe a subject's ban, if it has one."""
    if not row.get("banned"):
        return ""
    left_s = row["banned_for_s"]
    return "banned for good" if left_s is None else f"banned for {duration(left_s)}"


def client_options(function: Callable[..., None]) -> Callable[..., None]:
    """Gives the command `link` and `as_json`. It prints whole answers, so it needs no types."""

    @option("--api", metavar="HOST:PORT", show_default=DEFAULT_ADDRESS, help="The node's --api.")
    @option("--api-token", metavar="TEXT", help="The node's --api-token.")
    @option(
        "--config",
        type=click.Path(path_type=Path),
        metavar="FILE.toml",
        help="Take those two from the node's file.",
    )
    @json_option
    @wraps(function)
    def command(api: str | None, api_token: str | None, config: Path | None, **rest: Any) -> None:
        if config:
            from sectrust_node.cli import node

            saved = read_config(config, node.command)
            api, api_token = api or saved.get("api"), api_token or saved.get("api_token")
        try:
            function(link=Link(api or DEFAULT_ADDRESS, api_token), **rest)
        except SidecarError as error:
            if error.reason in ("unreachable", "no-answer", "not-a-node"):
                raise ConnectionError(str(error)) from None
            hint = "the node wants its token: give --api-token or SECTRUST_API_TOKEN"
            raise InputError(hint if error.reason == "bad-token" else str(error)) from None

    return command


def console() -> Console:
    """Nothing in a peer's text is markup, and a pipe gets whole lines."""
    plain = Console(highlight=False, markup=False, emoji=False)
    if not plain.is_terminal:
        plain.width = 1000
    return plain


def table(name: str, figures: list[str], *remarks: str) -> Table:
    return Table(
        Column(name, overflow="fold", min_width=26),  # a peer's id, whole
        *(Column(figure, justify="right", no_wrap=True) for figure in figures),
        *(Column(remark, overflow="fold") for remark in remarks),
        box=None,
        pad_edge=False,
    )
