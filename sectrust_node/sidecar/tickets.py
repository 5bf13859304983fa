"""The picks that callers of the local API have yet to finish."""

import secrets
from collections import OrderedDict
from collections.abc import Callable

from sectrust_node.sidecar.guard import ApiError
from sectrust_node.trust.picks import Pick

MAX_TICKETS = 65_536  # far more requests than one application has in flight
LIFETIME_S = 3600.0  # the balancer serves requests that take up to minutes
_TICKET_BYTES = 16


class Tickets:
    """Each ticket works once. One that expires, or is the oldest of too many, records nothing."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._open: OrderedDict[str, tuple[Pick, float]] = OrderedDict()  # oldest first
        self.expired = 0

    def issue(self, pick: Pick) -> str:
        ticket = secrets.token_hex(_TICKET_BYTES)
        self._open[ticket] = pick, self._clock() + LIFETIME_S
        self.expire()
        return ticket

    def redeem(self, ticket: str) -> Pick:
        self.expire()
        if ticket not in self._open:
            message = "the ticket has expired, has been used, or is from before a restart"
            raise ApiError(404, "no-ticket", message)
        return self._open.pop(ticket)[0]

    def expire(self) -> None:
        now, tickets = self._clock(), self._open
        while tickets and (len(tickets) > MAX_TICKETS or next(iter(tickets.values()))[1] <= now):
            _, (pick, _) = tickets.popitem(last=False)
            pick.cancel()
            self.expired += 1
