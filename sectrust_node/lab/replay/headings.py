"""What a column's heading says of its role."""

import re
from collections.abc import Sequence

from sectrust_node.lab.replay.cells import is_time

ROLES = ("rater", "target", "rating", "time")

# For each role, patterns of its heading's words, the surest first. Of equals, the leftmost wins.
_PATTERNS = {
    "time": (
        r"time|time ?stamp|date|date ?time|unix ?time|when|created ?at",
        r"unix.*|epoch.*|ts|time(stamp)? (s|ms|us|ns|utc|float)|(rated|rating) (at|on|date|time)",
        r"t|seconds?|day|week|month|year|round|step|tick|period|moment|created|zeit|datum|fecha",
    ),
    "rating": (
        r"rating|overall",  # Amazon's `vote` counts the votes for a review
        r"score|value|weight|stars|outcome|vote",
        r"sign|trust|grade|(.+ )?(rating|score|stars|sentiment)( float| value)?",
    ),
    "target": (
        r"target|ratee|rated|subject|dst|to|item|seller|provider|trustee",
        r"movie|product|asin|isbn|book|business|vendor|reviewee|rated user|tgt|dest|destination",
        r"(target|to|dst|trustee) .+|(to|target)(node|user)|item id token",
    ),
    "rater": (
        r"rater|source|src|from|user|reviewer|buyer|truster|trustor",
        r"customer|voter|rated by",
        r"(rater|source|from|src|truster|trustor) .+|(from|source)(node|user)|user id token",
    ),
}
_ROW_LABEL = re.compile(r"|unnamed \d+|index|idx|row|no|nr|n|x|level \d")
_QUANTITY = re.compile(
    r"(.+ )?(amount|price|cost|fee|total|quantity|qty|count|size|bytes|duration|latency|votes)"
    r"( .+)?"
)


def named_roles(header: Sequence[str]) -> dict[str, int]:
    """The column of each role that the header names."""
    names = [_words(cell) for cell in header]
    roles: dict[str, int] = {}
    for rank in range(3):
        for role, patterns in _PATTERNS.items():
            for at, name in enumerate(names):
                if at not in roles.values() and re.fullmatch(patterns[rank], name):
                    roles.setdefault(role, at)
    # A user rates an item, but is rated by a reviewer: alone, the word settles nothing.
    if "target" not in roles and "rater" in roles and names[roles["rater"]] == "user":
        return named_roles([cell if at != roles["rater"] else "" for at, cell in enumerate(header)])
    return roles


def is_header(cells: Sequence[str]) -> bool:
    """Whether the cells name enough roles to be a header, and not a title or a rating."""
    roles = named_roles(cells).keys()
    if roles >= {"rater", "target", "rating"}:
        return True
    return (len(roles) > 2 or roles >= {"rater", "target"}) and not any(map(is_time, cells))


def surely_rates(heading: str) -> bool:
    """Whether no other heading could better name the rating."""
    return bool(re.fullmatch(_PATTERNS["rating"][0], _words(heading)))


def labels_rows(heading: str) -> bool:
    """Whether data frames and databases give this heading to a row's own number."""
    return bool(_ROW_LABEL.fullmatch(_words(heading)))


def is_no_time(heading: str) -> bool:
    """Whether the heading is that of a rating, a quantity or an id, however its values look."""
    if "rating" in named_roles([heading]):
        return True
    return bool(
        _QUANTITY.fullmatch(_words(heading)) or re.search(r"(\b|_)(id|ID)$|I[dD]$", heading)
    )


def says_seconds(heading: str) -> bool:
    return bool(re.search(r"(?i)unix|epoch|second|[\W_](s|secs?)\W*$", heading))


def _words(heading: str) -> str:
    """`FromNodeId` and `from_node (id)` both give `from node`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*\)|\[.*\]|[\W_]", " ", heading[:40])
    return " ".join(spaced.lower().split()).removesuffix("id").strip()
