"""Every reason to refuse a message, by name."""

from typing import Final

from sectrust_node.common.errors import SectrustError

STATUS: Final = {
    "malformed": 400,
    "not-finite": 400,
    "out-of-range": 400,
    "unknown-version": 400,
    "unknown-type": 404,
    "too-large": 413,
    "too-slow": 408,
    "compressed": 415,
    "weak-key": 403,
    "bad-signature": 403,
    "too-little-work": 403,
    "not-allowed": 403,
    "wrong-recipient": 403,
    "wrong-swarm": 403,
    "encryption-required": 403,
    "undecryptable": 400,
    "stale-key": 409,
    "stale-token": 409,
    "replayed": 409,
    "rate-limited": 429,
    "busy": 429,
    "declined": 403,
}
"""The classes of refused request, with the HTTP status of each."""

CLASSES: Final = (*STATUS, "wrong-signer", "wrong-request", "outdated")
"""The last three apply only to replies and broadcasts, which get no answer."""


def unsigned_reason(status: int, retry_later: bool) -> str | None:
    """Return the refusal that a bare HTTP status counts as. `retry_later` is for Retry-After.

    A peer that turns a request away unread has nothing to sign, and its proxy has no key.
    """
    if status == 503 and retry_later:
        return "busy"
    return {408: "too-slow", 413: "too-large", 429: "busy"}.get(status)


class MessageError(SectrustError, ValueError):
    """A message was refused.

    Attributes:
        reason: The protocol's name for the cause, such as "bad-signature" or "outdated".
    """

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason = reason

    def __str__(self) -> str:
        return ": ".join(filter(None, self.args))
