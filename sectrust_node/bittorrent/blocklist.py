"""Decides which addresses to block, from an engine's outcomes and reports."""

from collections.abc import Iterator
from ipaddress import IPv6Address, ip_address
from math import inf

from sectrust_node.bittorrent.latest import Latest
from sectrust_node.trust.assessment import assess
from sectrust_node.trust.choice import ACCEPTABLE
from sectrust_node.trust.ledger import Ledger

LEAST_ACCUSERS = 2  # so that one lying or mistaken client blocks nobody, unless it is trusted
MOST_BAD_OUTCOMES = 5  # for one conviction: enough to outweigh the longest good record
TRIAL_S = 180.0  # to connect, be unchoked, send some pieces and get an outcome for them

MAX_BLOCKED = 4096  # addresses, and as many on trial
WORK_PER_STEP = 512  # addresses and their witnesses: milliseconds, whatever the reports name
REVIEW_EVERY_S = 10.0  # without news, since time alone changes scores


def subject_of(text: str) -> str | None:
    """Return the one spelling under which an IP address is scored, or None for anything else."""
    try:
        address = ip_address(text.partition("%")[0])
    except ValueError:
        return None
    if isinstance(address, IPv6Address):
        address = address.ipv4_mapped or address
    return None if address.is_unspecified else str(address)


class Blocklist:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.blocked: Latest[str, None] = Latest(MAX_BLOCKED)
        self.changed = False  # the owner resets it
        self._trial_ends: Latest[str, float] = Latest(MAX_BLOCKED)
        self._unreviewed: Iterator[str] | None = None
        self._reviewed_changes, self._reviewed_at = -1, -inf

    def convict(self, address: str) -> None:
        """Record poison. It must outweigh earlier good outcomes, or reports would still praise."""
        for _ in range(MOST_BAD_OUTCOMES):
            self._ledger.record(address, 0.0)
            if self._ledger.partners[address].satisfaction < ACCEPTABLE:
                break
        self.end_trial(address)

    def start_trial(self, address: str) -> None:
        """Unblock an address for a while, so that it can earn an outcome. A ban still holds."""
        self._trial_ends[address] = self._ledger.now() + TRIAL_S
        self.review(address)

    def end_trial(self, address: str) -> None:
        self._trial_ends.pop(address, None)
        self.review(address)

    def is_on_trial(self, address: str) -> bool:
        return self._ledger.now() < self._trial_ends.get(address, -inf)

    def review(self, address: str, *, met: bool = True) -> None:
        """Block or unblock an address. Only one that was `met` gets into a full list."""
        if not self._deserves_block(address):
            if address in self.blocked:
                del self.blocked[address]
                self.changed = True
        elif met or (address not in self.blocked and len(self.blocked) < MAX_BLOCKED):
            self.changed |= address not in self.blocked
            self.blocked[address] = None

    def step(self) -> None:
        """Review the next few of all the addresses that are blocked or might deserve it."""
        ledger = self._ledger
        if self._unreviewed is None:
            fresh = ledger.now() - self._reviewed_at < REVIEW_EVERY_S
            if fresh and ledger.changes == self._reviewed_changes:
                return
            self._reviewed_changes, self._reviewed_at = ledger.changes, ledger.now()
            self._unreviewed = self._candidates()
        work = 0
        for subject in self._unreviewed:
            if subject_of(subject) == subject:  # a report may name anything
                self.review(subject, met=subject in ledger.partners or ledger.is_banned(subject))
            work += 1 + len(ledger.reports.about(subject))
            if work >= WORK_PER_STEP:
                return
        self._unreviewed = None

    def _candidates(self) -> Iterator[str]:
        """The engine changes between steps, so each table is copied before it is walked."""
        ledger = self._ledger
        bad = [x for x, partner in ledger.partners.items() if partner.satisfaction < ACCEPTABLE]
        seen = dict.fromkeys([*self.blocked, *bad, *ledger.banned])
        yield from list(seen)
        for report in list(ledger.reports.reports.values()):
            opinions = report.opinions.items()
            new = [x for x, said in opinions if said.satisfaction < ACCEPTABLE and x not in seen]
            seen.update(dict.fromkeys(new))
            yield from new

    def _deserves_block(self, address: str) -> bool:
        ledger = self._ledger
        if ledger.is_banned(address):
            return True
        if self.is_on_trial(address) or not assess(ledger, address).suspect:
            return False
        if partner := ledger.partners.get(address):  # no report overrules own outcomes
            return partner.satisfaction < ACCEPTABLE
        accusers = {
            witness.issuer
            for witness in ledger.explain(address).witnesses
            if witness.kept and witness.opinion.satisfaction < ACCEPTABLE
        }
        return len(accusers) >= LEAST_ACCUSERS or not accusers.isdisjoint(ledger.trusted)
