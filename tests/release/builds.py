"""A release, or the checkout, as something that runs in subprocesses."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PROGRAMS = Path(__file__).with_name("programs")
SECTRUST = ("-m", "sectrust_node")

# The commit of every release. Each test in this folder runs against each of them.
RELEASES = ["a599de0"]


@dataclass(frozen=True)
class Build:
    site: Path  # the folder from which the package is imported
    source: Path

    @contextmanager
    def started(self, *args, **streams):
        """Python with this build first on its path, killed at the end if it still runs."""
        env = {name: value for name, value in os.environ.items() if "SECTRUST_" not in name}
        with subprocess.Popen(
            [sys.executable, "-P", *map(str, args)],
            env=env | {"PYTHONPATH": str(self.site)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            **streams,
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def python(self, *args):
        with self.started(*args, stderr=subprocess.PIPE) as process:
            output, errors = process.communicate()
        assert process.returncode == 0, errors
        return output

    def sectrust(self, *args):
        return json.loads(self.python(*SECTRUST, *args, "--json"))

    @contextmanager
    def daemon(self, *args):
        """Yields what `sectrust node` prints when it is ready."""
        with self.started(*SECTRUST, "node", "--json", "--duration-s", 120, *args) as process:
            yield read_json(process)
            process.terminate()
            assert process.wait() == 0, "the daemon did not stop cleanly"

    def check_imports(self):
        """The checkout is installed too, and must not stand in for a release."""
        found = self.python("-c", "import sectrust_node; print(sectrust_node.__file__)")
        assert Path(found.strip()) == self.site / "sectrust_node" / "__init__.py", found
        return self

    def listed(self, heading):
        """The words after `heading: ` in this build's list of its public interface."""
        return dict(line.partition(": ")[::2] for line in self.interface())[heading].split()

    def interface(self):
        return (self.source / "tests" / "interface.txt").read_text().splitlines()


def read_json(process):
    line = process.stdout.readline()
    assert line, "the process ended; its captured stderr says why"
    return json.loads(line)


def in_history(commit):
    command = ["git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}"]
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def install(commit, folder):
    """Build a commit's wheel and install it in `folder`. It uses this environment's libraries."""
    archive, source, site = folder / "source.tar", folder / "source", folder / "site"
    source.mkdir()
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    for command in (
        ["git", "-C", ROOT, "archive", "--output", archive, commit],
        ["tar", "-xf", archive, "-C", source],
        [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, source],
    ):
        subprocess.run(command, check=True)
    return Build(site, source)
