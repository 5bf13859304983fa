"""Reports in few bytes: 16-bit numbers, binary ids, and no opinion that the asker already has.

The asker sends a salted hash of each opinion that it holds, and the issuer answers a matching one
with its position. Neither side remembers anything between requests, so a restart or a lost reply
cannot put them out of step. Direct trust and age change with time alone, so they always travel:
the asker ends up with exactly what a whole report would have given it.
"""

import base64
import math
import os
import re
import struct
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from hashlib import sha256
from itertools import islice

from sectrust_node.trust.values import MAX_AGE_S, Opinion, Report, trusted_report
from sectrust_node.wire.codec import pack
from sectrust_node.wire.fields import MAX_NAMED_SUBJECTS, MAX_SUBJECT_BYTES
from sectrust_node.wire.identity import share
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.report_messages import (
    LEAST_ROOM_BYTES,
    OPINION_HASH_BYTES,
    SALT_BYTES,
    AskReplyFields,
    CompactReport,
)
from sectrust_node.wire.reports import all_fit, decode_report, fits, fitting

UNIT_STEPS = 60_000  # from 0 to 1; fits 16 bits, and keeps four decimals and thirds exact
AGE_STEPS = 1500  # for each factor of e: 0.07% apart, and 16 bits reach the greatest age

_ID_BYTES = 16
_CANONICAL_ID = re.compile("[a-z2-7]{25}[aeimquy4]")  # the last character has two unused bits
_CACHED_IDS = 2048  # as many as an address book holds
_NUMBERS = struct.Struct(">HQ")

_Lasting = tuple[str, int, int]
"""What only a transaction changes in an opinion: subject, satisfaction in steps, and count."""


class Wish:
    """One request for a report, and the reading of its answer.

    `want` and `room` bound the answer in opinions and in bytes. `held` is the issuer's last
    report.
    """

    def __init__(
        self,
        want: int,
        room: int,
        context: str | None = None,
        subjects: Iterable[str] = (),
        held: Mapping[str, Opinion] | None = None,
    ) -> None:
        self.want, self.room, self.context = want, room, context
        self._subjects = list(islice(filter(fits, subjects), MAX_NAMED_SUBJECTS))
        self._held = _lasting(islice(fitting(held or {}).items(), want))
        self._salt = os.urandom(SALT_BYTES) if self._held else b""

    def fields(self) -> dict[str, object]:
        fields = {
            "subjects": self._subjects,
            "want": self.want,
            "room": self.room,
            "salt": self._salt,
            "have": b"".join(_hashes(self._salt, self._held)),
        }
        return fields if self.context is None else {**fields, "context": self.context}

    def read(self, issuer: str, data: bytes) -> Report:
        """Raises MessageError for an answer that is malformed, too large, or to another wish."""
        if len(data) > self.room:
            raise MessageError("too-large", f"the report has more than {self.room} bytes")
        said = CompactReport.decode(data)
        if len(said.subjects) > self.want:
            raise MessageError("too-large", f"the report has more than {self.want} opinions")
        if (said.context, said.salt) != (self.context, self._salt):
            raise MessageError("wrong-request", "the report answers another request")
        return _expand(issuer, said, self._held)

    def read_reply(self, issuer: str, reply: AskReplyFields) -> Report:
        """Read an ask's reply in either format. The first is always of the default context."""
        if reply.report is not None:
            return self.read(issuer, reply.report)
        if reply.opinions is None:
            raise MessageError("malformed", "the reply holds no report")
        if len(reply.opinions) > self.room:
            raise MessageError("too-large", f"the report has more than {self.room} bytes")
        report = decode_report(issuer, reply.opinions)
        if len(report.opinions) <= self.want:
            return report
        # Its issuer could not know how many were wanted.
        return trusted_report(
            issuer, dict(islice(report.opinions.items(), self.want)), report.extra
        )


