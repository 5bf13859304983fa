"""The Makefile, .ci/run, the GitHub workflow and CONTRIBUTING.md agree on what is checked."""

import re

import yaml

from tests.support import ROOT

CHECK = re.compile(r"(?<![\w./-])(?:lint|test|docs)(?:-[a-z]+)?(?![\w./-])")


def checks_in(lines):
    return set(CHECK.findall(" ".join(lines)))


def lines_of(*files):
    return [line.strip() for file in files for line in (ROOT / file).read_text().splitlines()]


def test_every_check_is_run_by_both_kinds_of_ci_and_is_described():
    rules = (re.match(r"([a-z -]+):", line) for line in lines_of("Makefile"))
    checks = checks_in(rule[1] for rule in rules if rule)
    assert {"lint", "test", "test-slow"} < checks

    scripts = lines_of(".ci/run", ".ci/kubernetes")
    assert checks_in(line for line in scripts if line.startswith("make ")) == checks

    jobs = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text())["jobs"]
    steps = [step.get("run", "") for job in jobs.values() for step in job["steps"]]
    assert checks_in(steps + jobs["make"]["strategy"]["matrix"]["targets"]) == checks

    rows = (line.split("|")[1] for line in lines_of("CONTRIBUTING.md") if line.startswith("|"))
    assert checks_in(rows) == checks
