"""Reports as bytes: inside a reply, or signed on their own for any other transport."""

from collections.abc import Callable, Collection, Mapping
from itertools import islice, repeat
from typing import TypeVar

from sectrust_node.common.errors import InputError
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.turn import REPORT_OPINIONS
from sectrust_node.trust.values import Opinion, Report, trusted_report
from sectrust_node.wire.codec import pack, read_envelope, sign_message
from sectrust_node.wire.fields import MAX_OPINIONS, MAX_REPLY_BYTES, MAX_SUBJECT_BYTES
from sectrust_node.wire.identity import Admission, Identity, check_work_bits, id_of, share
from sectrust_node.wire.records import next_sequence
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.report_messages import Broadcast, Opinions

_COLUMN_TYPES = float, float, int, float

_LEAST_SEQUENCES = 64  # remembered before any is forgotten

T = TypeVar("T")


def fits(subject: str) -> bool:
    """Whether a subject can travel. A lone surrogate has no UTF-8."""
    try:
        return len(subject.encode()) <= MAX_SUBJECT_BYTES
    except UnicodeEncodeError:
        return False


def all_fit(subjects: Collection[str]) -> bool:
    if "".join(subjects).isascii():  # the usual case, without a call for each subject
        return max(map(len, subjects), default=0) <= MAX_SUBJECT_BYTES
    return all(map(fits, subjects))


def fitting(table: Mapping[str, T]) -> Mapping[str, T]:
    return table if all_fit(table) else {name: table[name] for name in table if fits(name)}


def encode_report(report: Report, limit: int = MAX_OPINIONS) -> bytes:
    """The first `limit` opinions whose subjects can travel."""
    opinions, extra = fitting(report.opinions), fitting(report.extra)
    columns = tuple(zip(*islice(opinions.values(), limit), strict=True)) or ((),) * 4
    fields: dict[str, object] = {"subjects": tuple(islice(opinions, limit))}
    for name, kind, column in zip(Opinion._fields, _COLUMN_TYPES, columns, strict=True):
        fields[name] = tuple(map(kind, column))  # a Report also takes True, or a Fraction
    if extra:
        fields["extra_names"] = tuple(extra)
        fields["extra_values"] = tuple(map(float, extra.values()))
    return pack(fields)


def decode_report(issuer: str, data: bytes, context: str | None = None) -> Report:
    said = Opinions.decode(data)
    rows = zip(said.satisfaction, said.direct_trust, said.count, said.age, strict=True)
    try:
        # tuple.__new__ skips Opinion's constructor, which is Python and would double the cost.
        made = map(tuple.__new__, repeat(Opinion), rows)
        opinions: dict[str, Opinion] = dict(zip(map(share, said.subjects), made, strict=True))
        extra = dict(zip(map(share, said.extra_names), said.extra_values, strict=True))
    except ValueError:
        raise MessageError("malformed", "the columns differ in length") from None
    if len(opinions) != len(said.subjects) or len(extra) != len(said.extra_names):
        raise MessageError("malformed", "a name is repeated")
    if not all_fit(said.subjects + said.extra_names):
        raise MessageError("too-large", f"a name has more than {MAX_SUBJECT_BYTES} bytes")
    return trusted_report(issuer, opinions, extra, context)


class SignedReports:
    """Carries an engine's reports over any transport: `seal` at one end, `hear` at the other.

    Args:
        engine: The one whose reports are signed, and which hears those of others.
        identity: The key that signs.
        name_of: Gives a report's issuer from the raw Ed25519 key that signed it: by default, the
            key's id. It may raise ValueError or KeyError for a key that it does not accept.
        work_bits: The proof of work demanded of other peers' keys.
        sequence: The attribute's last value. It is needed only where the wall clock may step back.

    Attributes:
        sequence: The number of the last report signed. It follows the wall clock, so it rises
            across restarts.

    Raises:
        ValueError: Unless the engine is named `name_of(identity.public_key)`.
    """

    def __init__(
        self,
        engine: TrustEngine,
        identity: Identity,
        *,
        name_of: Callable[[bytes], str] = id_of,
        work_bits: int = 0,
        sequence: int = 0,
    ) -> None:
        check_work_bits(work_bits)
        if (name := name_of(identity.public_key)) != engine.me:
            raise InputError(f"the engine is named {engine.me!r}, but its key proves {name!r}")
        self.sequence = sequence
        self._engine, self._identity, self._name_of = engine, identity, name_of
        self._admission, self._ledger = Admission(work_bits), ledger_of(engine)
        self._latest: dict[tuple[str, str | None], int] = {}  # by issuer and context
        self._prune_at = _LEAST_SEQUENCES

    def seal(self, report: Report | None = None, *, context: str | None = None) -> bytes:
        """Return a report as signed bytes. They are not encrypted.

        Args:
            report: By default the engine's, of its 128 latest partners.
            context: The kind of service. A given report names its own.

        Raises:
            ValueError: If the two contexts differ, or for a report of more than 1,024 opinions.
        """
        if report is None:
            report = self._engine.report(limit=REPORT_OPINIONS, context=context)
        elif context not in (None, report.context):
            raise InputError(f"the report is of the context {report.context!r}, not {context!r}")
        if len(report.opinions) > MAX_OPINIONS:
            raise InputError(f"a signed report holds {MAX_OPINIONS} opinions at most")
        self.sequence = next_sequence(self.sequence)
        fields: dict[str, object] = {"sequence": self.sequence}
        if report.context is None:
            fields["opinions"] = encode_report(report)
        else:
            fields |= {"context": report.context, "context_opinions": encode_report(report)}
        return sign_message(self._identity, Broadcast.type, fields)

    def hear(self, data: bytes) -> Report:
        """Verify a signed report, give it to the engine, and return it.

        Args:
            data: The bytes from another peer's `seal`.

        Raises:
            MessageError: If they are malformed, altered, outdated or from a refused key.
        """
        envelope = read_envelope(bytes(memoryview(data)), MAX_REPLY_BYTES)
        self._admission.check(envelope.key)
        envelope.verify(Broadcast.type)
        broadcast = Broadcast.decode(envelope.payload)
        try:
            issuer = self._name_of(envelope.key)
        except (KeyError, ValueError):
            raise MessageError("not-allowed", "the key has no name") from None
        context, opinions, stray = broadcast.context, broadcast.opinions, broadcast.context_opinions
        if context is not None:
            opinions, stray = stray, opinions
        if opinions is None or stray is not None:
            raise MessageError("malformed", "the opinions are missing, or in the wrong field")
        report = decode_report(issuer, opinions, context)
        if broadcast.sequence <= self._latest.get((issuer, context), -1):
            raise MessageError("outdated", "a report at least as new has been heard")
        self._latest[issuer, context] = broadcast.sequence  # first: a watch's callback may call us
        self._engine.hear(report)
        # A sequence number matters only while its report is held, so the engine's bound applies.
        if len(self._latest) > self._prune_at:
            self._latest = {key: last for key, last in self._latest.items() if self._holds(*key)}
            self._prune_at = 2 * len(self._latest) + _LEAST_SEQUENCES
        return report

    def _holds(self, issuer: str, context: str | None) -> bool:
        return issuer in self._ledger.for_reading(context).reports.reports