def encode_compact(
    report: Report, context: str | None, want: int, room: int, salt: bytes = b"", have: bytes = b""
) -> bytes:
    """Return the report's first opinions: up to `want`, and as many as fit in `room` bytes."""
    step = OPINION_HASH_BYTES
    positions = {have[at : at + step]: at // step for at in range(0, len(have), step)}
    told = list(islice(fitting(report.opinions).items(), want))
    extra, room = fitting(report.extra), max(room, LEAST_ROOM_BYTES)
    if extra and len(pack(_extra_fields(extra))) > room // 2:  # the opinions matter more
        extra = {}
    while True:
        fields = _columns(told, salt, dict(positions)) | _extra_fields(extra)
        data = pack(fields if context is None else {**fields, "context": context})
        if len(data) <= room or not (told or extra):
            return data
        told, extra = told[: len(told) * room // len(data)], extra if told else {}


def _columns(
    told: Sequence[tuple[str, Opinion]], salt: bytes, positions: dict[bytes, int]
) -> dict[str, object]:
    rows = _lasting(told)
    # Each position is used once, so two opinions with one hash cannot repeat a subject.
    found = [positions.pop(x, None) for x in _hashes(salt, rows)] if positions else None
    found = found or [None] * len(rows)
    new = [row for row, at in zip(rows, found, strict=True) if at is None]
    return {
        "salt": salt,
        "subjects": [
            _pack_name(row[0]) if at is None else at for row, at in zip(rows, found, strict=True)
        ],
        "satisfaction": _pack_steps([row[1] for row in new]),
        "count": [row[2] for row in new],
        "direct_trust": _pack_steps([round(said.direct_trust * UNIT_STEPS) for _, said in told]),
        "age": _pack_steps([round(math.log1p(said.age) * AGE_STEPS) for _, said in told]),
    }


def _extra_fields(extra: Mapping[str, float]) -> dict[str, object]:
    if not extra:
        return {}
    return {"extra_names": tuple(extra), "extra_values": tuple(map(float, extra.values()))}


def _expand(issuer: str, said: CompactReport, held: Sequence[_Lasting]) -> Report:
    size, counts = len(said.subjects), said.count
    satisfactions = _unpack_steps(said.satisfaction, len(counts))
    directs, ages = _unpack_steps(said.direct_trust, size), _unpack_steps(said.age, size)
    if max(satisfactions + directs, default=0) > UNIT_STEPS:
        raise MessageError("out-of-range", "a satisfaction or a trust is above 1")
    if sum(not isinstance(name, int) for name in said.subjects) != len(counts):
        raise MessageError("malformed", "the columns differ in length")
    new, opinions = zip(satisfactions, counts, strict=True), {}
    for name, direct, age in zip(said.subjects, directs, ages, strict=True):
        if not isinstance(name, int):
            subject = share(name) if isinstance(name, str) else _unpack_id(name)
            satisfaction, count = next(new)
        elif 0 <= name < len(held):
            subject, satisfaction, count = held[name]
        else:
            raise MessageError("out-of-range", "no held opinion has that position")
        age_s = min(MAX_AGE_S, math.expm1(age / AGE_STEPS))
        opinions[subject] = Opinion(satisfaction / UNIT_STEPS, direct / UNIT_STEPS, count, age_s)
    if len(said.extra_names) != len(said.extra_values):
        raise MessageError("malformed", "the columns differ in length")
    extra = dict(zip(map(share, said.extra_names), said.extra_values, strict=True))
    if len(opinions) != size or len(extra) != len(said.extra_names):
        raise MessageError("malformed", "a name is repeated")
    if not all_fit([*opinions, *extra]):
        raise MessageError("too-large", f"a name has more than {MAX_SUBJECT_BYTES} bytes")
    return trusted_report(issuer, opinions, extra, said.context)


def _lasting(opinions: Iterable[tuple[str, Opinion]]) -> list[_Lasting]:
    return [(name, round(x.satisfaction * UNIT_STEPS), int(x.count)) for name, x in opinions]


def _hashes(salt: bytes, rows: Iterable[_Lasting]) -> list[bytes]:
    return [
        sha256(salt + _NUMBERS.pack(steps, count) + name.encode()).digest()[:OPINION_HASH_BYTES]
        for name, steps, count in rows
    ]


def _pack_steps(steps: Sequence[int]) -> bytes:
    return struct.pack(f">{len(steps)}H", *steps)


def _unpack_steps(data: bytes, count: int) -> tuple[int, ...]:
    if len(data) != 2 * count:
        raise MessageError("malformed", "the columns differ in length")
    return struct.unpack(f">{count}H", data)


def _pack_name(subject: str) -> str | bytes:
    return _pack_id(subject) if _CANONICAL_ID.fullmatch(subject) else subject


@lru_cache(_CACHED_IDS)
def _pack_id(peer: str) -> bytes:
    return base64.b32decode(peer + "======", casefold=True)


@lru_cache(_CACHED_IDS)
def _unpack_id(packed: bytes) -> str:
    if len(packed) != _ID_BYTES:
        raise MessageError("malformed", f"a binary subject must have {_ID_BYTES} bytes")
    return share(base64.b32encode(packed).decode().rstrip("=").lower())
