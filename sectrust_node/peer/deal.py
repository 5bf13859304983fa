"""What a Node hands to its application."""

from dataclasses import dataclass, field

from sectrust_node.common.errors import SectrustError


@dataclass(frozen=True, slots=True)
class Deal:
    """One transaction, as `Node.transact` returns it.

    Attributes:
        provider: The id of the peer that served it.
        reply: What its handler returned.
        outcome: The judge's verdict, or None if it gave none.
    """

    provider: str
    reply: bytes = field(repr=False)
    outcome: float | None


class DealError(SectrustError):
    """No acceptable reply came.

    Attributes:
        reason: What became of the last attempt: "rejected" by the judge; "refused" by the
            provider; "silent", for no valid response; "replaced", when another peer has its
            address; "unknown", when it is not in the address book; "local", for a fault on this
            side; or "no-choice", when no candidate was known and trusted enough.
        deals: The replies that the judge rejected.
    """

    def __init__(self, message: str, reason: str, deals: tuple[Deal, ...] = ()) -> None:
        super().__init__(message, reason, deals)
        self.reason, self.deals = reason, deals

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True, slots=True)
class Peer:
    """An entry of the address book.

    Attributes:
        id: The peer's id.
        url: Where it is reached.
        tag: The bytes that its application publishes.
        answered_lately: Whether it gave a valid response within the limit `lately_s`.
        backed_off: Whether it is being passed over, after a failure or a refusal.
    """

    id: str
    url: str
    tag: bytes
    answered_lately: bool
    backed_off: bool
