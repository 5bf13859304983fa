"""The type of a JSON, TOML or YAML object."""

from typing import Any

Data = dict[str, Any]
