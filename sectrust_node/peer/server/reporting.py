"""Giving this peer's report to those who ask."""

import logging
from collections.abc import Sequence

from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.peer.server.hooks import Hooks, Reporter
from sectrust_node.trust.turn import NEVER
from sectrust_node.trust.values import Report, trusted_report
from sectrust_node.wire.messages import Ask, Transact
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.reports import encode_report

log = logging.getLogger(__name__)

_REUSE_S = 1.0  # an unchanged report is encoded this seldom; only its ages go out of date


class Reporting:
    def __init__(self, local: LocalPeer, hooks: Hooks, reporter: Reporter | None) -> None:
        self._local, self._hooks, self._reporter = local, hooks, reporter
        self._report = trusted_report(local.me, {}, {})
        self._encoded: bytes | None = None
        self._reported_at, self._revision = NEVER, -1

    async def with_transaction(self, asker: str, request: Transact) -> dict[str, object]:
        """Return the fields that a transaction's reply carries beside its data."""
        return {}

    async def answer(self, asker: str, ask: Ask) -> dict[str, object]:
        limit = self._local.limits.max_report_opinions
        report = self._report_about(ask.subjects)
        if self._reporter:
            told = await self._hooks.run(self._reporter, asker, report)
            if not isinstance(told, Report):
                if told is not None:
                    log.error("a reporter must return a Report or None, not %s", type(told))
                raise MessageError("declined")
            if len(told.opinions) > limit:
                told = _led_by(ask.subjects, told, told, limit)
            report = told
        if report is not self._report:
            opinions = encode_report(report, limit)
        else:
            opinions = self._encoded = self._encoded or encode_report(report, limit)
        return {"opinions": opinions, "news": self._local.address_book.news(now())}

    def _report_about(self, subjects: Sequence[str]) -> Report:
        ledger, limit = self._local.ledger, self._local.limits.max_report_opinions
        at, revision = now(), ledger.revision
        if revision != self._revision or at - self._reported_at >= _REUSE_S:
            self._report, self._encoded = ledger.report(limit=limit), None
            self._reported_at, self._revision = at, revision
        latest = self._report
        # Even the order of a reply must not show that a concealed subject is a partner.
        if any(ledger.is_reported(name) and name not in latest.opinions for name in subjects):
            named = ledger.report(first=subjects, limit=min(limit, len(subjects)))
            return _led_by(subjects, named, latest, limit)
        return latest


def _led_by(subjects: Sequence[str], named: Report, rest: Report, limit: int) -> Report:
    """What `named` says of the subjects, then as much of `rest` as there is room for."""
    opinions = {name: named.opinions[name] for name in subjects if name in named.opinions}
    opinions.update(rest.opinions)
    while len(opinions) > limit:
        opinions.popitem()
    return trusted_report(rest.issuer, opinions, rest.extra)
