"""An attack on a few honest providers, which buyers' success rates do not show."""

import heapq
import math
from collections.abc import Collection

from sectrust_node.adversary.behaviour import Behaviour
from sectrust_node.adversary.liars import BLAME
from sectrust_node.common.options import setting
from sectrust_node.trust.values import Report, trusted_report

HONEST_PER_VICTIM = 6  # few enough that the rest of a report hides the slander
MAX_DEFAULT_VICTIMS = 32  # a quarter of the largest report


def default_victims(honest_ids: Collection[str]) -> list[str]:
    """Return the sixth with the lowest ids, so that smearers agree without talking."""
    count = min(math.ceil(len(honest_ids) / HONEST_PER_VICTIM), MAX_DEFAULT_VICTIMS)
    return heapq.nsmallest(count, honest_ids)


class Smear(Behaviour):
    """Serves well and tells the truth, but slanders a few honest peers, met or not."""

    victims: tuple[str, ...] = setting(
        (), "ids or groups that it slanders; by default, a sixth of the honest peers"
    )

    def targets(self) -> tuple[str, ...]:
        return self.victims

    def advise(self, report: Report) -> Report | None:
        cabal = self.cabal
        known = dict.fromkeys([*cabal.known_peers(), *report.opinions])
        honest = [peer for peer in known if peer != report.issuer and not cabal.is_ally(peer)]
        if self.victims:
            victims = [peer for peer in honest if cabal.is_among(peer, self.victims)]
        else:
            victims = default_victims(honest)
        slander = dict.fromkeys(victims, BLAME)
        opinions = {**slander, **report.opinions, **slander}  # first, in case the report is cut
        return trusted_report(report.issuer, opinions, report.extra, report.context)
