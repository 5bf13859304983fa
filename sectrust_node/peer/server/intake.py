"""Taking in the reports of peers that cannot be asked, such as those behind NAT.

The model judges such a report like any other. But nobody chose its issuer, and keys cost nothing,
so the rate of these reports and their share of the store are bounded.
"""

from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.trust.recommenders import STRANGER_SHARE, TokenBucket
from sectrust_node.trust.turn import REPORT_OPINIONS
from sectrust_node.wire.compact_reports import Wish
from sectrust_node.wire.messages import Ask
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.report_messages import MAX_HANDED_IN_BYTES

NEW_PER_S, NEW_BURST = 1.0, 16  # issuers: about the rate at which a busy peer asks strangers
LEAST_PLACES = 32  # for issuers, while few reports are held; beyond that, the strangers' share
_RENEWALS_PER_S, _RENEWAL_BURST = 3.0, 12  # from each issuer: its own budget of asks
_ALL_PER_S = 30  # reports from all issuers together: about 1% of a core
_MOST_CONTEXTS = 8  # places for one issuer, so that one key cannot take them all
_TENURE_S = 600.0  # a report not renewed for this long gives its place to a newcomer

_Key = tuple[str, str | None]  # an issuer and a context


class Intake:
    def __init__(self, local: LocalPeer) -> None:
        self._local = local
        self.open = True  # False for a peer that wants no reports
        self.want = max(REPORT_OPINIONS, local.limits.max_report_opinions)  # opinions in a report
        self._new = TokenBucket(NEW_PER_S, NEW_BURST)
        self._all = TokenBucket(_ALL_PER_S, _ALL_PER_S)
        self._places: dict[_Key, tuple[float, TokenBucket]] = {}  # the least recent first

    def take(self, issuer: str, ask: Ask) -> None:
        """Hear the report that came with an ask, if there is room. The ask is served either way."""
        local, at, key = self._local, now(), (issuer, ask.context)
        if ask.report is None or ask.token is None or not self.open:
            return
        if issuer in local.address_book or local.ledger.is_banned(issuer):
            return  # one that can be asked waits its turn
        place = self._places.get(key)
        if issuer not in local.ledger.trusted:
            if not local.ledger.contexts.has_place_for(ask.context):
                return
            if place is None and not (self._has_room(issuer, at) and self._new.take(1, at)):
                return
        renewals = place[1] if place else TokenBucket(_RENEWALS_PER_S, _RENEWAL_BURST)
        if not (renewals.take(1, at) and self._all.take(1, at)):
            return
        try:
            report = Wish(self.want, MAX_HANDED_IN_BYTES, ask.context).read(issuer, ask.report)
            local.replay_guard.spend(ask.token, issuer.encode(), ask.nonce, at)
        except MessageError as error:
            local.counters.replies_refused[error.reason] += 1
            return
        if place is None and len(self._places) >= self._most_places():
            self._evict()
        self._places.pop(key, None)
        self._places[key] = at, renewals
        local.engine.hear(report)

    def _most_places(self) -> int:
        asked = len(self._local.ledger.reports.reports) - len(self._places)
        return max(LEAST_PLACES, int(asked * STRANGER_SHARE))

    def _has_room(self, issuer: str, at: float) -> bool:
        if sum(holder == issuer for holder, _ in self._places) >= _MOST_CONTEXTS:
            return False
        if len(self._places) < self._most_places():
            return True
        renewed_at, _ = next(iter(self._places.values()))
        return at - renewed_at >= _TENURE_S

    def _evict(self) -> None:
        issuer, context = next(iter(self._places))
        del self._places[issuer, context]
        local = self._local
        if issuer not in local.address_book and issuer not in local.ledger.trusted:
            local.ledger.for_reading(context).reports.drop(issuer)
