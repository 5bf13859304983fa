"""`python -m tests.release.pick_rate [MODEL]`: `bench sidecar`, against the last release."""

import asyncio
import sys
import tempfile
from pathlib import Path

from sectrust_node.lab.bench.measure import Effort
from sectrust_node.lab.bench.sidecar import picks
from tests.release.builds import RELEASES, install

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        release = install(RELEASES[-1], Path(folder)).check_imports()
        effort = Effort(sys.argv[1] if sys.argv[1:] else "sectrust", quick=False)
        for measure in asyncio.run(picks(effort, release.site)):
            print(measure.as_data())
