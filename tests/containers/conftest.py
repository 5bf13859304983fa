import os
import secrets
import sys

import pytest

from tests.containers.docker import Project, compose_command, run, works
from tests.support import ROOT


@pytest.fixture(scope="session")
def build(need):
    """Build the image from a folder, under a name of its own."""
    need(works("docker", "info"), "Docker is not installed, or not running")
    need(compose_command(), "Docker Compose is not installed")
    names = []

    def build(folder, name=None):
        names.append(name or f"sectrust-node:test-{secrets.token_hex(4)}")
        variables = os.environ | {"PYTHON": sys.executable}
        run("sh", folder / "deploy/build-image.sh", names[-1], env=variables)
        return names[-1]

    yield build
    for name in names:
        works("docker", "rmi", name)


@pytest.fixture(scope="session")
def image(build):
    return build(ROOT)


@pytest.fixture
def up(image):
    projects = []

    def start(*overrides, folder=ROOT, **settings):
        settings = {"image": image, "deals_per_s": 2, "duration_s": 600} | settings
        projects.append(project := Project(folder, ["docker-compose.yml", *overrides], settings))
        project.compose("up", "--detach")
        return project

    yield start
    for project in projects:
        print(project.compose("logs", "--no-color", "--tail", "20"))
        project.compose("down", "--volumes")
