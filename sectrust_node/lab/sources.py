"""Finds the code that decides a run's result: this package's, and that of a user's classes."""

import ast
import hashlib
import json
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sectrust_node.lab import tagged
from sectrust_node.lab.workers import Trial

PACKAGE = __name__.partition(".")[0]

_CLASS_NAME = re.compile(r'"([^\W\d]\w*)[\w.]*:\w+[":]')  # "module:Class", perhaps with options
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


class Source:
    """The files of a top-level module or package, as they were when this was made.

    For a user's module, these include every module that its `import` statements name, and so on,
    apart from Python's own and installed libraries. Raises OSError.
    """

    def __init__(self, module: str) -> None:
        files = dict(_files_of(module)) if module == PACKAGE else _with_imports(module)
        self._stamps = {path: _stamp(path) for path in files.values()}
        digest = hashlib.sha256()
        for name, path in sorted(files.items()):
            digest.update(os.fsencode(name) + b"\0" + hashlib.sha256(path.read_bytes()).digest())
        self.digest = digest.hexdigest()

    def edited(self) -> bool:
        try:
            return any(_stamp(path) != stamp for path, stamp in self._stamps.items())
        except OSError:
            return True


def describe_call(trial: Trial, arguments: tuple[Any, ...]) -> str:
    """Return a call as JSON, with functions and classes as `module:name`. Raises TypeError."""
    name = getattr(trial, "__qualname__", "<unnamed>")
    if not name.isidentifier():  # a closure, a partial or a method has state that would be missed
        raise TypeError(f"{trial!r} is not a function at the top level of a module")
    return json.dumps([f"{trial.__module__}:{name}", tagged.encode(arguments)], ensure_ascii=False)


def modules_named(call: str) -> list[str]:
    """Return this package, and the top-level module of each `module:name` in a described call."""
    return sorted({PACKAGE, *_CLASS_NAME.findall(call)})


def installed_libraries() -> list[str]:
    """Return the name and version of each, any of which a user's class may depend on."""
    return sorted({path.name for folder in sys.path for path in Path(folder).glob("*.dist-info")})


def _with_imports(module: str) -> dict[str, Path]:
    files = dict(_files_of(module))
    seen, unread = {module, PACKAGE}, list(files.values())
    while unread:
        for imported in _imports_of(unread.pop()) - seen:
            seen.add(imported)
            for name, path in _files_of(imported):
                if path.is_relative_to(_STANDARD_LIBRARY) or _LIBRARY_FOLDERS & set(path.parts):
                    break
                files[name] = path
                unread.append(path)
    return files


def _files_of(module: str) -> Iterator[tuple[str, Path]]:
    """Yield its files, data included, each with a name that is the same on every machine."""
    try:
        spec = find_spec(module) or PathFinder.find_spec(module, [""])  # as `load_class` looks
    except ValueError:  # a script, which has no spec
        raise OSError(f"the source of {module} is unknown") from None
    if spec and spec.submodule_search_locations:
        for folder in map(Path, spec.submodule_search_locations):
            for path in folder.rglob("*"):
                parts = path.relative_to(folder).parts
                if not any(x.startswith((".", "__pycache__")) for x in parts) and path.is_file():
                    yield "/".join((module, *parts)), path
    elif spec and spec.has_location and spec.origin:
        yield module, Path(spec.origin)


def _imports_of(path: Path) -> set[str]:
    names = []
    if path.suffix == ".py":
        with suppress(SyntaxError, ValueError):  # then it cannot be imported either
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Import):
                    names += [alias.name for alias in node.names]
                elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                    names.append(node.module)
    return {name.partition(".")[0] for name in names}


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size
