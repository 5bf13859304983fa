"""The package against the vectors of protocol/reports.md."""

import json
import runpy

import pytest

from sectrust_node import Identity, MessageError, Opinion, SignedReports, TrustEngine
from sectrust_node.wire import compact_reports
from sectrust_node.wire.codec import pack
from sectrust_node.wire.report_messages import AskReplyFields
from tests.support import ROOT

TEXT = (ROOT / "protocol/vectors/reports-v1.json").read_text()
VECTORS = json.loads(TEXT)


def each(name):
    return pytest.mark.parametrize("vector", VECTORS[name], ids=lambda x: x.get("name"))


def outcome(action):
    try:
        return "ok", action()
    except MessageError as error:
        return error.reason, None


def wish(monkeypatch, salt, held, want=128, room=1024, context=None):
    monkeypatch.setattr(compact_reports.os, "urandom", lambda _: bytes.fromhex(salt))
    opinions = {subject: Opinion(*said) for subject, *said in held}
    return compact_reports.Wish(want, room, context, held=opinions)


def test_the_file_is_what_its_generator_writes():
    assert runpy.run_path(ROOT / "protocol/generate_reports.py")["text"]() == TEXT


@each("hashes")
def test_hashes(vector, monkeypatch):
    held = [[vector["subject"], vector["satisfaction"], 0, vector["count"]]]
    assert wish(monkeypatch, vector["salt"], held).fields()["have"].hex() == vector["hash"]


@each("answers")
def test_answers(vector, monkeypatch):
    asked = wish(monkeypatch, *(vector[key] for key in ("salt", "held", "want", "room", "context")))
    payload = pack({name: bytes.fromhex(value) for name, value in vector["fields"].items()})
    verdict, report = outcome(lambda: asked.read_reply("bob", AskReplyFields.decode(payload)))
    assert verdict == vector["expect"]
    if report:
        assert report.context == vector["heard_in"]
        assert [[name, *said] for name, said in report.opinions.items()] == vector["opinions"]


@each("broadcasts")
def test_broadcasts(vector):
    identity = Identity.generate()
    channel = SignedReports(TrustEngine(identity.id), identity)
    for earlier in vector["after"]:
        channel.hear(bytes.fromhex(earlier))
    verdict, report = outcome(lambda: channel.hear(bytes.fromhex(vector["body"])))
    assert (verdict, report and report.context) == (vector["expect"], vector.get("heard_in"))


@each("opinions")
def test_opinions(vector):
    engine = TrustEngine("me", clock=lambda: 0)
    for value in vector["outcomes"]:
        engine.record("bob", value)
    said = engine.report().opinions["bob"]
    assert said.satisfaction == pytest.approx(vector["satisfaction"])
    assert said.direct_trust == pytest.approx(0.8495 * said.satisfaction, abs=1e-4)
