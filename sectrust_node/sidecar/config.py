"""A node's TOML file. Its keys are the options of `sectrust node`, whose defaults it replaces."""

import os
from pathlib import Path
from typing import Any

import click

from sectrust_node.common.errors import InputError, unknown

VERSION = 1

_KINDS: dict[str, tuple[tuple[type, ...], str]] = {
    "boolean": ((bool,), "true or false"),
    "integer range": ((int,), "a whole number"),
    "N|auto": ((int, str), 'a whole number, or "auto"'),
    "float": ((int, float), "a number"),
}
_TEXT = (str,), "text in quotes"


def read_config(path: Path, command: click.Command) -> dict[str, Any]:
    """Values by the name of the command's parameter."""
    from sectrust_node.common.textfile import read_toml

    table = read_toml(path)
    options = {_key(option.opts[0]): option for option in command.params}
    del options["config"]
    values: dict[str, Any] = {}
    try:
        _check_version(table.pop("version", VERSION))
        for key, value in table.items():
            if _key(key) not in options:
                raise unknown("setting", key, options)
            option = options[_key(key)]
            if option.name in values:
                raise InputError(f"{key} is given twice")
            values[str(option.name)] = _checked(key, value, option)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if values.get("state"):  # a service's working directory is rarely what its operator thinks
        values["state"] = str(path.parent / os.path.expanduser(values["state"]))  # noqa: PTH111
    return values


def _key(flag: str) -> str:
    return flag.removeprefix("--").replace("-", "_")


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"version must be {VERSION}, not {version!r}")
    if version > VERSION:
        raise InputError(f"version {version} is from a newer sectrust-node; this reads {VERSION}")


def _checked(key: str, value: object, option: click.Parameter) -> object:
    """click would take 1.5 for a whole number and anything at all for text."""
    if option.name == "limits":
        from sectrust_node.peer.limits import Limits

        if not isinstance(value, dict):
            raise InputError("limits must be a table: [limits], then name = value lines")
        Limits.parse(value)
        return [f"{name}={limit}" for name, limit in value.items()]
    if option.multiple:
        items = [value] if isinstance(value, str) else value
        if not (isinstance(items, list) and all(isinstance(item, str) for item in items)):
            raise InputError(f"{key} must be a list of text in quotes, not {value!r:.80}")
        if option.name == "allow" and not items:
            raise InputError("allow is empty; list the ids, or leave it out to let anyone in")
        return items
    kinds, description = _KINDS.get(option.type.name, _TEXT)
    if type(value) not in kinds:
        shown = "" if option.name in ("api_token", "cabal") else f", not {value!r:.80}"
        raise InputError(f"{key} must be {description}{shown}")
    try:
        return option.type.convert(value, None, None)
    except (click.BadParameter, OverflowError) as error:
        raise InputError(f"{key}: {error}") from None
