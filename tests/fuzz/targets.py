"""What the fuzzer feeds, and what must hold whatever it feeds. This file needs no fuzzer.

A signature or a checksum would stop every mutation at the door, so the targets supply a good one:
any stranger can sign what it likes.
"""

import json
from contextlib import suppress
from functools import cache

from sectrust_node import Identity, MessageError, Node, Opinion, Report, SignedReports, TrustEngine
from sectrust_node.common.errors import InputError
from sectrust_node.peer.storage import formats, keys, saver
from sectrust_node.trust.engine import ledger_of
from sectrust_node.trust.models import MODELS
from sectrust_node.trust.snapshot import DamageError
from sectrust_node.wire import fields, messages
from sectrust_node.wire.codec import pack, read_envelope, signed_bytes
from sectrust_node.wire.compact_reports import Wish, encode_compact
from sectrust_node.wire.identity import sign
from sectrust_node.wire.records import read_record, verify_record
from sectrust_node.wire.refusal import CLASSES
from sectrust_node.wire.report_messages import CompactReport
from sectrust_node.wire.reports import decode_report, encode_report
from tests.fuzz import exchanges
from tests.support import ROOT, Clock, model_of, runtime_of

ME, STRANGER = Identity(bytes(32)), Identity(b"\1" * 32)
MODEL_NAMES = sorted(MODELS)
NOW_S = 1.8e9
ROOM = 2**20


def signed(message_type, payload):
    signature = sign(STRANGER, signed_bytes(message_type, payload))
    return pack((1, STRANGER.public_key, payload, signature))


def hear_opinions(data):
    report = decode_report("stranger", data)
    assert Report(report.issuer, report.opinions, report.extra) == report
    assert decode_report("stranger", encode_report(report)) == report
    for model in ("sectrust", "hardened"):
        engine = TrustEngine("me", model, clock=Clock())
        engine.hear(report)
        for subject in list(report.opinions)[:3]:
            assert 0 <= engine.score(subject).trust <= 1
            engine.record(subject, 1)
            assert 0 <= engine.credibility("stranger") <= 1


def read_compact(data):
    wish = Wish(128, ROOM, held={"bob": Opinion(1, 0.5, 2), ME.id: Opinion(0, 0, 1)})
    said = CompactReport.decode(data)
    wish.context, wish._salt = said.context, said.salt  # which an issuer is told
    report = wish.read("stranger", data)
    assert Report(report.issuer, report.opinions, report.extra, report.context) == report
    again = Wish(128, ROOM).read("stranger", encode_compact(report, None, 128, ROOM))
    assert list(again.opinions) == list(report.opinions)


DECODERS = {
    "envelope": lambda data: read_envelope(data, fields.MAX_REPLY_BYTES).verify("hello"),
    **{kind.type: kind.decode for kind in messages.TYPES},
    "opinions": hear_opinions,
    "report": read_compact,
    "address": lambda data: verify_record(read_record(signed("address", data))),
    "broadcast": lambda data: SignedReports(TrustEngine(ME.id), ME).hear(signed("broadcast", data)),
}
DECODER_NAMES = list(DECODERS)


def decode_message(data):
    """The first byte picks the decoder. It may refuse, but only with a named class."""
    if data:
        try:
            DECODERS[DECODER_NAMES[data[0] % len(DECODERS)]](data[1:])
        except MessageError as error:
            assert error.reason in CLASSES


def message_seeds():
    def seed(decoder, data):
        return bytes([DECODER_NAMES.index(decoder)]) + data

    vectors = json.loads((ROOT / "protocol/vectors/v1.json").read_text())
    yield seed("opinions", pack(vectors["opinions"]))
    for vector in json.loads((ROOT / "protocol/vectors/reports-v1.json").read_text())["answers"]:
        if "report" in vector["fields"]:
            yield seed("report", bytes.fromhex(vector["fields"]["report"]))
    for group in ("requests", "replies", "addresses", "broadcasts"):
        for vector in vectors[group]:
            yield seed("envelope", body := bytes.fromhex(vector["body"]))
            with suppress(ValueError):
                yield seed(vector["type"], read_envelope(body, len(body)).payload)


@cache
def runtime_for(model):
    return runtime_of(Node(identity=ME, model=model, networks="loopback"))


def load_state(data):
    """The first byte picks the model. What loads must save and load again.

    The ranges of a model's own fields are not checked: only the checksum guards those.
    """
    if not data:
        return
    model, body = MODEL_NAMES[data[0] % len(MODELS)], data[1:]
    for decode in (keys.decode_key, lambda file: list(formats.decode_state(file))):
        with suppress(DamageError, InputError):
            decode(body)
    runtime = runtime_for(model)
    engine = runtime.local.engine = TrustEngine(ME.id, model, clock=Clock())
    try:
        saver.load(runtime, formats.encode_state([body]), NOW_S)
    except (DamageError, InputError):
        return
    for partner in model_of(engine).partners.values():
        Report("me", {"bob": Opinion(partner.satisfaction, 0, partner.count, partner.age(0))})
    again = formats.encode_state(list(map(formats.encode_part, ledger_of(engine).snapshot())))
    ledger_of(TrustEngine(ME.id, model)).restore(formats.decode_state(again), 0)


def state_seeds():
    yield b"\0" + keys.encode_key(ME)
    book = {"sequence": 1, "records": [["00ff", 5]]}
    for number, model in enumerate(MODEL_NAMES):
        engine = TrustEngine(ME.id, model, clock=Clock(), seed=1)
        engine.hear(Report("carol", {"bob": Opinion(1, 0.5, 2, 9.0), "dave": Opinion(0, 0, 1)}))
        for subject in ("carol", "bob", "bob"):
            engine.record(subject, 0.75)
        engine.conceal("carol")
        parts = [{"saved_at": NOW_S - 60, "book": book}, *ledger_of(engine).snapshot()]
        yield bytes([number]) + b"".join(map(formats.encode_part, parts))


TARGETS = {
    "messages": (decode_message, message_seeds),
    "requests": (exchanges.serve_request, exchanges.request_seeds),
    "replies": (exchanges.take_reply, exchanges.reply_seeds),
    "state": (load_state, state_seeds),
}
