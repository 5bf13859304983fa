"""The memory that an idle peer uses."""

import asyncio
import re
import sys
from pathlib import Path

from sectrust_node.common.errors import InputError
from sectrust_node.lab.bench.measure import Effort, Measure, plain_environment

_LIBRARIES = """
import aiohttp.web, msgpack, time
import cryptography.hazmat.primitives.asymmetric.ed25519
from pydantic import BaseModel
print(flush=True)
time.sleep(60)
"""


async def memory(effort: Effort) -> list[Measure]:
    """Measure anonymous memory only, since the rest is shared between processes."""
    if sys.platform != "linux":
        raise InputError("the memory benchmark needs Linux")
    node = "-m", "sectrust_node", "node", "--listen", "127.0.0.1:0", "--duration-s", "60"
    product = await _anonymous_mb(*node, "--model", effort.model)
    baseline = await _anonymous_mb("-c", _LIBRARIES)
    return [Measure("memory of an idle peer", "MB", product, baseline, 1.3)]


async def _anonymous_mb(*arguments: str) -> float:
    """Run Python with these arguments, and measure it once it has printed a line."""
    child = await asyncio.create_subprocess_exec(
        sys.executable, *arguments, stdout=asyncio.subprocess.PIPE, env=plain_environment()
    )
    try:
        assert child.stdout
        await child.stdout.readline()
        status = Path(f"/proc/{child.pid}/status").read_text()
        return int(re.findall(r"RssAnon:\s*(\d+)", status)[0]) * 1024 / 1e6
    finally:
        child.kill()
        await child.communicate()
