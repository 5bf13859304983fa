"""`python -m tests.release.transaction_cost [MODEL]`: a transaction's CPU, beside the release's."""

import json
import sys
import tempfile
from pathlib import Path
from statistics import median

from tests.release.builds import PROGRAMS, RELEASES, ROOT, Build, install

RUNS = 3


def benchmark_ms(build, model):
    return build.sectrust("bench", "transaction", "--model", model)["measures"][0]["product"]


def unhurried_ms(build, model):
    return json.loads(build.python(PROGRAMS / "unhurried.py", model))


def decision_us(build, model):
    return json.loads(build.python(PROGRAMS / "decisions.py", model))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        builds = Build(ROOT, ROOT), install(RELEASES[-1], Path(folder))
        model = sys.argv[1] if sys.argv[1:] else "sectrust"
        for measure in decision_us, benchmark_ms, unhurried_ms:
            runs = [[measure(one.check_imports(), model) for one in builds] for _ in range(RUNS)]
            today, release = map(median, zip(*runs, strict=True))
            ratios = ", ".join(f"{mine / theirs:.2f}" for mine, theirs in runs)
            print(f"{measure.__name__}: {today:.1f} against {release:.1f}; ratios {ratios}")
