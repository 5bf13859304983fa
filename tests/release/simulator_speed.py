"""`python -m tests.release.simulator_speed`: the simulator's CPU time, beside the first release's.

It fails if any figure of a summary differs.
"""

import compileall
import os
import tempfile
from pathlib import Path

from tests.release.builds import RELEASES, ROOT, Build, install
from tests.release.compare import assert_values_kept

RUNS = "thesis-random", "thesis-random --ask all", "thesis", "thesis --ask all"


def timed(build, run):
    before = os.times()
    summary = build.sectrust("simulate", *run.split())
    return summary, os.times().children_user - before.children_user


if __name__ == "__main__":
    compileall.compile_dir(ROOT / "sectrust_node", quiet=1)  # as pip does for the release
    with tempfile.TemporaryDirectory() as folder:
        builds = Build(ROOT, ROOT), install(RELEASES[0], Path(folder))
        for run in RUNS:
            (new, new_s), (old, old_s) = (timed(build.check_imports(), run) for build in builds)
            assert_values_kept(old, new)
            print(f"{run}: {new_s:.1f} s against {old_s:.1f} s, {old_s / new_s:.1f} times as fast")
