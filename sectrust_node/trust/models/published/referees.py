"""How a peer names the peers that will vouch for it: CRM's referees and FIRE's certifiers."""

import heapq

from sectrust_node.trust.model import AnyModel

REFEREE = "referee:"


def own_referees(model: AnyModel, most: int) -> dict[str, float]:
    """Return entries for a report's `extra` that name the issuers who speak best of this peer."""
    me = model.me
    praise = {x: heard.opinions[me].satisfaction for x, heard in model.witnesses(me).items()}
    best = heapq.nlargest(most, praise, key=lambda x: (praise[x], x))
    return {REFEREE + referee: praise[referee] for referee in best}


def named_referees(model: AnyModel, subject: str, most: int) -> list[str]:
    """Return the referees that a subject's last report names, other than itself and this peer."""
    heard = model.store.reports.get(subject)
    keys = heard.extra if heard else ()
    named = [key.removeprefix(REFEREE) for key in keys if key.startswith(REFEREE)]
    return [name for name in named[:most] if name not in (model.me, subject)]
