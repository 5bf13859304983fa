"""The Python API, from the signatures and docstrings of the exported names."""

import ast
import enum
import functools
import inspect
import sys

import sectrust_node
import sectrust_node.adversary
import sectrust_node.bittorrent
from sectrust_node.common.options import Options
from tests.reference.markdown import code, docstring, options, table

LINE_LENGTH = 88
# Each heading takes the names defined under these modules. The first that fits counts, and
# the page lists them from the last to the first.
GROUPS = {
    "Your own adversary": ("adversary",),
    "Your own model": ("trust.models", "common.options"),
    "BitTorrent": ("bittorrent",),
    "Errors": (),
    "The sidecar's client": ("sidecar",),
    "Keys, signed reports and saved engines": ("wire", "peer.storage"),
    "The node": ("peer",),
    "The engine and the balancer": ("trust",),
}
FIRST = "TrustEngine", "Balancer", "Pick", "Node", "SidecarClient", "TrustModel"


def exported():
    packages = sectrust_node, sectrust_node.adversary, sectrust_node.bittorrent
    return {name: getattr(package, name) for package in packages for name in package.__all__}


def group_of(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return "Errors"
    module = thing.__module__.removeprefix("sectrust_node.")
    [heading, *_] = (heading for heading, modules in GROUPS.items() if module.startswith(modules))
    return heading


@functools.cache
def definitions(module):
    """Signatures are read from the source, where their types are spelt as their author chose."""
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node for node in tree.body if hasattr(node, "name")}


def signature(name, function):
    arguments = ast.unparse(function.args)
    parts = [part for part in split_arguments(arguments) if part not in ("self", "cls")]
    start = "async " * isinstance(function, ast.AsyncFunctionDef) + f"{name}("
    returns = function.returns and function.name != "__init__"
    end = f") -> {ast.unparse(function.returns)}" if returns else ")"
    line = start + ", ".join(parts) + end
    if len(line) <= LINE_LENGTH:
        return line
    return "\n".join([start, *(f"    {part}," for part in parts), end])


def split_arguments(text):
    """Split at the commas that are outside brackets."""
    parts = []
    for piece in text.replace("'", '"').split(", "):
        if parts and sum(map(parts[-1].count, "([")) > sum(map(parts[-1].count, ")]")):
            parts[-1] += f", {piece}"
        else:
            parts.append(piece)
    return [part.replace("=", " = ", 1) for part in parts]


def listing(lines):
    return "```py\n" + "\n".join(lines) + "\n```" if lines else ""


def own_classes(kind):
    """Return a class and those of its bases that have no entry, as their members are its own."""
    bases = [base for base in kind.__mro__[1:] if base.__module__.startswith("sectrust_node.")]
    if any(base in exported().values() for base in bases):
        return [kind]
    return [kind, *(base for base in bases if base.__module__ != Options.__module__)]


def members(kind):
    found = {}
    for owner in own_classes(kind):
        for node in definitions(owner.__module__)[owner.__name__].body:
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
                found.setdefault(node.name, node)
            elif isinstance(node, ast.AnnAssign):
                found.setdefault(node.target.id, node)
    return found


def field_line(name, node):
    line = f"{name}: {ast.unparse(node.annotation)}"
    return f"{line} = {node.value.value!r}" if isinstance(node.value, ast.Constant) else line


def class_entry(name, kind):
    body = members(kind)
    public = {key: node for key, node in body.items() if not key.startswith("_")}
    bases = [
        x.__name__ for x in kind.__bases__ if x in exported().values() or issubclass(x, Exception)
    ]
    head = f"class {name}({', '.join(bases)})" if bases else f"class {name}"
    fields = [field_line(*item) for item in public.items() if isinstance(item[1], ast.AnnAssign)]
    if issubclass(kind, enum.Enum):
        fields = list(kind.__members__)
    if "__init__" in body and "Args:" in kind.__doc__:  # others, such as Pick, are only returned
        yield listing([signature(name, body["__init__"])])
    else:
        yield listing([head + ":" * bool(fields), *(f"    {line}" for line in fields)])
    yield docstring(kind)
    if issubclass(kind, Options):
        yield options(kind)
    for member, node in public.items():
        if not isinstance(node, ast.AnnAssign):
            yield f"#### {name}.{member}"
            if isinstance(thing := getattr(kind, member), property):
                yield listing([f"{member}: {ast.unparse(node.returns)}"])
            else:
                yield listing([signature(member, node)])
            yield docstring(thing) or inherited_docstring(kind, member)


def inherited_docstring(kind, member):
    base = next((base for base in kind.__mro__[1:] if hasattr(base, member)), None)
    if base is None:
        return ""
    return f"See [{code(f'{base.__name__}.{member}')}](#{base.__name__.lower()}{member})."


def page():
    things = exported()
    groups = {heading: [] for heading in reversed(GROUPS)}
    groups["Errors"] = groups.pop("Errors")
    for name in sorted(things, key=lambda x: FIRST.index(x) if x in FIRST else len(FIRST)):
        groups[group_of(things[name])].append(name)
    groups = {heading: names for heading, names in groups.items() if names}

    yield "# Python API"
    yield (
        "Import these names from `sectrust_node`, except those for an adversary, which are in\n"
        "`sectrust_node.adversary`, and for BitTorrent, in `sectrust_node.bittorrent`. They are\n"
        "kept in every later release. Every other module is private.\n"
        "[Adding trust to an application](../guides/integration.md) shows them in use."
    )
    links = {name: f"[{code(name)}](#{name.lower()})" for name in things}
    rows = [
        (heading, ", ".join(links[name] for name in names)) for heading, names in groups.items()
    ]
    yield table(["part", "names"], rows)
    for heading, names in groups.items():
        yield f"## {heading}"
        for name in names:
            yield f"### {name}"
            if inspect.isclass(thing := things[name]):
                yield from class_entry(name, thing)
            else:
                yield listing([signature(name, definitions(thing.__module__)[name])])
                yield docstring(thing)
