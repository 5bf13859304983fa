"""The commands, from what `--help` prints."""

import inspect
from importlib import import_module

import click

from sectrust_node.cli import COMMANDS
from tests.reference.markdown import code, table


def option_row(option, context):
    flags, _ = option.get_help_record(context)
    extra = option.get_help_extra(context)
    default = extra.get("default", "").strip('"')
    in_words = isinstance(option.show_default, str) and " " in default
    default = default.removeprefix("(").removesuffix(")")
    notes = [option.help or ""]
    if option.multiple and "Repeat" not in notes[0]:
        notes.append("Repeatable.")
    if "range" in extra:
        notes.append(f"Range: {code(extra['range'])}.")
    return code(flags), default if in_words or not default else code(default), " ".join(notes)


def page():
    yield "# Commands"
    yield (
        "`sectrust COMMAND --help` prints the same text, and `python -m sectrust_node` is the\n"
        "same program. Every option also has an environment variable: `--deals-per-s` is\n"
        "`SECTRUST_DEALS_PER_S`. Bad input gives one line on standard error, and exit status 2."
    )
    links = [(f"[{code(name)}](#sectrust-{name})", text) for name, text in COMMANDS.items()]
    yield table(["command", "what it does"], links)
    for name in COMMANDS:
        command = import_module(f"sectrust_node.cli.{name}").command
        context = click.Context(command)
        yield f"## sectrust {name}"
        yield f"```text\nsectrust {name} {' '.join(command.collect_usage_pieces(context))}\n```"
        yield inspect.cleandoc(command.help)
        yield command.epilog
        shown = [x for x in command.params if isinstance(x, click.Option) and not x.hidden]
        yield table(["option", "default", "meaning"], [option_row(x, context) for x in shown])
