import pytest

from sectrust_node.conformance import link, run
from sectrust_node.conformance.checks import responses


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """On a loaded machine, only the time-outs that a test is about may be short."""
    monkeypatch.setattr(link, "WAIT_S", 60)
    monkeypatch.setattr(responses, "ASK_TIMEOUT_S", 60)
    monkeypatch.setattr(run, "PAUSE_S", 0)
