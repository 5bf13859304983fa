"""Running examples/peer.js."""

import asyncio
import json
import os
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from tests.support import ROOT

COMMAND = ["node", str(ROOT / "examples/peer.js")]


class ExamplePeer(NamedTuple):
    id: str
    url: str
    process: asyncio.subprocess.Process


@asynccontextmanager
async def example_peer(join=""):
    pipe, env = asyncio.subprocess.PIPE, os.environ | {"SECTRUST_JOIN": join}
    process = await asyncio.create_subprocess_exec(*COMMAND, env=env, stdout=pipe, stderr=pipe)
    try:
        line = await process.stdout.readline()
        assert line, await process.stderr.read()
        yield ExamplePeer(**json.loads(line), process=process)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()
