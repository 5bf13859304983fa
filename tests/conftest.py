import os
import secrets
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.peer.rig import Rig

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=50,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data in ../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def need():
    """What a machine lacks skips a test, except in CI, where that would hide a failure."""

    def check(condition, reason):
        if not condition:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session", autouse=True)
def caches(tmp_path_factory):
    """Commands save their runs in here, and not in the user's home."""
    folder = tmp_path_factory.mktemp("caches")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        yield folder


@pytest.fixture(autouse=True)
def saved_runs(caches):
    """The folder of this test's saved runs. No test is served those of another."""
    cache = caches / secrets.token_hex(8)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(cache))
        yield cache / "sectrust/runs"


@pytest.fixture
async def rig():
    async with Rig() as rig:
        yield rig
