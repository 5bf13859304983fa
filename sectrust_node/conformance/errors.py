"""The ways in which a check can end without passing."""

from sectrust_node.common.errors import SectrustError


class DepartureError(SectrustError):
    """The peer did not do what was expected. The message says what was received."""


class TransientError(DepartureError):
    """A departure only if it persists, as when the peer has just retired a token."""


class CutError(DepartureError):
    """The connection ended before the response did."""


class UndecidedError(SectrustError):
    """The peer was busy or out of reach, which shows neither a departure nor its absence."""


class NotApplicableError(SectrustError):
    """The peer lacks something that is optional. The message says what."""
