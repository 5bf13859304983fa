import pickle
import subprocess
import sys
import tracemalloc
from contextlib import suppress
from fractions import Fraction

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sectrust_node import Identity, MessageError, Opinion, Report, SignedReports, TrustEngine
from sectrust_node.wire import messages
from sectrust_node.wire.codec import pack, read_envelope, sign_message, unpack
from sectrust_node.wire.identity import verify, work_of
from sectrust_node.wire.records import host_of
from sectrust_node.wire.replay_guard import ReplayGuard
from sectrust_node.wire.reports import decode_report, encode_report

P = 2**255 - 19
GOOD = Opinion(1.0, 0.5, 2)

units = st.floats(0, 1)
opinions = st.builds(Opinion, units, units, st.integers(1, 2**63 - 1), st.floats(0, 1e18))
scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats()
values = st.recursive(scalars | st.text() | st.binary(), st.lists, max_leaves=5)


def channel(identity=None, params=None, **options):
    identity = identity or Identity.generate()
    engine = TrustEngine(identity.id, params=params)
    return engine, SignedReports(engine, identity, **options)


def test_the_engine_alone_loads_no_library():
    code = (
        "import sys; from sectrust_node import TrustEngine; TrustEngine('me').score('you');"
        "assert not {'aiohttp', 'pydantic', 'cryptography', 'msgpack'} & set(sys.modules);"
        "from sectrust_node import SignedReports; assert 'aiohttp' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_identity_carries_its_work_and_hides_its_seed():
    identity = Identity.generate(work_bits=6)
    assert work_of(Identity(identity.seed).public_key) >= 6
    assert pickle.loads(pickle.dumps(identity)).id == identity.id
    assert repr(identity) == f"<Identity {identity.id}>"
    with pytest.raises(ValueError, match="32 bytes"):
        Identity(b"short")


def test_every_encoding_of_a_small_order_point_is_refused():
    # From the curve's equation: a point of order 8 doubles to y = 0, so d·y⁴ + 2·y² − 1 = 0.
    def roots(square):
        root = pow(square, (P + 3) // 8, P)
        both = root, root * pow(2, (P - 1) // 4, P) % P
        return [y for r in both if (r * r - square) % P == 0 for y in (r, P - r)]

    d = -121665 * pow(121666, -1, P) % P
    order_8 = [y for root in roots(1 + d) for y in roots((root - 1) * pow(d, -1, P) % P)]
    assert len(order_8) == 2
    for y in (0, 1, P - 1, P, P + 1, *order_8):
        for sign_bit in (0, 1 << 255):
            with pytest.raises(MessageError, match="weak-key"):
                verify((y | sign_bit).to_bytes(32, "little"), b"\1" + bytes(63), b"anything")


def test_no_byte_of_a_message_can_be_altered():
    sealed = channel()[1].seal(Report("me", {"bob": GOOD}))
    engine, reports = channel()
    for at in range(len(sealed)):
        with pytest.raises(MessageError):
            reports.hear(sealed[:at] + bytes([sealed[at] ^ 1]) + sealed[at + 1 :])
    assert not engine.explain("bob").witnesses


@pytest.mark.parametrize(
    "data",
    [
        b"\xdc\x04\x00" * 1000,
        b"\xdd\xff\xff\xff\xff",
        b"\xdf\xff\xff\xff\xff",
        b"\xc6\xff\xff\xff\xff",
        b"\x91" * 100_000 + b"\xc0",
        b"\x91" * 500 + b"\xc0",
        msgpack.packb([[{}] * 1000] * 100),
    ],
    ids=["nested headers", "array", "map", "bin", "deep", "less deep", "many containers"],
)
def test_a_hostile_document_is_refused_in_little_memory(data):
    tracemalloc.start()
    try:
        with pytest.raises(MessageError):
            unpack(data)
        assert tracemalloc.get_traced_memory()[1] < 100_000 + 3 * len(data)
    finally:
        tracemalloc.stop()


@given(st.binary(max_size=200))
def test_noise_is_refused_by_class(data):
    with pytest.raises(MessageError):
        read_envelope(data, 1000).verify("ask")


@pytest.mark.parametrize("size", [0, 255, 256, 65_535, 65_536])
def test_the_usual_envelope_and_a_longer_encoding_read_alike(size):
    parts = b"k" * 32, b"p" * size, b"s" * 64
    data = pack([1, *parts])
    assert read_envelope(data, 10**6) == read_envelope(b"\xdc\0\4" + data[1:], 10**6) == parts
    with pytest.raises(MessageError, match="malformed"):
        read_envelope(data[:-66] + b"p" + data[-66:], 10**6)


@given(st.sampled_from(messages.TYPES), st.data())
def test_any_fields_are_either_valid_or_refused_by_class(kind, data):
    fields = data.draw(st.dictionaries(st.sampled_from(list(kind.model_fields)), values))
    with suppress(MessageError):
        assert isinstance(kind.decode(pack(fields)), kind)


@given(st.dictionaries(st.text(max_size=20), opinions), st.dictionaries(st.text(max_size=9), units))
def test_a_report_survives_the_wire(said, extra):
    report = Report("carol", said, extra)
    assert decode_report("carol", encode_report(report)) == report


def test_what_cannot_travel_is_left_out():
    unfit = ["x" * 513, "é" * 257, "\udc80"]
    said = dict.fromkeys([*unfit, "é" * 256], GOOD) | {"odd": Opinion(True, Fraction(1, 2), True)}
    report = decode_report("me", encode_report(Report("me", said, dict.fromkeys(unfit, 1)), 2))
    assert report == Report("me", {"é" * 256: GOOD, "odd": Opinion(1.0, 0.5, 1)})


def test_the_largest_report_fits_its_bound():
    names = [f"{n:0512}" for n in range(1024)]
    said = dict.fromkeys(names, Opinion(0.1, 0.1, 2**63 - 1, 0.1))
    report = Report("me", said, dict.fromkeys(names[:256], 0.1))
    assert channel()[1].hear(channel()[1].seal(report)).opinions == said


def test_reports_share_their_subjects():
    data = encode_report(Report("me", {"a subject": GOOD}))
    (first,), (second,) = (decode_report("me", data).opinions for _ in range(2))
    assert first is second


def test_a_sealed_report_is_its_signers_whatever_it_says():
    (mine, sender), (theirs, receiver) = channel(), channel()
    mine.record("bob", 1)
    assert receiver.hear(sender.seal()).issuer == mine.me
    assert receiver.hear(sender.seal(Report("carol", {"bob": GOOD}))).issuer == mine.me
    assert theirs.recommenders("bob") == {mine.me}


def test_an_application_names_its_own_peers():
    ann, bea = Identity.generate(), Identity.generate()
    name_of = {ann.public_key: "ann", bea.public_key: "bea"}.__getitem__
    sender = SignedReports(TrustEngine("ann"), ann, name_of=name_of)
    receiver = SignedReports(TrustEngine("bea"), bea, name_of=name_of)
    assert receiver.hear(sender.seal()).issuer == "ann"
    with pytest.raises(MessageError, match="not-allowed"):
        receiver.hear(channel()[1].seal())
    with pytest.raises(ValueError, match="its key proves 'bea'"):
        SignedReports(TrustEngine("ann"), bea, name_of=name_of)


def test_the_sequence_rises_across_restarts(monkeypatch):
    identity, (_, receiver) = Identity.generate(), channel()
    before = channel(identity)[1].seal()
    restarted = channel(identity)[1]
    receiver.hear(restarted.seal())
    with pytest.raises(MessageError, match="outdated"):
        receiver.hear(before)
    monkeypatch.setattr("time.time_ns", lambda: 0)
    receiver.hear(channel(identity, sequence=restarted.sequence)[1].seal())


def test_a_flood_of_keys_neither_fills_memory_nor_lets_an_old_report_back():
    engine, receiver = channel(params={"max_reports": 8})
    partner, sender = channel()
    engine.record(partner.me, 1)
    old = sender.seal()
    receiver.hear(sender.seal())
    empty = {"sequence": 1, "opinions": encode_report(Report("", {}))}
    for _ in range(200):
        receiver.hear(sign_message(Identity.generate(), "broadcast", empty))
    assert len(receiver._latest) < 100
    with pytest.raises(MessageError, match="outdated"):
        receiver.hear(old)


@given(st.lists(st.tuples(st.integers(0, 12), st.floats(0, 8)), max_size=80))
def test_no_transaction_is_served_twice_in_bounded_memory(steps):
    tokens, now, signed_with, served = ReplayGuard(10, 4, 0), 0, {}, []
    for number, pause_s in steps:
        now += pause_s
        is_new = number not in signed_with
        token = signed_with.setdefault(number, tokens.current(now))
        try:
            tokens.spend(token, b"key", bytes([number]), now)
            served.append(number)
        except MessageError:
            assert not is_new
        assert sum(map(len, tokens._served.values())) <= 4
    assert served == list(signed_with)


def test_a_token_outlives_its_successors_issue_but_not_its_lifetime():
    tokens = ReplayGuard(10, 100, 0)
    token = tokens.current(0)
    assert tokens.current(9) != token
    tokens.spend(token, b"key", b"1", 9.9)
    with pytest.raises(MessageError, match="stale-token"):
        tokens.spend(token, b"key", b"2", 10)


@pytest.mark.parametrize(
    "url",
    [
        *("http://127.1", "http://0x7f000001", "http://0177.0.0.1", "http://a.0x1", "http://1"),
        *("http://[fe80::1%25eth0]", "http://[1.2.3.4]", "http://a:0", "http://a:65536"),
        *("http://a/../b", "http://a/", "http://a#", "http://a\n", "http://a..b", "http://é"),
        *("file:///etc", "http://", "http://a\\@b", "http://a/" + "x" * 256),
    ],
)
def test_a_url_that_parsers_could_read_differently_is_no_address(url):
    assert host_of(url) is None
