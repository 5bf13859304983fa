"""Prints the lowest versions that pyproject.toml allows, as requirements for pip.

It runs before anything is installed, so it uses the standard library alone.
"""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parents[2] / "pyproject.toml"


def lowest():
    """The libp2p extra is left to `make test-extras`, since it needs a compiler."""
    file = tomllib.loads(PYPROJECT.read_text())
    for requirement in (
        *file["build-system"]["requires"],
        *file["project"]["dependencies"],
        *file["project"]["optional-dependencies"]["attack"],
        *file["project"]["optional-dependencies"]["dask"],
        *file["project"]["optional-dependencies"]["plots"],
    ):
        bound = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,<[\d.]+)?", requirement)
        if not bound:
            raise SystemExit(f"{PYPROJECT}: write {requirement!r} as NAME>=LOWEST[,<LIMIT]")
        yield f"{bound[1]}=={bound[2]}"


if __name__ == "__main__":
    print(*lowest(), sep="\n")
