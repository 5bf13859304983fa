"""The log's handler, on a pipe whose reader falls behind."""

import logging
import os
import re

import pytest

from sectrust_node.sidecar import logs

EVENTS = 3000  # of 100 bytes: more than a pipe and the backlog hold


@pytest.mark.parametrize("blocking", [True, False])
def test_each_event_is_written_in_order_or_counted_as_dropped(monkeypatch, blocking):
    monkeypatch.setattr(logs, "MAX_BACKLOG_BYTES", 10_000)
    read, write = os.pipe()
    os.set_blocking(write, blocking)
    handler = logs.BackgroundHandler(write, "ascii")
    for number in range(EVENTS):
        handler.handle(logging.makeLogRecord({"msg": f"{number:099}"}))
    expected = dropped = 0
    with os.fdopen(read) as reader, os.fdopen(write, "w"):
        while expected < EVENTS:
            line = reader.readline()
            if count := re.fullmatch(r"events dropped .*: (\d+)\n", line):
                expected, dropped = expected + int(count[1]), dropped + int(count[1])
            else:
                assert line == f"{expected:099}\n"
                expected += 1
        handler.handle(logging.makeLogRecord({"msg": "é"}))
        assert reader.readline() == "\\xe9\n"
    assert 0 < dropped < expected == EVENTS
