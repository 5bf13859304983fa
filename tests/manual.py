"""The manual's pages, taken apart and run."""

import os
import re
import signal
import subprocess
import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1``` *$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:py|toml))\n")
PROGRAMS = Path(sys.executable).parent


class Block(NamedTuple):
    line: int
    language: str
    code: str

    @property
    def file_name(self):
        name = FILE_NAME.match(self.code)
        return name[1] if name and self.language in ("python", "toml") else None


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(text.count("\n", 0, fence.start()) + 1, fence[2], textwrap.dedent(fence[3]))
        for fence in FENCE.finditer(text)
    ]


def prose_of(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def save_files(page, folder):
    for block in blocks_of(page):
        if block.file_name:
            (folder / block.file_name).write_text(block.code, encoding="utf-8")


def run_page(page, languages, folder, programs=PROGRAMS):
    commands = {"python": [programs / "python", "-c"], "sh": ["bash", "-euo", "pipefail", "-c"]}
    save_files(page, folder)
    for block in blocks_of(page):
        if block.language in languages and not block.file_name:
            status, output = run([*commands[block.language], block.code], folder, programs)
            assert status == 0, f"{page}, line {block.line}:\n{block.code}\n{output}"


def run(command, folder, programs=PROGRAMS):
    """Run it with `programs` first on PATH. Whatever it leaves in the background ends with it."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("SECTRUST_")}
    env["PATH"] = f"{programs}{os.pathsep}{env['PATH']}"
    if programs != PROGRAMS:
        env.pop("PYTHONPATH", None)  # or the checkout could stand in for what is installed there
    with (folder / ".output").open("w+", errors="replace") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            status = process.wait(timeout=240)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        output.seek(0)
        return status, output.read()[-4000:]
