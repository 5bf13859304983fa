"""What programs may rely on is listed in interface.txt, so that no change to it goes unnoticed.

A line there may grow, but loses nothing once released. `python -m tests.test_interface` prints it.
"""

import enum
import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

import sectrust_node
import sectrust_node.adversary
import sectrust_node.bittorrent
from sectrust_node.adversary.registry import BEHAVIOURS
from sectrust_node.cli import COMMANDS
from sectrust_node.lab.experiments import EXPERIMENTS
from sectrust_node.peer.limits import Limits
from sectrust_node.scenario.catalogue import shipped_scenarios
from sectrust_node.trust.models import MODELS, find_model
from tests.support import options_of


def call(name, function):
    """Its arguments as a caller sees them: `?` marks one that may be left out."""
    words = []
    for argument in inspect.signature(function).parameters.values():
        if argument.kind is argument.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if argument.name != "self":
            words.append(argument.name + "?" * (argument.default is not argument.empty))
    return f"{'async ' * inspect.iscoroutinefunction(function)}{name}({', '.join(words)})"


def describe(name, thing):
    if not inspect.isclass(thing):
        yield call(name, thing)
    elif issubclass(thing, enum.Enum):
        yield f"{name}: {' '.join(thing.__members__)}"
    elif issubclass(thing, Exception):
        built_in = next(base for base in thing.__mro__ if base.__module__ == "builtins")
        yield f"{name}: a kind of {built_in.__name__}"
    else:
        yield call(name, thing)
        arguments = inspect.signature(thing).parameters
        for member, value in vars(thing).items():
            if member.startswith("_"):
                continue
            if inspect.isroutine(value):
                yield call(f"{name}.{member}", getattr(thing, member))
            elif isinstance(value, property) or member not in arguments:
                yield f"{name}.{member}"


def interface():
    for package in sectrust_node, sectrust_node.adversary, sectrust_node.bittorrent:
        for name in package.__all__:
            yield from describe(name, getattr(package, name))
    for command in COMMANDS:
        flags = sorted(name for name in options_of(command) if name.startswith("-"))
        yield " ".join([f"sectrust {command}", *flags])
    for model in MODELS:
        yield f"model {model}: {' '.join(find_model(model).parameters.rules())}"
    for name, behaviour in BEHAVIOURS.items():
        yield f"behaviour {name}: {' '.join(behaviour.rules())}"
    yield f"limits: {' '.join(Limits.rules())}"
    yield f"scenarios: {' '.join(shipped_scenarios())}"
    yield f"experiments: {' '.join(EXPERIMENTS)}"


def test_the_public_interface_is_the_listed_one():
    assert list(interface()) == Path(__file__).with_name("interface.txt").read_text().splitlines()


def test_every_error_of_the_package_has_the_one_base_class():
    errors = {
        thing
        for module in pkgutil.walk_packages(sectrust_node.__path__, "sectrust_node.")
        if not module.name.endswith((".plots", ".tpe"))  # these need extras
        for thing in vars(import_module(module.name)).values()
        if inspect.isclass(thing)
        and issubclass(thing, Exception)
        and thing.__module__ == module.name
    }
    assert sectrust_node.DealError in errors
    assert [error for error in errors if not issubclass(error, sectrust_node.SectrustError)] == []


if __name__ == "__main__":
    print(*interface(), sep="\n")
