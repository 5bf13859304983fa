import os

import pytest

from tests.cli.processes import Nodes


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SECTRUST_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def nodes(tmp_path):
    with Nodes(tmp_path) as nodes:
        yield nodes
