"""Giving this peer's report: to those who ask, with a transaction's reply, or unasked."""

import asyncio
import logging
from collections.abc import Sequence

from sectrust_node.peer.local import LocalPeer, now
from sectrust_node.peer.server.hooks import Hooks, Reporter
from sectrust_node.peer.server.intake import Intake
from sectrust_node.trust.turn import NEVER, REPORT_OPINIONS
from sectrust_node.trust.values import Report, trusted_report
from sectrust_node.wire.compact_reports import encode_compact
from sectrust_node.wire.messages import Ask, Transact
from sectrust_node.wire.refusal import MessageError
from sectrust_node.wire.report_messages import (
    MAX_ATTACHED_BYTES,
    MAX_HANDED_IN_BYTES,
    ReportRequest,
)
from sectrust_node.wire.reports import encode_report

log = logging.getLogger(__name__)

_REUSE_S = 1.0  # an unchanged report is made this seldom; only its ages go out of date
_PROMPT_S = 0.01  # the longest that a transaction's reply waits for the reporter
# After two longer waits in a row no report is attached for a while, so waiting takes about 1% of
# the time at most. One alone is more likely a stall of the machine than a slow reporter.
_PAUSE_FACTOR, _LONGEST_PAUSE_S = 100, 300.0


class Reporting:
    def __init__(self, local: LocalPeer, hooks: Hooks, reporter: Reporter | None) -> None:
        self._local, self._hooks, self._reporter = local, hooks, reporter
        self.intake = Intake(local)
        self._report = trusted_report(local.me, {}, {})  # the latest made, in any context
        self._encoded: bytes | None = None
        self._reported_at, self._revision = NEVER, -1
        self._attach_from, self._was_late = NEVER, False

    async def answer(self, asker: str, ask: Ask) -> dict[str, object]:
        self.intake.take(asker, ask)
        if ask.want:
            fields = {"report": await self._compact(asker, ask, ask.room)}
        else:
            fields = {"opinions": await self._in_first_format(asker, ask.subjects)}
        return {**fields, "news": self._local.address_book.news(now())}

    async def with_transaction(self, asker: str, request: Transact) -> dict[str, object]:
        """Return the fields that a transaction's reply carries beside its data."""
        started_at = now()
        if not request.want or started_at < self._attach_from:
            return {}
        try:
            async with asyncio.timeout(_PROMPT_S):
                room = min(request.room, MAX_ATTACHED_BYTES)
                return {"report": await self._compact(asker, request, room)}
        except (MessageError, TimeoutError):
            return {}
        finally:
            took_s = now() - started_at
            late = self._reporter is not None and took_s >= _PROMPT_S
            if late and self._was_late:
                self._attach_from = now() + min(_LONGEST_PAUSE_S, _PAUSE_FACTOR * took_s)
            self._was_late = late

    async def to_hand_in(self, recipient: str, context: str | None) -> bytes | None:
        """Return this peer's report for one that did not ask, or None if the reporter objects."""
        limit = min(REPORT_OPINIONS, self._local.limits.max_report_opinions)
        try:
            async with asyncio.timeout(self._local.limits.ask_timeout_s):
                report = await self._told(recipient, (), context, limit)
        except (MessageError, TimeoutError):
            return None
        return encode_compact(report, context, limit, MAX_HANDED_IN_BYTES)

    async def _compact(self, asker: str, request: ReportRequest, room: int) -> bytes:
        limit = min(request.want, self._local.limits.max_report_opinions)
        report = await self._told(asker, request.subjects, request.context, limit)
        return encode_compact(report, request.context, limit, room, request.salt, request.have)

    async def _in_first_format(self, asker: str, subjects: Sequence[str]) -> bytes:
        """An `opinions` document names no context, so it is always of the default one."""
        limit = self._local.limits.max_report_opinions
        report = await self._told(asker, subjects, None, limit)
        if report is not self._report:
            return encode_report(report, limit)
        self._encoded = self._encoded or encode_report(report, limit)
        return self._encoded

    async def _told(
        self, asker: str, subjects: Sequence[str], context: str | None, limit: int
    ) -> Report:
        """Return what the reporter makes of the report. Raises MessageError if it refuses."""
        report = self._report_about(subjects, context)
        if self._reporter:
            told = await self._hooks.run(self._reporter, asker, report)
            if not isinstance(told, Report):
                if told is not None:
                    log.error("a reporter must return a Report or None, not %s", type(told))
                raise MessageError("declined")
            report = told
        return _led_by(subjects, report, report, limit) if len(report.opinions) > limit else report

    def _report_about(self, subjects: Sequence[str], context: str | None) -> Report:
        ledger = self._local.ledger.for_reading(context)
        at, limit = now(), self._local.limits.max_report_opinions
        same = (context, ledger.revision) == (self._report.context, self._revision)
        if not same or at - self._reported_at >= _REUSE_S:
            self._report, self._encoded = ledger.report(limit=limit), None
            self._reported_at, self._revision = at, ledger.revision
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
    return trusted_report(rest.issuer, opinions, rest.extra, rest.context)
