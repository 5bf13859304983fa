"""Writes vectors/reports-v1.json: `python protocol/generate_reports.py`.

The vectors are built from reports.md with the bare libraries, and without the package.
"""

import base64
import hashlib
import json
import math
import struct
from pathlib import Path

import msgpack
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

SALT = bytes(range(8))
BOB = Ed25519PrivateKey.from_private_bytes(hashlib.sha256(b"bob").digest())
CAROL_BYTES = bytes(range(100, 116))
CAROL = base64.b32encode(CAROL_BYTES).decode().rstrip("=").lower()
MIRROR = "https://mirror.example/é"

AGE_STEPS = 3904
AGE_S = math.expm1(AGE_STEPS / 1500)
OPINIONS = [[CAROL, 1.0, 0.85, 3, 0.0], [MIRROR, 0.25, 0.0, 1, AGE_S]]


def steps(*values):
    return struct.pack(f">{len(values)}H", *values)


REPORT = {
    "subjects": [CAROL_BYTES, MIRROR],
    "satisfaction": steps(60_000, 15_000),
    "count": [3, 1],
    "direct_trust": steps(51_000, 0),
    "age": steps(0, AGE_STEPS),
}
COLUMNS = "subjects", "satisfaction", "direct_trust", "count", "age"
FIRST_FORMAT = msgpack.packb(dict(zip(COLUMNS, zip(*OPINIONS, strict=True), strict=True)))


def hashes():
    def one(subject, satisfaction, count):
        numbers = struct.pack(">HQ", round(60_000 * satisfaction), count)
        digest = hashlib.sha256(SALT + numbers + subject.encode()).digest()
        given = {"salt": SALT, "subject": subject, "satisfaction": satisfaction, "count": count}
        return {**given, "hash": digest[:4]}

    return [one(CAROL, 1.0, 3), one(MIRROR, 0.123456789, 2**63 - 1), one("", 0.0, 1)]


def answers():
    def answer(name, expect, fields, opinions=OPINIONS, heard_in=None, **asked):
        asker = {"want": 128, "room": 98_304, "context": None, "salt": b"", "held": [], **asked}
        gives = {"opinions": opinions, "heard_in": heard_in} if expect == "ok" else {}
        return {"name": name, "expect": expect, **asker, "fields": fields, **gives}

    def report(**changes):
        return {"report": msgpack.packb({**REPORT, **changes})}

    def changes(*subjects, salt=SALT):
        return report(salt=salt, subjects=subjects, satisfaction=steps(15_000), count=[1])

    holder = {"salt": SALT, "held": [["gone", 0.5, 0.5, 1, 9.0], [CAROL, 1.0, 0.1, 3, 7.0]]}
    old, long_names = {"opinions": FIRST_FORMAT}, ["a" * 512, "b" * 512]
    return [
        answer("a whole report", "ok", report()),
        answer("an id as text", "ok", report(subjects=[CAROL, MIRROR])),
        answer("one held, one new, one gone", "ok", changes(1, MIRROR), **holder),
        answer("a context", "ok", report(context="disk"), heard_in="disk", context="disk"),
        answer("the first format", "ok", old),
        answer("the first format is of the default context", "ok", old, context="disk"),
        answer("the first format is cut to size", "ok", old, OPINIONS[:1], want=1),
        answer("both formats", "ok", {**report(), "opinions": b"ignored"}),
        answer("neither format", "malformed", {}),
        answer("more than wanted", "too-large", report(), want=1),
        answer("more than the room", "too-large", report(subjects=long_names), room=1024),
        answer("a subject of 514 bytes", "too-large", report(subjects=["a", "é" * 257])),
        answer("another context", "wrong-request", report(context="disk")),
        answer("the default context for another", "wrong-request", report(), context="disk"),
        answer("another salt", "wrong-request", changes(1, MIRROR, salt=bytes(8)), **holder),
        answer("a position past the end", "out-of-range", changes(2, MIRROR), **holder),
        answer("a negative position", "out-of-range", changes(-1, MIRROR), **holder),
        answer("true for a position", "malformed", changes(True, MIRROR), **holder),
        answer("a held subject again", "malformed", changes(1, CAROL), **holder),
        answer("an id in both forms", "malformed", report(subjects=[CAROL_BYTES, CAROL])),
        answer("an id of 15 bytes", "malformed", report(subjects=[CAROL_BYTES[1:], MIRROR])),
        answer("trust above 1", "out-of-range", report(direct_trust=steps(60_001, 0))),
        answer("satisfaction above 1", "out-of-range", report(satisfaction=steps(0, 60_001))),
        answer("no outcomes", "out-of-range", report(count=[0, 1])),
        answer("an odd byte", "malformed", report(age=steps(0, 1) + b"\0")),
        answer("a short column", "malformed", report(count=[3], satisfaction=steps(0))),
        answer("NaN", "not-finite", report(extra_names=["k"], extra_values=[math.nan])),
        answer("an empty context", "malformed", report(context="")),
    ]


def broadcasts():
    def signed(**fields):
        payload = msgpack.packb(fields)
        signature = BOB.sign(b"sectrust/1/broadcast\0" + payload)
        return msgpack.packb([1, BOB.public_key().public_bytes_raw(), payload, signature])

    def one(name, expect, body, *after, heard_in=None):
        gives = {"heard_in": heard_in} if expect == "ok" else {}
        return {"name": name, "expect": expect, "body": body, "after": after, **gives}

    disk = signed(sequence=7, context="disk", context_opinions=FIRST_FORMAT)
    later = signed(sequence=8, opinions=FIRST_FORMAT)
    misplaced = signed(sequence=7, context="disk", opinions=FIRST_FORMAT)
    return [
        one("a context", "ok", disk, heard_in="disk"),
        one("the default context", "ok", later),
        one("after a later one of another context", "ok", disk, later, heard_in="disk"),
        one("the same again", "outdated", disk, disk),
        one("a context with the default's field", "malformed", misplaced),
        one("no context", "malformed", signed(sequence=7, context_opinions=FIRST_FORMAT)),
    ]


def opinions():
    def one(*outcomes):
        satisfaction = deviation = 0.0
        for number, outcome in enumerate(outcomes):
            error = abs(satisfaction - outcome)
            deviation = 0.9 * error + 0.1 * deviation
            weight = min(1, 0.25 + 0.9 * error / (1 + deviation)) if number else 1
            satisfaction = weight * outcome + (1 - weight) * satisfaction
        return {"outcomes": outcomes, "satisfaction": round(satisfaction, 12)}

    return [one(0.75), one(1, 0), one(1, 1, 0, 1), one(0, 0.25, 1, 0.5)]


def text():
    lists = {make.__name__: make() for make in (hashes, answers, broadcasts, opinions)}
    return json.dumps({"version": 1, **lists}, indent=1, default=bytes.hex) + "\n"


if __name__ == "__main__":
    (Path(__file__).parent / "vectors/reports-v1.json").write_text(text())
