"""Compose projects that a test starts, watches and removes."""

import json
import os
import secrets
import socket
import subprocess
import urllib.request
from contextlib import suppress
from functools import cache, partial

from tests.support import wait_until

GROUPS = (
    "honest",
    "liar",
    "colluder",
    "oscillator",
    "camouflage",
    "whitewasher",
    "mirror",
    "front",
)
AWKWARD = "${HOME} $$ $(id) {{.Node.ID}} {{{ \"a\": 'b' # *é\\n"

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}: {done.stdout[-2000:]}{done.stderr[-2000:]}"
    return done.stdout.strip()


def works(*command):
    with suppress(OSError):
        return subprocess.run(command, capture_output=True).returncode == 0
    return False


@cache
def compose_command():
    choices = [["docker", "compose"], ["docker-compose"]]
    return next((command for command in choices if works(*command, "version")), None)


wait_for = partial(wait_until, timeout_s=240, pause_s=0.5)


class Project:
    def __init__(self, folder, files, settings):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.name = f"sectrust-test-{secrets.token_hex(4)}"
        self.folder, self.files = folder, [word for file in files for word in ("-f", file)]
        self.variables = {
            **{key: value for key, value in os.environ.items() if not key.startswith("SECTRUST_")},
            **{f"SECTRUST_{group.upper()}_PEERS": "0" for group in GROUPS},
            **{f"SECTRUST_{key.upper()}": str(value) for key, value in settings.items()},
            "SECTRUST_PORT": str(self.port),
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": "600",
        }

    def compose(self, *args):
        return run(*compose_command(), *self.files, *args, cwd=self.folder, env=self.variables)

    def paste(self, commands):
        """Run printed commands in a shell, with whichever Compose is installed."""
        script = "\n".join(commands).replace("docker compose", " ".join(compose_command()))
        options = {"cwd": self.folder, "env": self.variables, "capture_output": True, "text": True}
        return subprocess.run(["sh", "-c", script], **options)

    def containers(self, *services):
        """As `docker inspect` shows them, in the order that they started."""
        label = f"label=com.docker.compose.project={self.name}"
        found = json.loads(run("docker", "inspect", *run("docker", "ps", "-aqf", label).split()))
        found = [
            c for c in found if c["Config"]["Labels"]["com.docker.compose.service"] in services
        ]
        return sorted(found, key=lambda container: container["State"]["StartedAt"])

    def summary(self):
        """None while the observer is away."""
        url = f"http://127.0.0.1:{self.port}/api/summary"
        with suppress(OSError), _DIRECT.open(url, timeout=30) as reply:
            return json.load(reply)

    def summary_when(self, condition):
        return wait_for(lambda: (summary := self.summary()) and condition(summary) and summary)
