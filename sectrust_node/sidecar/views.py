"""What the local API shows of a node's subjects."""

import heapq
from typing import Any

from sectrust_node.peer.managed import ManagedNode
from sectrust_node.peer.pacing import paced
from sectrust_node.trust.values import ban_fields
from sectrust_node.trust.watches import WatchState, state_of

MAX_LISTED_SUBJECTS = 1000


def explanation(node: ManagedNode, subject: str, context: str | None) -> dict[str, Any]:
    return {
        **node.engine.explain(subject, context=context).to_dict(),
        **node.standing(subject, context)._asdict(),
        "passed_over": node.obstacle(subject, context),
        "terms": dict(node.ledger.model.terms),
    }


async def states(
    node: ManagedNode, subjects: list[str], below: float, context: str | None
) -> dict[str, WatchState]:
    return {x: state_of(node.ledger.for_reading(context), x, below) async for x in paced(subjects)}


async def listing(node: ManagedNode, context: str | None) -> dict[str, Any]:
    """Return the address book and the other subjects, the most trusted first."""
    ledger, book = node.ledger.for_reading(context), node.address_book
    partners = ledger.partners

    def figures(subject: str) -> dict[str, Any]:
        return {
            "trust": ledger.score(subject).trust,
            "deals": partners[subject].count if subject in partners else 0,
            **node.standing(subject, context)._asdict(),
            **ban_fields(ledger.banned_for_s(subject)),
        }

    async for _ in paced(book):  # checks the signatures that nothing has needed yet
        pass
    peers = [
        {
            "id": peer.id,
            "url": peer.url,
            **figures(peer.id),
            "credibility": ledger.credibility(peer.id),
            "answered_lately": peer.answered_lately,
            "backed_off": peer.backed_off,
        }
        async for peer in paced(node.peers())
    ]
    others = [subject for subject in partners if subject not in book]
    latest = heapq.nlargest(MAX_LISTED_SUBJECTS, others, lambda x: partners[x].last_deal)
    banned = [subject for subject in ledger.banned if subject not in book][-MAX_LISTED_SUBJECTS:]
    listed = dict.fromkeys(latest + banned)
    subjects = [{"subject": subject, **figures(subject)} async for subject in paced(listed)]
    for rows in (peers, subjects):
        rows.sort(key=lambda row: row["trust"], reverse=True)
    return {"peers": peers, "subjects": subjects}
