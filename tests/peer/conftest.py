import pytest

from tests.peer.rig import Rig


@pytest.fixture
async def rig():
    async with Rig() as rig:
        yield rig
