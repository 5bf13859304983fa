"""Lets a handler read the limits that its asker stated, without changing a handler's arguments."""

from contextvars import ContextVar
from typing import NamedTuple


class AskerLimits(NamedTuple):
    """What an asker said that it accepts. Either is None if it did not say.

    Attributes:
        timeout_s: Its wait for the reply, which includes the time on the network.
        max_reply_bytes: The size of the largest reply.
    """

    timeout_s: float | None
    max_reply_bytes: int | None


CURRENT: ContextVar[AskerLimits] = ContextVar("asker_limits")


def asker_limits() -> AskerLimits:
    """Return the limits of the asker that the calling handler serves.

    A handler that cannot meet them should raise `Busy`: a late reply earns an outcome of 0.

    Raises:
        RuntimeError: Outside a handler, and outside the tasks that one starts.
    """
    try:
        return CURRENT.get()
    except LookupError:
        raise RuntimeError("asker_limits() is only for a Node's handler") from None
