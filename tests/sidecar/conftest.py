from collections import Counter

import aiohttp
import pytest

from sectrust_node.sidecar.api import Api
from tests.sidecar.rig import Sidecar


@pytest.fixture
def sidecar(rig):
    async def start(*known, token=None, **options):
        node = await rig.node(*known, **options)
        api = Api(lambda: node, "127.0.0.1:0", token, Counter())
        url = await rig.enter_async_context(api.serving())
        return Sidecar(node, api, url, await rig.enter_async_context(aiohttp.ClientSession()))

    return start
