"""A rule that a released peer breaks cannot be a MUST of the same version of the protocol."""

import pytest

pytestmark = pytest.mark.release

LATER_RULES = {"max-data", "partial-fingerprint", "variants"}
ITS_FAULTS = {"binary-key"}


def test_a_released_node_breaks_no_must(release, today):
    with release.daemon() as node:
        found = today.sectrust("conformance", node["url"])
    failed = {check["name"] for check in found["checks"] if check["verdict"] == "failed"}
    assert (found["ok"], failed - {"deadline"}) == (True, LATER_RULES | ITS_FAULTS)
