"""A namespace of the tests' own, in which they paste what `sectrust deploy` prints."""

import json
import os
import secrets
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.containers.docker import run, works
from tests.support import SECTRUST


class Namespace:
    """`load` is a command that puts an image on the nodes, or else they pull from `registry`."""

    def __init__(self, folder, context, load, registry):
        self.folder, self.load, self.registry = folder, load, registry
        self.name = f"sectrust-test-{secrets.token_hex(4)}"
        self.images = set()
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith("SECTRUST_")}
        self.variables["PYTHON"] = sys.executable
        self._make_current(context)

    def _make_current(self, context):
        """Printed commands name no context. Put a file before the user's, which stay unchanged."""
        view = run("kubectl", "config", "view", "--minify", "--context", context, "-o", "json")
        settings = json.loads(view)["contexts"][0]["context"] | {"namespace": self.name}
        contexts = [{"name": self.name, "context": settings}]
        file = self.folder / "kubeconfig"
        file.write_text(json.dumps({"current-context": self.name, "contexts": contexts}))
        theirs = os.environ.get("KUBECONFIG") or Path.home() / ".kube/config"
        self.variables["KUBECONFIG"] = f"{file}{os.pathsep}{theirs}"

    def __enter__(self):
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        self.create("Namespace", self.name, labels)
        return self

    def __exit__(self, *error):
        try:
            print(self.kubectl("get", "pods"), self.kubectl("get", "events"), sep="\n")
        finally:
            self.kubectl("delete", "namespace", self.name)
            for image in self.images:
                works("docker", "rmi", image)

    def kubectl(self, *args, **options):
        return run("kubectl", *args, env=self.variables, **options)

    def create(self, kind, name, labels):
        document = {"apiVersion": "v1", "kind": kind, "metadata": {"name": name, "labels": labels}}
        self.kubectl("create", "--filename", "-", input=json.dumps(document))

    def list(self, kinds):
        return json.loads(self.kubectl("get", kinds, "--output", "json"))["items"]

    def image_name(self, repository):
        return f"{self.registry or ''}/{repository}:{self.name}".lstrip("/")

    def delivery(self, image):
        """Return the command that gets a built image to the nodes."""
        self.images.add(image)
        return f"{self.load or 'docker push'} {shlex.quote(image)}"

    def deploy(self, scenario, *options):
        """Return the lines printed to run the scenario and to remove it. All runs share a name."""
        file = self.folder / f"{self.name}.toml"
        file.write_text(scenario)
        image = self.image_name("sectrust-node")  # with no registry, this is the default
        options += ("--image", image) if self.registry else ()
        options += "--target", "kubernetes", "--out", self.folder / secrets.token_hex(4)
        printed = run(*SECTRUST, "deploy", file, *options, env=self.variables)
        start, stop = (
            [line for line in part.splitlines() if line.startswith("  ")]
            for part in printed.split("To remove it:")
        )
        if self.load and image not in self.images:  # the one step that the manual has a user add
            built = next(n for n, line in enumerate(start) if "build-image.sh" in line)
            start.insert(built + 1, self.delivery(image))
        self.images.add(image)
        return start, stop

    @contextmanager
    def paste(self, lines):
        """Yield a shell that runs the lines up to the first failure, and a reader of its output."""
        log = self.folder / f"{secrets.token_hex(4)}.log"
        with log.open("w") as output:
            shell = subprocess.Popen(
                ["bash", "-exc", "\n".join(lines)],
                env=self.variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            yield shell, log.read_text
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
            shell.wait()
            print(log.read_text())
