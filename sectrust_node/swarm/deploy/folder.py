"""The folder that `sectrust deploy` writes: a target's files, and all that the image needs."""

import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from sectrust_node import __version__
from sectrust_node.common.errors import InputError
from sectrust_node.common.options import split_spec

_HERE = Path(__file__).parent
_IMAGE_FILES = ("Dockerfile", "build-image.sh", "requirements.txt")
_NO_BYTECODE = shutil.ignore_patterns("__pycache__")


@dataclass(frozen=True)
class Deployment:
    files: Mapping[str, str]
    secret_files: Mapping[str, str]
    commands: list[str]  # to run in the folder, once the image is built
    teardown: list[str] = field(default_factory=list)  # commands that remove all of it
    notes: list[str] = field(default_factory=list)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        # PyYAML would leave `y`, `1e3` and `0o7` bare, which Go's parsers do not read as text.
        bare = re.fullmatch(r"[A-Za-z][A-Za-z0-9_./:-]+", text)
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if bare else '"')


_Dumper.add_representer(str, _Dumper.represent_text)


def to_yaml(*documents: Mapping[str, Any]) -> str:
    header = f"# Written by `sectrust deploy`, release {__version__}.\n"
    return header + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=10_000)


def write_folder(folder: Path, deployment: Deployment, classes: Iterable[str]) -> None:
    """Write all or nothing, never over existing files. `classes` names behaviours and models."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists; remove it, or choose another with --out")
    sources = {"sectrust_node": _HERE.parents[1]}
    sources |= {f"deploy/plugins/{source.name}": source for source in _plugins(classes)}
    for source in sources.values():
        if folder.resolve().is_relative_to(source.resolve()):
            raise InputError(f"{folder} is inside {source}, which is copied into it")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        draft = Path(scratch, "draft")
        (draft / "deploy/plugins").mkdir(parents=True)
        for name in _IMAGE_FILES:
            shutil.copy(_HERE / name, draft / "deploy")
        for name, source in sources.items():
            if source.is_dir():
                shutil.copytree(source, draft / name, ignore=_NO_BYTECODE)
            else:
                shutil.copy(source, draft / name)
        for name in deployment.secret_files:
            (draft / name).touch(0o600)
        ignored = {
            ".dockerignore": "*\n!deploy\n!sectrust_node\n",
            ".gitignore": "\n".join([*deployment.secret_files, "deploy/wheels/", ""]),
        }
        for name, text in {**deployment.files, **deployment.secret_files, **ignored}.items():
            (draft / name).write_text(text, encoding="utf-8", newline="\n")
        folder.mkdir(exist_ok=True)  # it may be the current directory, so fill it
        for entry in draft.iterdir():
            shutil.move(entry, folder)


def _plugins(classes: Iterable[str]) -> set[Path]:
    """The top-level module or package of each `module:Class`, which the scenario has loaded."""
    named = [split_spec(spec)[0] for spec in classes]
    names = {re.split("[.:]", name)[0] for name in named if ":" in name}
    modules = [sys.modules[name] for name in names - {"sectrust_node"}]
    return {Path(next(iter(getattr(m, "__path__", ())), m.__file__ or "")) for m in modules}
