"""Every bound and time-out of a peer."""

import sys
from dataclasses import dataclass, replace
from typing import Self

from sectrust_node.common.options import Options, setting
from sectrust_node.trust import backoff, turn
from sectrust_node.wire.fields import MAX_KNOWN, MAX_OPINIONS

MIB = 1024 * 1024
DAY_S = 86_400


@dataclass(frozen=True)
class Limits(Options):
    max_data_bytes: int = setting(MIB, "largest request or reply of a transaction", 1, 256 * MIB)
    max_buffered_bytes: int = setting(
        32 * MIB, "large request bodies held at once, over all connections", MIB, 2**40
    )
    max_report_opinions: int = setting(
        turn.REPORT_OPINIONS, "most opinions in a report sent", 1, MAX_OPINIONS
    )
    max_peers: int = setting(2048, "most peers in the address book", 2, MAX_KNOWN)
    max_served: int = setting(32_768, "most transactions remembered against replay", 2, 1e8)

    max_incoming: int = setting(512, "most incoming connections", 1, 1e6)
    max_outgoing: int = setting(128, "most outgoing requests in flight; half to one peer", 2, 1e6)
    max_idle: int = setting(128, "most idle outgoing connections", 0, 1e6)
    max_hooks: int = setting(256, "most hooks running at once; a quarter for one peer", 1, 1e6)
    requests_per_s: float = setting(500.0, "requests served to one peer; twice in a burst", 1, 1e9)
    strangers_per_s: float = setting(
        500.0, "first requests served to unknown keys, together; twice in a burst", 1, 1e9
    )

    ask_timeout_s: float = setting(turn.ASK_TIMEOUT_S, "wait for a report or a hello", 0.01, 3600)
    transact_timeout_s: float = setting(turn.TRANSACT_TIMEOUT_S, "wait for a reply", 0.01, DAY_S)
    body_timeout_s: float = setting(10.0, "wait for an incoming request's body", 0.01, 3600)
    hook_timeout_s: float = setting(60.0, "wait for the handler or reporter", 0.01, DAY_S)
    idle_timeout_s: float = setting(
        60.0, "life of an idle or stuck incoming connection; half for outgoing", 0.01, 3600
    )
    token_lifetime_s: float = setting(1800.0, "longest life of a token", 0.01, DAY_S)

    first_backoff_s: float = setting(backoff.FIRST_S, "first back-off; then 4 times", 0.001, 3600)
    longest_backoff_s: float = setting(backoff.LONGEST_S, "longest back-off", 0.001, DAY_S)
    lately_s: float = setting(
        turn.LATELY_S, "no response counts only against a peer that answered this lately", 0, DAY_S
    )
    exchange_interval_s: float = setting(
        30.0, "pause between address exchanges once nothing changes", 0.01, DAY_S
    )
    vouch_s: float = setting(
        1800.0, "an address is passed on this long after its last sign of life", 0.01, DAY_S
    )

    def within_descriptors(self) -> Self:
        """Leave a quarter of the process's descriptors to the application."""
        if sys.platform == "win32":
            return self
        import resource

        descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        if descriptors == resource.RLIM_INFINITY:
            return self
        return replace(
            self,
            max_incoming=min(self.max_incoming, descriptors // 2),
            max_outgoing=min(self.max_outgoing, max(2, descriptors // 8)),
            max_idle=min(self.max_idle, descriptors // 8),
        )
